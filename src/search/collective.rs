//! The workers that search together, and how a long search lets other work in.
//!
//! A search is an `async` function. It waits for its peers without blocking its thread, and it pauses now and then,
//! so the same thread can read input and answer a signal meanwhile. It can be given up by dropping it.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use serde::Serialize;
use serde::de::DeserializeOwned;

/// What workers can send each other.
pub trait Message: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Message for T {}

/// Workers that all make the same calls of [`scatter`](Self::scatter) in the same order.
pub trait Collective {
    fn index(&self) -> usize;

    fn size(&self) -> usize;

    /// Sends each worker its part, and returns the parts sent to this one, in the order of the workers.
    async fn scatter<T: Message>(&mut self, parts: Vec<T>) -> Vec<T>;

    /// Notes work that has been done, in comparisons of two signatures, and pauses if this worker has had its turn.
    /// It concerns this worker alone, and costs an addition unless the work adds up to some microseconds.
    fn spend(&mut self, comparisons: usize) -> Pause;

    /// Every worker's value, in the order of the workers.
    async fn gather<T: Message + Clone>(&mut self, value: T) -> Vec<T> {
        self.scatter(vec![value; self.size()]).await
    }

    /// This worker's share of `items`, dealt out in turn.
    fn share<I: IntoIterator>(&self, items: I) -> std::iter::StepBy<std::iter::Skip<I::IntoIter>> {
        items.into_iter().skip(self.index()).step_by(self.size())
    }
}

/// If it holds true, this gives the thread back once and asks to be polled again.
#[must_use = "a pause does nothing unless it is awaited"]
pub struct Pause(pub bool);

impl Future for Pause {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        if !std::mem::take(&mut self.0) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    }
}

/// A collective of one, which never waits.
pub struct Solo;

impl Solo {
    /// Runs a search of this collective to its end.
    pub fn run<T>(search: impl Future<Output = T>) -> T {
        let (mut search, mut context) = (pin!(search), Context::from_waker(Waker::noop()));
        loop {
            if let Poll::Ready(result) = search.as_mut().poll(&mut context) {
                return result;
            }
        }
    }
}

impl Collective for Solo {
    fn index(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    async fn scatter<T: Message>(&mut self, parts: Vec<T>) -> Vec<T> {
        parts
    }

    fn spend(&mut self, _: usize) -> Pause {
        Pause(false)
    }
}
