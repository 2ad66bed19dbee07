//! The options of reading that a run's settings give.

use crate::input::{Label, ReadOptions};
use crate::settings::{EpochRule, KeyKind, Settings, Tokenizer};

impl ReadOptions {
    pub fn of(settings: &Settings) -> Self {
        Self {
            format: settings.format,
            encoding: settings.encoding.clone(),
            text_field: settings.text_field.clone(),
            label: match &settings.key {
                KeyKind::Word => Label::None,
                KeyKind::Doc => Label::Id(settings.id_field.clone()),
                KeyKind::Field(name) => Label::Field(name.clone()),
            },
            time_field: settings.time_field.clone(),
            time_format: settings.time_format.clone(),
            needs_time: matches!(settings.epoch, EpochRule::Calendar(_)),
            doc_types: settings.doc_types.0.clone(),
            text_record: settings.text_record,
            compose_tokens: settings.tokenizer == Tokenizer::Unicode,
            weight_decimals: settings.weight_decimals,
            on_bad_record: settings.on_bad_record,
            max_record_bytes: settings.max_record_bytes,
            include: settings.include.clone(),
            exclude: settings.exclude.clone(),
        }
    }
}
