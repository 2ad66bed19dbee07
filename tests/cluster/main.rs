//! Several processes on loopback: how they join, what the network sees, and how a job comes back.

#[path = "../common/mod.rs"]
mod common;
mod joining;
mod relay;
mod supervising;
