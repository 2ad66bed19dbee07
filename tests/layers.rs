//! Imports go down the table of modules in `docs/architecture.md`, and never in a circle within a module.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// From the top down. A module may import only those after it.
const LAYERS: [&str; 24] = [
    "host",
    "cli",
    "eval",
    "report",
    "generate",
    "api",
    "clean",
    "runtime",
    "flow",
    "source",
    "remote",
    "query",
    "store",
    "cluster",
    "features",
    "input",
    "settings",
    "metrics",
    "parallel",
    "sync",
    "error",
    "embedding",
    "search",
    "sketch",
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => {
            Vec::from_iter(Some(path.with_extension("rs")).filter(|file| file.exists() && !file.ends_with("tests.rs")))
        }
    }
}

fn code(file: &Path) -> String {
    let text = std::fs::read_to_string(file).unwrap();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

fn root(module: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(module)
}

#[test]
fn imports_go_down() {
    let declared = code(&root("lib.rs"));
    let declared: BTreeSet<&str> = declared
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'))
        .collect();
    assert_eq!(declared, BTreeSet::from(LAYERS));
    for (level, module) in LAYERS.iter().enumerate() {
        for file in sources(&root(module)) {
            let code = code(&file);
            for imported in code.split("crate::").skip(1).filter_map(|rest| words(rest).next()) {
                assert!(LAYERS[level..].contains(&imported), "{} imports {imported}", file.display());
            }
            let names_dataflow = code.contains("timely::") || code.contains("differential_dataflow::");
            assert!(!names_dataflow || ["runtime", "flow", "cluster"].contains(module), "{}", file.display());
        }
    }
}

/// A file depends on another if one of its `use` lines names a type that the other defines.
#[test]
fn the_files_of_the_dataflow_and_its_driver_form_no_circle() {
    for module in ["runtime", "flow", "source"] {
        let files: BTreeMap<PathBuf, String> =
            sources(&root(module)).into_iter().map(|file| (file.clone(), code(&file))).collect();
        let mut homes = BTreeMap::new();
        for (file, code) in &files {
            let words: Vec<&str> = words(code).collect();
            let defined =
                words.windows(3).filter(|run| run[0] == "pub" && ["struct", "enum", "trait", "type"].contains(&run[1]));
            homes.extend(defined.map(|run| (run[2], file)));
        }
        let mut left: BTreeMap<&PathBuf, BTreeSet<&PathBuf>> = BTreeMap::new();
        for (file, code) in files.iter().filter(|(file, _)| !file.ends_with("mod.rs")) {
            let is_own = |path: &&str| path.starts_with("super::") || path.starts_with(&format!("crate::{module}::"));
            let imports = code.split("use ").skip(1).filter(is_own).filter_map(|rest| rest.split(';').next());
            left.insert(file, imports.flat_map(words).filter_map(|name| homes.get(name).copied()).collect());
        }
        while let Some(leaf) =
            left.iter().find(|(file, needs)| needs.iter().all(|need| need == *file || !left.contains_key(need)))
        {
            let leaf = *leaf.0;
            left.remove(leaf);
        }
        assert!(left.is_empty(), "{left:#?}");
    }
}
