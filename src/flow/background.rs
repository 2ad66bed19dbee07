//! A thread that does an operator's blocking work, so that the worker goes on while the disk is busy.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Sender};
use std::task::Poll;
use std::thread::{self, JoinHandle};

use crate::error::Error;

type Task<S> = Box<dyn FnOnce(&mut S) + Send>;

/// Owns a state `S` and runs tasks on it. Dropping this waits for the task that is under way.
pub struct Background<S> {
    tasks: Option<Sender<Task<S>>>,
    thread: Option<JoinHandle<()>>,
}

impl<S: Send + 'static> Background<S> {
    pub fn start(name: &str, mut state: S) -> Result<Self, Error> {
        let (tasks, queue) = mpsc::channel::<Task<S>>();
        let work = move || queue.into_iter().for_each(|task| task(&mut state));
        let thread = thread::Builder::new().name(name.into()).spawn(work).map_err(Error::no_thread)?;
        Ok(Self { tasks: Some(tasks), thread: Some(thread) })
    }

    pub async fn run<T: Send + 'static>(
        &mut self,
        task: impl FnOnce(&mut S) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (waker, (reply, replies)) =
            (poll_fn(|context| Poll::Ready(context.waker().clone())).await, mpsc::channel());
        let task: Task<S> = Box::new(move |state| {
            let outcome = catch_unwind(AssertUnwindSafe(|| task(state)));
            let _ = reply.send(outcome.unwrap_or_else(|panic| Err(Error::of_panic(panic))));
            waker.wake();
        });
        // The thread catches panics, so it takes tasks until this is dropped.
        if let Some(tasks) = &self.tasks {
            let _ = tasks.send(task);
        }
        poll_fn(|_| replies.try_recv().map_or(Poll::Pending, Poll::Ready)).await
    }
}

impl<S> Drop for Background<S> {
    fn drop(&mut self) {
        self.tasks = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}
