//! Questions such as "man is to king as woman is to what?", answered by adding vectors (Mikolov et al. 2013).

use std::path::Path;

use super::section::row;
use super::{Result, Section, Table};
use crate::input::{InputError, read_list};
use crate::parallel;
use crate::query::{QueryError, find_key, matrix};
use crate::sketch::{Isa, Vectors, direction, dot, multiversion, unit_vector};
use crate::store::EpochView;

/// The questions that pass over the vectors together, so that those are fetched once for all.
const AT_ONCE: usize = 64;

/// A file in word2vec's form: four words on each line, and `: name` before each section.
pub struct Analogies {
    name: String,
    sections: Vec<(String, Vec<[String; 4]>)>,
}

impl Analogies {
    /// Passes over lines that start with `#`.
    pub fn read(path: &Path) -> Result<Self> {
        let file = path.display().to_string();
        let unfit = |line| InputError::Unfit {
            file: file.clone(),
            line,
            cause: "expected four words, such as `man king woman queen`, or `: name` to start a section".into(),
        };
        let mut sections = vec![(String::new(), Vec::new())];
        for (number, line) in read_list(path, None)?.lines.into_iter().filter(|line| !line.1.starts_with('#')) {
            if let Some(name) = line.strip_prefix(':') {
                sections.push((name.trim().into(), Vec::new()));
                continue;
            }
            let words: Vec<String> = line.split_whitespace().map(str::to_owned).collect();
            let question = words.try_into().map_err(|_| unfit(number))?;
            if let Some((_, questions)) = sections.last_mut() {
                questions.push(question);
            }
        }
        sections.retain(|section| !section.1.is_empty());
        if sections.is_empty() {
            return Err(unfit(1).into());
        }
        Ok(Self { name: path.file_name().map_or(file, |name| name.to_string_lossy().into_owned()), sections })
    }
}

multiversion! {
    /// How many of the questions, as ranks, have their fourth word nearest to `b - a + c`. The first three do not count.
    fn right_answers(vectors: &Vectors, questions: &[[usize; 4]]) -> usize {
        let mut targets = Vectors::default();
        for question in questions {
            let [a, b, c] = [0, 1, 2].map(|at| unit_vector(vectors.get(question[at])));
            let sum: Vec<f32> = a.zip(b).zip(c).map(|((a, b), c)| b - a + c).collect();
            targets.push(&direction(&sum).collect::<Vec<_>>());
        }
        let mut best = vec![(f64::MIN, usize::MAX); questions.len()];
        for (rank, vector) in vectors.iter().enumerate() {
            let scale = 1.0 / f64::from(dot(vector, vector).max(1)).sqrt();
            for (at, best) in best.iter_mut().enumerate() {
                let nearness = f64::from(dot(targets.get(at), vector)) * scale;
                if nearness > best.0 && !questions[at][..3].contains(&rank) {
                    *best = (nearness, rank);
                }
            }
        }
        questions.iter().zip(best).filter(|(question, best)| question[3] == best.1).count()
    }
}

/// Scores an epoch by its vectors, or else by its sums.
pub fn score_analogies(view: &EpochView, files: &[Analogies]) -> Result<Section, QueryError> {
    let (settings, mut vectors) = (&view.run.settings, Vectors::default());
    for row in matrix(view)?.chunks_exact(settings.vector_length()) {
        vectors.push(&direction(row).collect::<Vec<_>>());
    }
    let ranks = |words: &[String; 4]| {
        let [a, b, c, d] = words.each_ref().map(|word| find_key(&view.snapshot.keys, settings, word));
        Some([a?, b?, c?, d?])
    };
    let mut table =
        Table::new("Analogies", ["analogies", "section", "questions", "questions found", "right", "accuracy"]);
    for file in files {
        let mut push = |section: &str, [all, found, right]: [usize; 3]| {
            table.push(row![&*file.name, section, all, found, right, right as f64 / found as f64]);
        };
        let mut totals = [0; 3];
        for (section, questions) in &file.sections {
            let found: Vec<[usize; 4]> = questions.iter().filter_map(ranks).collect();
            let parts: Vec<_> = found.chunks(AT_ONCE).collect();
            let right = parallel::map(&parts, |part| right_answers(Isa::best(), &vectors, part)).into_iter().sum();
            let counts = [questions.len(), found.len(), right];
            totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
            if file.sections.len() > 1 || !section.is_empty() {
                push(section, counts);
            }
        }
        push("all", totals);
    }
    Ok(Section::new("Analogies")
        .text(
            "For a line `a b c d`, the answer is the key nearest to b - a + c, other than those three, and it is right if \
             it is d. A question is left out if any of its words has no signature.",
        )
        .table(table))
}
