//! How many writes of one batch run at once, and when the batch counts as stuck.

use std::{pin::pin, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use tokio::time::{Instant, sleep_until};

/// While writes keep ending, this many run at once in each lane.
pub const AT_ONCE: usize = 32;
/// A write is taken to hang, and makes way for another, if none ends for this long, or if one ends that started
/// this much later.
pub const QUIET: Duration = Duration::from_millis(200);
/// The most that run in one lane, those that hang included.
const MOST: usize = 512;

pub struct Pace {
    first_attempts: Lane,
    retries: Lane,
    progress: Mutex<Progress>,
    all_ended: Notify,
}

struct Lane {
    slots: Semaphore,
    connections: Semaphore,
}

struct Progress {
    unended: usize,
    /// First attempts that have yet to start.
    queued: usize,
    last_start: Instant,
    last_end: Instant,
    /// The latest start of any that has ended.
    last_ended_start: Instant,
    is_awaited: bool,
}

/// One write's place in a batch.
pub struct Place {
    pace: Arc<Pace>,
    is_retry: bool,
}

impl Pace {
    pub fn new() -> Self {
        let lane = || Lane { slots: Semaphore::new(AT_ONCE), connections: Semaphore::new(MOST) };
        let now = Instant::now();
        let progress = Progress {
            unended: 0,
            queued: 0,
            last_start: now,
            last_end: now,
            last_ended_start: now,
            is_awaited: true,
        };
        Self {
            first_attempts: lane(),
            retries: lane(),
            progress: progress.into(),
            all_ended: Notify::new(),
        }
    }

    pub fn join(self: &Arc<Self>, is_retry: bool) -> Place {
        let mut progress = self.progress.lock();
        progress.unended += 1;
        progress.queued += usize::from(!is_retry);
        Place { pace: self.clone(), is_retry }
    }

    /// Until all have ended; or until every first attempt that can has started, and then nothing has
    /// happened for `patience`.
    pub async fn wait(&self, patience: Duration) {
        struct Waiting<'a>(&'a Pace);
        impl Drop for Waiting<'_> {
            fn drop(&mut self) {
                self.0.progress.lock().is_awaited = false;
            }
        }
        let _waiting = Waiting(self);
        while let Some(next_look) = self.next_look(patience) {
            tokio::select! {
                () = self.all_ended.notified() => {}
                () = sleep_until(next_look) => {}
            }
        }
    }

    fn next_look(&self, patience: Duration) -> Option<Instant> {
        let (progress, now) = (self.progress.lock(), Instant::now());
        let gives_up_at = progress.last_start.max(progress.last_end) + patience;
        let more_will_start =
            progress.queued > 0 && self.first_attempts.connections.available_permits() > 0;
        match progress.unended {
            0 => None,
            _ if now < gives_up_at => Some(gives_up_at),
            _ => more_will_start.then_some(now + QUIET),
        }
    }
}

impl Progress {
    fn hangs_at(&self, started: Instant) -> Instant {
        let is_overtaken = self.last_ended_start >= started + QUIET;
        (if is_overtaken { started } else { started.max(self.last_end) }) + QUIET
    }
}

impl Place {
    pub async fn run<T>(&self, work: impl Future<Output = T>) -> T {
        let pace = &*self.pace;
        let lane = if self.is_retry { &pace.retries } else { &pace.first_attempts };
        let mut slot = Some(lane.slots.acquire().await);
        let _connection = lane.connections.acquire().await;
        let (started, mut work) = (Instant::now(), pin!(work));
        if !self.is_retry {
            let mut progress = pace.progress.lock();
            (progress.queued, progress.last_start) = (progress.queued - 1, started);
        }
        loop {
            let hangs_at = pace.progress.lock().hangs_at(started);
            slot.take_if(|_| hangs_at <= Instant::now());
            tokio::select! {
                result = &mut work => {
                    let mut progress = pace.progress.lock();
                    progress.last_ended_start = progress.last_ended_start.max(started);
                    return result;
                }
                () = sleep_until(hangs_at), if slot.is_some() => {}
            }
        }
    }

    /// Returns whether the batch is still being waited for.
    pub fn leave(&self) -> bool {
        let mut progress = self.pace.progress.lock();
        (progress.unended, progress.last_end) = (progress.unended - 1, Instant::now());
        if progress.unended == 0 {
            self.pace.all_ended.notify_one();
        }
        progress.is_awaited
    }
}
