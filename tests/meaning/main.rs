//! `--job meaning` and what it is made of: `--dimensions`, `--rank sums`, communities and drift.

#[path = "../common/mod.rs"]
mod common;
mod corpus;
mod reading;
mod reference;
mod running;
