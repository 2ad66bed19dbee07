//! Documents through the real binary: their pairs, crowds, questions about new text, and cleaning.

mod asking;
mod cleaning;
#[path = "../common/mod.rs"]
mod common;
mod crowds;
mod formats;
mod measures;
mod pairs;
mod storage;

pub const FERRY: &str = "The ferry to the north island leaves at dawn and returns before the tide turns.";
pub const COMET: &str = "A small observatory on the ridge recorded three comets during the winter.";
pub const BREAD: &str = "Bakers in the old town raised the price of rye bread after a poor harvest.";

/// JSON Lines with these ids and texts.
pub fn records(rows: &[(&str, &str)]) -> String {
    rows.iter().map(|(id, text)| format!("{}\n", serde_json::json!({ "id": id, "text": text }))).collect()
}
