//! Files as people have them, through the real binary.

#[path = "../common/mod.rs"]
mod common;
mod containers;
mod failures;
mod folders;
mod format_1;
mod forms;
mod found;
mod posts;
