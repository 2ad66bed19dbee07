//! The operators, a file each. Each is an extension trait, so that a dataflow reads as one chain.

mod board;
mod embedded;
mod extract;
mod links;
mod sum;

pub use board::{Board, Post, read_board};
pub use embedded::{Lines, Signed, Timestamp, TotalOrder, sign_lines};
pub use extract::{Extract, Reading, Work};
pub use links::{Collected, Link, Links, Score, collect};
pub use sum::{Owner, SumByKey};
