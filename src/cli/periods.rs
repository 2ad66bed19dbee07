//! The arguments that name two periods of a run, for `drift` and `report`.

use super::Failure;
use crate::error::ErrorKind;
use crate::query::{Drift, Period, Span};
use crate::sketch::Epoch;
use crate::store::{Manifest, Run, StoreError};

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Periods")]
pub struct PeriodArgs {
    /// The earlier snapshot, by index or label, or a range FIRST..LAST on its own [default: halfway to --to]
    #[arg(long, value_name = "EPOCH")]
    pub from: Option<String>,
    /// The later snapshot or range. A range may leave out either end [default: the newest]
    #[arg(long, value_name = "EPOCH")]
    pub to: Option<String>,
    /// Take --to without the epochs of --from. Like a range, this needs a run with --keep-sums
    #[arg(long)]
    pub separate: bool,
    /// Leave out keys with a lower count in either period [default: the run's]
    #[arg(long, value_name = "COUNT", value_parser = count)]
    pub min_count: Option<f64>,
    /// List numbers and punctuation too
    #[arg(long)]
    pub all_keys: bool,
}

fn count(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|count: &f64| count.is_finite() && *count >= 0.0).ok_or("expected a count of 0 or more")
}

/// The span that an argument names, and whether it is written as a range. A label with two dots in it is no range.
fn span(run: &Run, text: Option<&str>) -> Result<(Span, bool), Failure> {
    let (first, last) = match (run.manifest(text), text.and_then(|text| text.split_once(".."))) {
        (Err(StoreError::NoSuchEpoch { .. }), Some(ends)) => ends,
        (manifest, _) => return Ok((Span { first: None, last: manifest? }, false)),
    };
    let [first, last] = [first, last].map(|end| Some(end).filter(|end| !end.is_empty()));
    let span = Span { first: first.map(|first| run.manifest(Some(first))).transpose()?, last: run.manifest(last)? };
    if span.start() > span.last.index {
        return Err(Failure::Usage(format!("the range {span} ends before it starts")));
    }
    Ok((span, true))
}

fn refuse_documents(run: &Run) -> Result<(), Failure> {
    if run.settings.is_documents() {
        return Err(Failure::Usage("documents never change, so they have no drift; see `first-stories`".into()));
    }
    Ok(())
}

impl PeriodArgs {
    /// The epoch halfway through those before `to`.
    pub fn halfway<'a>(manifests: &'a [Manifest], to: &Manifest) -> Option<&'a Manifest> {
        manifests.partition_point(|manifest| manifest.index < to.index).checked_sub(1).map(|last| &manifests[last / 2])
    }

    pub fn drift(&self, run: &Run) -> Result<Drift, Failure> {
        refuse_documents(run)?;
        let (manifests, (mut to, to_is_range)) = (run.manifests()?, span(run, self.to.as_deref())?);
        let (from, from_is_range) = match &self.from {
            Some(from) => span(run, Some(from))?,
            None => {
                let last = match &to.first {
                    Some(first) => manifests.iter().rfind(|manifest| manifest.index < first.index),
                    None => Self::halfway(&manifests, &to.last),
                };
                let none = "drift needs an earlier epoch to compare with; cut the run into several with --epoch";
                (Span { first: None, last: last.ok_or_else(|| Failure::of(ErrorKind::NotFound, none))?.clone() }, false)
            }
        };
        if (from.start(), from.last.index) == (to.start(), to.last.index) {
            return Err(Failure::Usage(format!("--from and --to are both {from}")));
        }
        if self.separate && to.start() <= from.last.index {
            let first = manifests.iter().find(|next| next.index > from.last.index && next.index <= to.last.index);
            let none = || Failure::Usage("with --separate, --to must end after --from".into());
            to.first = Some(first.ok_or_else(none)?.clone());
        }
        let period = |span: Span| {
            let least = self.min_count.unwrap_or(span.last.min_count);
            if self.separate || from_is_range || to_is_range {
                Period::alone(run, span, least)
            } else {
                Ok(Period::published(run, span.last, least)?)
            }
        };
        let mut drift = Drift::new(run, [period(from)?, period(to)?])?;
        if !self.all_keys {
            drift.keep_words(run);
        }
        Ok(drift)
    }

    /// Each epoch from `--from` to `--to`, or by default all: as published, or with `--separate` on its own.
    pub fn each_epoch<'a>(
        &'a self,
        run: &'a Run,
    ) -> Result<impl Iterator<Item = Result<Period, Failure>> + 'a, Failure> {
        refuse_documents(run)?;
        let first = match self.from.as_deref().map(|from| span(run, Some(from))).transpose()? {
            Some((range, true)) => range.start(),
            Some((snapshot, false)) => snapshot.last.index,
            None => Epoch(0),
        };
        let last = span(run, self.to.as_deref())?.0.last.index;
        if first > last {
            return Err(Failure::Usage("--from is after --to".into()));
        }
        let period = move |last: Manifest| {
            let least = self.min_count.unwrap_or(last.min_count);
            Ok(match self.separate {
                true => Period::alone(run, Span { first: Some(last.clone()), last }, least)?,
                false => Period::published(run, last, least)?,
            })
        };
        Ok(run.manifests()?.into_iter().filter(move |manifest| (first..=last).contains(&manifest.index)).map(period))
    }
}
