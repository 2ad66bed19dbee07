//! The flags that are allowed, but can have no effect beside the others.

use super::{EpochRule, Family, Format, KeyKind, Rank, Search, SettingFlags, Settings};

impl SettingFlags {
    /// A notice for each such flag among these, of which `settings` were made.
    pub fn idle(&self, settings: &Settings) -> Vec<String> {
        let (has_documents, has_dates) = (settings.is_documents(), matches!(settings.epoch, EpochRule::Calendar(_)));
        let no_dates = "dates are read only for calendar epochs, such as --epoch month";
        let flags = [
            (
                "rank",
                has_documents && settings.rank == Rank::Sums,
                "the pairs of documents always have their true cosines",
            ),
            (
                "keep-sums",
                has_documents && self.keep_sums == Some(true),
                "the vectors of documents are kept for every epoch",
            ),
            (
                "count-repeats",
                !has_documents && self.count_repeats == Some(true),
                "only documents count a feature once",
            ),
            ("id-field", self.id_field.is_some() && settings.key != KeyKind::Doc, "only --key doc names its records"),
            ("time-field", self.time_field.is_some() && !has_dates, no_dates),
            ("time-format", self.time_format.is_some() && !has_dates, no_dates),
            (
                "weight-decimals",
                self.weight_decimals.is_some() && settings.format != Format::Triples,
                "only triples have weights",
            ),
            ("forget-below", self.forget_below.is_some() && settings.decay == 1.0, "without --decay no count falls"),
            (
                "beam",
                self.beam.is_some() && !matches!(settings.search, Search::Auto | Search::Pleb),
                "only --search pleb has a beam",
            ),
            (
                "interval-width",
                self.interval_width.is_some() && settings.family != Family::Pstable,
                "only --family pstable has intervals",
            ),
        ];
        let idle = flags.into_iter().filter(|(_, is_idle, _)| *is_idle);
        idle.map(|(flag, _, reason)| format!("--{flag} has no effect: {reason}")).collect()
    }
}
