//! The name of each input below the output folder: its path from the deepest folder that holds all that the run was given.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};

use crate::error::{Error, ErrorKind};
use crate::input::InputFile;
use crate::store::InputState;

/// The folder that was given, or else the file's own, and the file's path. A link is known by its own name and not by its
/// target's, which in a cache of datasets is only a hash.
fn place(file: &InputFile, roots: &[InputFile]) -> (PathBuf, PathBuf) {
    let leads_there = |path: &Path| path == file.path || path.canonicalize().is_ok_and(|real| real == file.path);
    let name = Path::new(&file.name);
    let as_named = |root: &InputFile| Some((root.path.clone(), root.path.join(name.strip_prefix(&root.name).ok()?)));
    let folders = || roots.iter().filter(|root| file.in_folder && root.path != file.path);
    let in_folder = folders().filter_map(as_named).find(|(_, path)| leads_there(path));
    let as_found =
        || folders().find(|root| file.path.starts_with(&root.path)).map(|root| (root.path.clone(), file.path.clone()));
    in_folder.or_else(as_found).unwrap_or_else(|| {
        let link = || Some(std::path::absolute(name).ok()?.parent()?.canonicalize().ok()?.join(name.file_name()?));
        let path = link().filter(|path| leads_there(path)).unwrap_or_else(|| file.path.clone());
        (path.parent().unwrap_or(&path).into(), path.clone())
    })
}

pub fn below_output(inputs: &[&InputState], roots: &[InputFile]) -> Result<Vec<PathBuf>, Error> {
    let places: Vec<(PathBuf, PathBuf)> = inputs.iter().map(|input| place(&input.source, roots)).collect();
    let mut base = places.first().map(|(folder, _)| folder.clone()).unwrap_or_default();
    for (folder, _) in &places {
        while !folder.starts_with(&base) && base.pop() {}
    }
    let (mut names, mut taken) = (Vec::new(), HashMap::new());
    for ((_, path), input) in places.iter().zip(inputs) {
        // The key of an object can be anything, and must not lead out of the output folder.
        let parts = path.strip_prefix(&base).unwrap_or(path).components();
        let name: PathBuf = parts.filter(|part| matches!(part, Component::Normal(_))).collect();
        if let Some(other) = taken.insert(name.clone(), &input.source.name) {
            let message =
                format!("{other} and {} would both be written to {}; rename one", input.source.name, name.display());
            return Err(Error::new(ErrorKind::Exists, message));
        }
        names.push(name);
    }
    Ok(names)
}
