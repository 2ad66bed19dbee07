//! The names that log rotators give to what they set aside.

use std::borrow::Cow;
use std::path::Path;

use crate::input::inner_name;

pub fn file_name(path: &Path) -> Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}

/// The name without a number or a date at its end: `app.log` for `app.log.3` and `app.log-2024-01-31`.
fn unnumbered(name: &str) -> &str {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit() || "._-:".contains(c));
    let is_number = name[stem.len()..].contains(|c: char| c.is_ascii_digit());
    // Digits that follow a letter are part of the name, as in `web01.1`.
    match name[stem.len()..].find(['.', '_', '-']) {
        Some(length) if is_number && stem.len() + length > 0 => &name[..stem.len() + length],
        _ => name,
    }
}

/// The names that a file may have had when it was being written. The first is its own, if that has no number.
pub fn lineages(name: &str) -> Vec<String> {
    let name = inner_name(name);
    let mut names = vec![unnumbered(name).to_owned()];
    // Some put the number before the extension.
    if let Some((stem, extension)) = name.rsplit_once('.').filter(|(stem, _)| unnumbered(stem) != *stem) {
        names.push(format!("{}.{extension}", unnumbered(stem)));
    }
    names
}

/// The names of which this one would be a rotator's copy: its lineages, and for an archive also its name without the
/// compression, and that with the number before.
pub fn originals(name: &str) -> Vec<String> {
    let (mut names, plain) = (lineages(name), inner_name(name));
    if plain != name {
        let numbered =
            plain.rsplit_once('.').and_then(|(stem, number)| Some((stem, number.parse::<u32>().ok()?.checked_sub(1)?)));
        names.extend([plain.into()].into_iter().chain(numbered.map(|(stem, before)| format!("{stem}.{before}"))));
    }
    names.retain(|original| original != name);
    names
}

pub fn is_compression(old: &str, new: &str) -> bool {
    old != new && inner_name(new) == old
}

/// Whether a rotator might copy or compress `old` to `new`. Two numbered names alone, such as `part.1` and `part.2`, say
/// nothing: a rotator only renames those, and that keeps the inode.
pub fn is_rotation(old: &str, new: &str) -> bool {
    let (names, compresses) = (lineages(new), inner_name(old) == old && inner_name(new) != new);
    old != new
        && (is_compression(old, new)
            || names.iter().any(|name| name == old)
            || compresses && names[0] == unnumbered(old))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotated_names_are_told_from_unrelated_ones() {
        for new in
            ["app.log.1", "app.log.12.gz", "app.log-20240131.zst", "app.log.gz", "app-2024-01-31.log", "app.3.log.gz"]
        {
            assert!(is_rotation("app.log", new) && !is_rotation(new, "app.log"), "{new}");
        }
        assert!(
            is_rotation("app.log.1", "app.log.2.gz")
                && is_rotation("web01", "web01.1")
                && is_rotation("2024", "2024.gz")
        );
        for (old, new) in
            [("mail-1.txt", "mail-2.txt"), ("part.1", "part.2"), ("a", "a"), ("a.txt", "a.txt.bak"), ("web", "web01")]
        {
            assert!(!is_rotation(old, new), "{old} {new}");
        }
    }
}
