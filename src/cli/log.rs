//! Notices and errors on standard error, as text or as lines of JSON.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use super::audience::Audience;
use super::output::printable;
use crate::sync::lock;

static JSON: AtomicBool = AtomicBool::new(false);
static QUIET: AtomicBool = AtomicBool::new(false);

pub fn configure(json: bool, quiet: bool) {
    JSON.store(json, Ordering::Relaxed);
    QUIET.store(quiet, Ordering::Relaxed);
}

pub fn is_json() -> bool {
    JSON.load(Ordering::Relaxed)
}

fn write(level: &str, event: &str, prefix: &str, message: &str, fields: Value) {
    if let Some(audience) = Audience::current() {
        if event == "summary" {
            *lock(&audience.facts) = fields;
        }
        return audience.tell(level != "info", message.into());
    }
    let line = if is_json() {
        let mut entry =
            json!({ "time": jiff::Timestamp::now().to_string(), "level": level, "event": event, "message": message });
        if let (Some(entry), Value::Object(fields)) = (entry.as_object_mut(), fields) {
            entry.extend(fields);
        }
        entry.to_string()
    } else {
        format!("{prefix}{}", message.lines().map(printable).collect::<Vec<_>>().join("\n"))
    };
    // There is nowhere to say that standard error cannot be written.
    let _ = std::io::stderr().write_all(format!("{line}\n").as_bytes());
}

/// Something that happened. `fields` are for JSON alone.
pub fn event(event: &str, message: &str, fields: Value) {
    if !QUIET.load(Ordering::Relaxed) {
        write("info", event, "", message, fields);
    }
}

pub fn notice(message: &str) {
    if !QUIET.load(Ordering::Relaxed) {
        write("warn", "notice", "note: ", message, Value::Null);
    }
}

pub fn error(message: &str) {
    write("error", "error", "error: ", message, Value::Null);
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A number with its noun, such as `1 epoch` or `2,000 keys`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// A word as it would have to be typed in a shell.
pub fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "/._-+:@,".contains(c));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', "'\\''")) }
}
