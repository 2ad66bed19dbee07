//! Inputs that grow, rotate, move and vanish, as `docs/changing-inputs.md` describes them.

#[path = "../common/mod.rs"]
mod common;
mod crashes;
mod dates;
mod folder;
mod growth;
mod identity;
mod logs;
mod model;
mod pipes;
