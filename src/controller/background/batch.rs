//! The writes that one decision asked for, and how long its pass waits for them.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::pace::{Pace, QUIET};
use crate::runtime::Share;

pub struct Batch {
    progress: Mutex<Progress>,
    all_ended: Notify,
}

struct Progress {
    unended: usize,
    /// How many first attempts have yet to start, in each line.
    queued: HashMap<Share, usize>,
    last_start_or_end: Instant,
    is_awaited: bool,
}

impl Batch {
    pub fn new() -> Self {
        let (queued, last_start_or_end) = (HashMap::new(), Instant::now());
        let progress = Progress { unended: 0, queued, last_start_or_end, is_awaited: true };
        Self { progress: progress.into(), all_ended: Notify::new() }
    }

    /// `first_attempt` is the write's line, unless it is a retry. Nobody waits for a retry to start.
    pub fn add(&self, first_attempt: Option<Share>) {
        let mut progress = self.progress.lock();
        progress.unended += 1;
        if let Some(line) = first_attempt {
            *progress.queued.entry(line).or_default() += 1;
        }
    }

    pub fn note_start(&self, first_attempt: Option<Share>) {
        let Some(line) = first_attempt else { return };
        let mut progress = self.progress.lock();
        progress.last_start_or_end = Instant::now();
        if let Some(others @ 1..) = progress.queued.remove(&line).map(|count| count - 1) {
            progress.queued.insert(line, others);
        }
    }

    /// Returns whether the batch is still being waited for.
    pub fn note_end(&self) -> bool {
        let mut progress = self.progress.lock();
        (progress.unended, progress.last_start_or_end) = (progress.unended - 1, Instant::now());
        if progress.unended == 0 {
            self.all_ended.notify_one();
        }
        progress.is_awaited
    }

    /// Until all have ended; or until every first attempt that can has started, and then nothing has
    /// happened for `patience`. So a write that only waits behind other keys' is not taken to hang.
    pub async fn wait(&self, pace: &Pace, patience: Duration) {
        struct Waiting<'a>(&'a Batch);
        impl Drop for Waiting<'_> {
            fn drop(&mut self) {
                self.0.progress.lock().is_awaited = false;
            }
        }
        let _waiting = Waiting(self);
        while let Some(next_look) = self.next_look(pace, patience) {
            tokio::select! {
                () = self.all_ended.notified() => {}
                () = sleep_until(next_look) => {}
            }
        }
    }

    fn next_look(&self, pace: &Pace, patience: Duration) -> Option<Instant> {
        let (progress, now) = (self.progress.lock(), Instant::now());
        let gives_up_at = progress.last_start_or_end + patience;
        match progress.unended {
            0 => None,
            _ if now < gives_up_at => Some(gives_up_at),
            _ => progress.queued.keys().any(|line| !pace.is_stuck(*line)).then_some(now + QUIET),
        }
    }
}
