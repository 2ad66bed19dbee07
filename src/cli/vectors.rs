//! A snapshot in the formats of other tools: NumPy's, and word2vec's.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use super::output::{escape_tsv, printable};
use super::{Failure, log};
use crate::query::matrix;
use crate::store::{AtPath, EpochView};

fn write_to(path: Option<&Path>, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let buffered = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        write(&mut out).and_then(|()| out.flush())
    };
    match path {
        Some(path) => Ok(File::create(path).and_then(|mut file| buffered(&mut file)).at("write", path)?),
        None => Ok(buffered(&mut io::stdout().lock())?),
    }
}

/// A matrix of bytes with a row for each key, and the keys in a file beside it.
pub fn npy(view: &EpochView, path: Option<&Path>) -> Result<(), Failure> {
    if path.is_none() && io::stdout().is_terminal() {
        return Err(Failure::Usage("npy is binary; give --out FILE".into()));
    }
    let (snapshot, width) = (&view.snapshot, view.run.settings.bits.bytes());
    write_to(path, |out| {
        // The header is padded so that the data starts at byte 128.
        let header = format!("{{'descr': '|u1', 'fortran_order': False, 'shape': ({}, {width}), }}", snapshot.len());
        out.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
        writeln!(out, "{header:117}")?;
        out.write_all(&snapshot.signatures.to_bytes(0..snapshot.len()))
    })?;
    let Some(keys) = path.map(|path| path.with_extension("keys.txt")) else {
        log::notice(
            "the rows are in the order of `streamsig export`; with --out FILE the keys are written beside them",
        );
        return Ok(());
    };
    let mut lines = String::new();
    for key in snapshot.keys.iter() {
        escape_tsv(&String::from_utf8_lossy(key), &mut lines);
        lines.push('\n');
    }
    write_to(Some(&keys), |out| out.write_all(lines.as_bytes()))?;
    log::notice(&format!("the key of each row is in {}", keys.display()));
    Ok(())
}

/// The keys as single words. White space becomes `_`, and a name that is then taken gets a number.
fn words(view: &EpochView) -> Vec<String> {
    let keys: Vec<_> = view.snapshot.keys.iter().map(String::from_utf8_lossy).collect();
    let mut taken: HashSet<String> = keys.iter().map(|key| key.to_string()).collect();
    let word = |key: &std::borrow::Cow<'_, str>| {
        let plain = printable(&key.replace(char::is_whitespace, "_")).into_owned();
        let numbered = (2..).map(|number| format!("{plain}#{number}"));
        if plain == *key {
            plain
        } else {
            [plain.clone()].into_iter().chain(numbered).find(|name| taken.insert(name.clone())).unwrap_or_default()
        }
    };
    keys.iter().map(word).collect()
}

/// The vectors as text, with the most frequent key first.
pub fn word2vec(view: &EpochView, path: Option<&Path>) -> Result<(), Failure> {
    let (snapshot, width, matrix) = (&view.snapshot, view.run.settings.vector_length(), matrix(view)?);
    let (words, mut order): (_, Vec<usize>) = (words(view), (0..snapshot.len()).collect());
    order.sort_by_key(|&rank| std::cmp::Reverse(snapshot.counts[rank]));
    write_to(path, |out| {
        writeln!(out, "{} {width}", snapshot.len())?;
        order.iter().try_for_each(|&rank| {
            out.write_all(words[rank].as_bytes())?;
            matrix[rank * width..][..width].iter().try_for_each(|value| write!(out, " {value}"))?;
            writeln!(out)
        })
    })
}
