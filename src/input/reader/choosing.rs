//! Chooses the parser for a file or a member.

use super::Reader;
use crate::input::dates::Dates;
use crate::input::error::{InputError, quoted};
use crate::input::formats::{self, Parser, Sample, Setting};
use crate::input::options::{Label, ReadOptions};
use crate::input::{decode, detect};
use crate::settings::{Format, TextRecord};

impl Reader {
    /// What the input is read as. It looks at the start, unless that is known.
    pub fn format(&mut self) -> Result<Format, InputError> {
        let (head, is_format_1) = (self.window.decoder.supply.sample(detect::SAMPLE), self.format_1_items > 0);
        // What a run has begun to read, it goes on with.
        let is_begun = is_format_1 || self.position.format.is_some();
        if let Some(cause) = detect::refusal(&self.name, head, &self.options).filter(|_| !is_begun) {
            // Damage that shows this early is what has made the bytes look wrong.
            let cause = self.window.decoder.supply.failure().unwrap_or(cause);
            return Err(InputError::Open { file: self.name.clone(), cause });
        }
        let is_of_bytes = |format: &Format| *format == Format::Parquet || *format == Format::Arrow && !is_format_1;
        let by_bytes = detect::by_magic(head).filter(|format| !is_format_1 || *format == Format::Parquet);
        let by_bytes = by_bytes.or_else(|| detect::by_name(&self.name).filter(is_of_bytes));
        let declared = decode::declared_charset(head).filter(|_| !is_format_1 && detect::is_page(head));
        self.window.decoder.declared = declared.and_then(|label| decode::encoding_named(label).ok());
        let given = Some(self.options.format).filter(|format| *format != Format::Auto);
        if let Some(format) = given.or(self.position.format).or(by_bytes) {
            return Ok(format);
        }
        let (text, whole) = self.window.sample(detect::SAMPLE);
        let mut sample = Sample::new(text, whole);
        sample.is_format_1 = is_format_1;
        Ok(detect::format_of(&self.name, &sample, &self.options))
    }

    pub(super) fn choose_parser(&mut self) -> Result<Box<dyn Parser>, InputError> {
        let format = self.format()?;
        if !self.is_fragment {
            self.note_idle_flags(format);
        }
        let setting =
            Setting { options: &self.options, name: &self.name, path: self.path.as_deref(), in_folder: self.in_folder };
        let parser = formats::parser(format, &setting);
        // Each member of an archive has its own.
        self.position.format = self.archives.is_empty().then_some(format);
        self.window.decoder.supply.is_open_ended &= parser.is_appendable();
        if !parser.keeps_line_ends() {
            self.window.unify_line_ends();
        }
        if let Label::Field(name) = &self.options.label {
            self.draft.needed_label = Some(quoted(name));
        }
        self.draft.dates = Dates::new(self.options.time_format.clone());
        Ok(parser)
    }

    /// Tells of the flags that the input has no use for. A folder may hold very many such files, so those are counted.
    fn note_idle_flags(&mut self, format: Format) {
        for flag in idle_flags(format, &self.options) {
            if self.in_folder {
                self.draft.count(&format!("files in the format {format}, on which {flag} has no effect"), 1);
            } else {
                self.draft.notice(format!("{flag} has no effect, since this is read as --format {format}"));
            }
        }
    }
}

fn idle_flags(format: Format, options: &ReadOptions) -> impl Iterator<Item = &'static str> {
    use Format::{Arrow, Html, Ngrams, Parquet, Sgml, Text, Triples};
    let (usual, has_no_fields) = (ReadOptions::default(), matches!(format, Text | Html | Triples));
    let flags = [
        ("--text-field", has_no_fields && options.text_field != usual.text_field),
        (
            "--id-field",
            (has_no_fields || format == Ngrams) && matches!(&options.label, Label::Id(name) if name != "id"),
        ),
        ("--time-field", format == Triples && options.needs_time && options.time_field.is_some()),
        ("--encoding", matches!(format, Parquet | Arrow) && options.encoding.is_some()),
        ("--text-record", !matches!(format, Text | Html) && options.text_record == TextRecord::File),
        ("--doc-types", format != Sgml && options.doc_types != usual.doc_types),
    ];
    flags.into_iter().filter(|(_, is_idle)| *is_idle).map(|(flag, _)| flag)
}
