//! Where the documents of an epoch came from, and those among them that have no token and so no key.

use std::collections::HashSet;
use std::path::Path;

use crate::features::EMPTY_DOCUMENTS;
use crate::sketch::Arrival;
use crate::store::{Checkpoint, DocumentReader, EpochView, InputState, StoreError};

/// The input as the user has named it, unless it has been renamed since.
pub fn input_name(input: &InputState) -> String {
    let (name, path) = (Path::new(&input.source.name), &input.source.path);
    let folders = name.components().rev().take_while(|part| matches!(part, std::path::Component::Normal(_)));
    let is_there = folders.zip(path.components().rev()).all(|(named, real)| named == real);
    // A link has a name of its own.
    let is_linked = || name.canonicalize().is_ok_and(|real| real == *path);
    if !input.is_file() || is_there || is_linked() { input.source.name.clone() } else { path.display().to_string() }
}

/// The [name](input_name) of each input of a checkpoint, by its number.
pub fn input_names(checkpoint: &Checkpoint) -> Vec<String> {
    let mut names = vec![String::new(); checkpoint.next_input as usize];
    for input in &checkpoint.inputs {
        names[input.number as usize] = input_name(input);
    }
    names
}

#[derive(Default)]
pub struct EmptyDocuments {
    /// In the order of the stream. An id that is taken has a suffix, as in the snapshot.
    pub named: Vec<(Vec<u8>, Arrival)>,
    /// Those that the run has only counted, as format 1 did.
    pub unnamed: u64,
}

impl EmptyDocuments {
    pub fn of(view: &EpochView) -> Result<Self, StoreError> {
        let (mut found, mut taken) = (Self::default(), HashSet::new());
        if let Some(documents) = DocumentReader::of_epoch(&view.run, &view.manifest)? {
            let mut suffixes = std::collections::HashMap::new();
            for listed in documents
                .index()?
                .iter()
                .filter(|listed| listed.is_empty && listed.arrival.epoch <= view.manifest.index)
            {
                let id = documents.get(listed.arrival)?.name;
                let mut name = id.clone();
                while view.snapshot.keys.search(&name).is_ok() || !taken.insert(name.clone()) {
                    let suffix: &mut u64 = suffixes.entry(id.clone()).or_insert(1);
                    *suffix += 1;
                    name = [&id[..], format!("#{suffix}").as_bytes()].concat();
                }
                found.named.push((name, listed.arrival));
            }
        }
        let manifests = view.run.manifests()?.into_iter().filter(|manifest| manifest.index <= view.manifest.index);
        let counted: u64 = manifests.filter_map(|manifest| manifest.tally.skipped.get(EMPTY_DOCUMENTS).copied()).sum();
        found.unnamed = counted.saturating_sub(found.named.len() as u64);
        Ok(found)
    }
}
