//! The workers that search together.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Workers that all make the same calls in the same order.
pub trait Team {
    fn index(&self) -> usize;

    fn size(&self) -> usize;

    /// Sends each worker its part, and returns the parts sent to this one, in the order of the workers.
    fn scatter<T: Serialize + DeserializeOwned>(&mut self, parts: Vec<T>) -> Vec<T>;

    /// Every worker's value, in the order of the workers.
    fn gather<T: Serialize + DeserializeOwned + Clone>(&mut self, value: T) -> Vec<T> {
        self.scatter(vec![value; self.size()])
    }

    /// This worker's share of `items`, dealt out in turn.
    fn share<I: IntoIterator>(&self, items: I) -> std::iter::StepBy<std::iter::Skip<I::IntoIter>> {
        items.into_iter().skip(self.index()).step_by(self.size())
    }
}

/// A team of one.
pub struct Solo;

impl Team for Solo {
    fn index(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn scatter<T>(&mut self, parts: Vec<T>) -> Vec<T> {
        parts
    }
}
