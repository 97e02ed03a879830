//! The work queue: which objects want a pass, with timers, backoff and a lane for urgent ones.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::backoff::Backoff;
use crate::api::ObjectKey;

const LONGEST_RETRY: Duration = Duration::from_secs(20);

/// When an object needs its next pass, if nothing changes before then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Requeue {
    Never,
    After(Duration),
    /// The pass failed: wait longer each time.
    Backoff,
    /// The pass failed, and something is due after this long, which the backoff must not delay.
    BackoffWithin(Duration),
}

/// Watches push objects here, and [`Workers`](super::Workers) take them.
#[derive(Default)]
pub struct Queue {
    pub(super) backlog: Mutex<Backlog>,
    pub(super) changed: Notify,
}

#[derive(Default)]
pub(super) struct Backlog {
    /// Every object that wants a routine pass. `line` may also hold some that have had theirs.
    waiting: HashSet<ObjectKey>,
    line: VecDeque<ObjectKey>,
    urgent: HashSet<ObjectKey>,
    timers: BTreeSet<(Instant, ObjectKey)>,
    timer_of: HashMap<ObjectKey, Instant>,
    backoffs: HashMap<ObjectKey, Backoff>,
}

impl Queue {
    pub fn new() -> Arc<Self> {
        Arc::default()
    }

    pub fn push(&self, key: ObjectKey) {
        self.backlog.lock().enqueue(key);
        self.changed.notify_one();
    }

    /// Starts a pass at once, however busy the workers are. If a pass over this object is under way,
    /// it is interrupted, which is no worse than a crash.
    pub fn push_urgent(&self, key: ObjectKey) {
        self.backlog.lock().urgent.insert(key);
        self.changed.notify_one();
    }
}

impl Backlog {
    /// How many objects are waiting for a worker.
    pub fn depth(&self) -> usize {
        self.waiting.len()
    }

    pub fn urgent(&self) -> impl Iterator<Item = &ObjectKey> {
        self.urgent.iter()
    }

    pub fn next_timer(&self) -> Option<Instant> {
        self.timers.first().map(|(at, _)| *at)
    }

    pub fn enqueue_due(&mut self) {
        let now = Instant::now();
        while let Some((_, key)) = self.timers.first().filter(|(at, _)| *at <= now).cloned() {
            self.clear_timer(&key);
            self.enqueue(key);
        }
    }

    /// The next object to start a pass over. Without a free worker, only an urgent one.
    pub fn take(
        &mut self,
        is_running: impl Fn(&ObjectKey) -> bool,
        has_free_worker: bool,
    ) -> Option<ObjectKey> {
        let urgent = self.urgent.extract_if(|key| !is_running(key)).next();
        let key = urgent.or_else(|| has_free_worker.then(|| self.next_in_line(is_running))?)?;
        self.waiting.remove(&key);
        self.clear_timer(&key);
        Some(key)
    }

    pub fn requeue(&mut self, key: ObjectKey, requeue: Requeue) {
        let mut backoff = self.backoffs.remove(&key).unwrap_or(Backoff::up_to(LONGEST_RETRY));
        let wait = match requeue {
            Requeue::Never => return,
            Requeue::After(wait) => wait,
            Requeue::Backoff => backoff.next_wait(),
            Requeue::BackoffWithin(wait) => backoff.next_wait().min(wait),
        };
        if !matches!(requeue, Requeue::After(_)) {
            self.backoffs.insert(key.clone(), backoff);
        }
        let at = Instant::now() + wait;
        self.timer_of.insert(key.clone(), at);
        self.timers.insert((at, key));
    }

    fn enqueue(&mut self, key: ObjectKey) {
        if self.waiting.insert(key.clone()) {
            self.line.push_back(key);
        }
    }

    fn next_in_line(&mut self, is_running: impl Fn(&ObjectKey) -> bool) -> Option<ObjectKey> {
        loop {
            let first_free = self.line.iter().position(|key| !is_running(key))?;
            let key = self.line.remove(first_free)?;
            if self.waiting.contains(&key) {
                return Some(key);
            }
        }
    }

    fn clear_timer(&mut self, key: &ObjectKey) {
        if let Some(at) = self.timer_of.remove(key) {
            self.timers.remove(&(at, key.clone()));
        }
    }
}
