//! Files as people have them, through the real binary.

#[path = "../common/mod.rs"]
mod common;
mod failures;
mod forms;
mod posts;
