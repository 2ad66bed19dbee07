//! A corpus as files, and the record of what was planted in it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::Corpus;
use super::language::{Class, Word};
use super::spelling::{Spellings, Token};
use crate::store::{AtPath, StoreError};

const BUFFER: usize = 1 << 18;
const LINE_WIDTH: usize = 64;
const MONTH_PREFIX: &str = "syn_eng_";
/// The words of each class that the truth lists.
const LISTED_MEMBERS: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Layout {
    /// A folder with a gzip file of newswire markup for each month
    Gigaword,
    /// One file with a document on each line, already tokenized
    Text,
    /// One file with the id, date and text of a document on each line
    Jsonl,
}

struct Printer<'a> {
    corpus: &'a Corpus,
    layout: Layout,
    spellings: Spellings,
}

impl Printer<'_> {
    /// Tokens with spaces between them. In prose there is none before a punctuation mark.
    fn line(&self, tokens: &[Token], is_prose: bool, out: &mut Vec<u8>) {
        for (at, &token) in tokens.iter().enumerate() {
            if at > 0 && (!is_prose || token.is_word()) {
                out.push(b' ');
            }
            self.spellings.push(token, out);
        }
    }

    /// A paragraph of markup, hard-wrapped.
    fn paragraph(&self, tokens: &[Token], out: &mut Vec<u8>) {
        out.extend_from_slice(b"<P>\n");
        let mut start = out.len();
        self.line(tokens, true, out);
        while let Some(gap) = out.get(start + LINE_WIDTH..).and_then(|rest| memchr::memchr(b' ', rest)) {
            start += LINE_WIDTH + gap;
            out[start] = b'\n';
        }
        out.extend_from_slice(b"\n</P>\n");
    }

    fn document(&self, document: u64, tokens: &[Token], out: &mut Vec<u8>) -> io::Result<()> {
        match self.layout {
            Layout::Text => {
                self.line(tokens, false, out);
                writeln!(out)
            }
            Layout::Jsonl => {
                write!(
                    out,
                    r#"{{"id":"{}","date":"{}","text":""#,
                    self.corpus.id(document),
                    self.corpus.date(document)
                )?;
                self.line(tokens, true, out);
                writeln!(out, r#""}}"#)
            }
            Layout::Gigaword => {
                writeln!(out, "<DOC id=\"{}\" type=\"story\" >\n<TEXT>", self.corpus.id(document))?;
                tokens.split_inclusive(|&token| token == Token::STOP).for_each(|tokens| self.paragraph(tokens, out));
                writeln!(out, "</TEXT>\n</DOC>")
            }
        }
    }

    fn documents(&self, documents: Range<u64>, out: &mut dyn Write) -> io::Result<()> {
        let (mut tokens, mut bytes) = (Vec::new(), Vec::new());
        for document in documents {
            self.corpus.document(document, &mut tokens);
            self.document(document, &tokens, &mut bytes)?;
            if bytes.len() >= BUFFER {
                out.write_all(&bytes)?;
                bytes.clear();
            }
        }
        out.write_all(&bytes)
    }

    /// Writes a file, gzipped if its name says so.
    fn file(&self, documents: Range<u64>, path: &Path) -> Result<(), StoreError> {
        let write = |mut file: File| {
            if path.extension().is_none_or(|extension| extension != "gz") {
                return self.documents(documents, &mut file);
            }
            let mut out = GzEncoder::new(file, Compression::new(2));
            self.documents(documents, &mut out).and_then(|()| out.try_finish())
        };
        File::create(path).and_then(write).at("write", path)
    }

    /// Writes a file for each month that has documents, on all cores.
    fn months(&self, folder: &Path) -> Result<(), StoreError> {
        fs::create_dir_all(folder).at("create", folder)?;
        remove_months(folder).at("clear", folder)?;
        let (corpus, threads) = (self.corpus, std::thread::available_parallelism().map_or(1, usize::from));
        let month = |month: u16| {
            let documents = corpus.month_start(month)..corpus.month_start(month + 1);
            let name = format!("{MONTH_PREFIX}{}.gz", corpus.date(documents.start).strftime("%Y%m"));
            if documents.is_empty() { Ok(()) } else { self.file(documents, &folder.join(name)) }
        };
        std::thread::scope(|scope| {
            let share =
                |first| scope.spawn(move || (0..corpus.recipe.months).skip(first).step_by(threads).try_for_each(month));
            let shares: Vec<_> = (0..threads).map(share).collect();
            shares
                .into_iter()
                .try_for_each(|share| share.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })
    }
}

/// Removes the files of an earlier corpus, whose months would otherwise mix with the new ones.
fn remove_months(folder: &Path) -> io::Result<()> {
    let is_month = |name: &str| {
        let month = name.strip_prefix(MONTH_PREFIX).and_then(|rest| rest.strip_suffix(".gz"));
        month.is_some_and(|month| month.len() == 6 && month.bytes().all(|byte| byte.is_ascii_digit()))
    };
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(is_month) {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}

/// Writes the corpus to a file or folder.
pub fn write_corpus(corpus: &Corpus, layout: Layout, path: &Path) -> Result<(), StoreError> {
    let printer = Printer { corpus, layout, spellings: Spellings::new() };
    if layout == Layout::Gigaword { printer.months(path) } else { printer.file(0..corpus.documents, path) }
}

/// Writes the classes, the changes of meaning and the copies as one JSON object.
pub fn write_truth(corpus: &Corpus, path: &Path) -> Result<(), StoreError> {
    let language = &corpus.language;
    let text = |word: Word| language.token(word).text();
    let class = |class: u32| language.members(Class(class)).take(LISTED_MEMBERS).map(text).collect::<Vec<_>>();
    let change = |(word, later): (Word, Class)| {
        let first = corpus.turning_point();
        json!({ "word": text(word), "from": language.class(word).0, "to": later.0, "line": first + 1,
            "date": corpus.date(first).to_string() })
    };
    let mut tokens = Vec::new();
    let copy = |document: u64| {
        let original = Some(corpus.recipe.origin(document).original).filter(|&original| original != document)?;
        Some(json!({ "id": corpus.id(document), "line": document + 1, "original": corpus.id(original),
            "original_line": original + 1, "edits": corpus.document(document, &mut tokens) }))
    };
    let truth = json!({
        "documents": corpus.documents,
        "tokens": corpus.tokens,
        "classes": (0..language.classes()).map(class).collect::<Vec<_>>(),
        "changes": corpus.changes().map(change).collect::<Vec<_>>(),
        "duplicates": (0..corpus.documents).filter_map(copy).collect::<Vec<_>>(),
    });
    fs::write(path, format!("{truth}\n")).at("write", path)
}
