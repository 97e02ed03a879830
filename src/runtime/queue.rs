//! The work queue: which objects want a pass, with timers, backoff and a lane for urgent ones. In each lane
//! the namespaces take turns, so one with thousands of objects delays no other.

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
    routine: Lane,
    urgent: Lane,
    timers: BTreeSet<(Instant, ObjectKey)>,
    timer_of: HashMap<ObjectKey, Instant>,
    backoffs: HashMap<ObjectKey, Backoff>,
}

#[derive(Default)]
struct Lane {
    /// Every object that wants a pass. `lines` may also hold some that have had theirs.
    waiting: HashSet<ObjectKey>,
    lines: HashMap<String, VecDeque<ObjectKey>>,
    /// Those that have a line, next first.
    namespaces: VecDeque<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Urgency {
    Routine,
    Urgent,
}

impl Queue {
    pub fn new() -> Arc<Self> {
        Arc::default()
    }

    pub fn push(&self, key: ObjectKey) {
        self.backlog.lock().routine.push(key);
        self.changed.notify_one();
    }

    /// Starts a pass at once, however busy the workers are. If a pass over this object is under way,
    /// it is interrupted, which is no worse than a crash.
    pub fn push_urgent(&self, key: ObjectKey) {
        self.backlog.lock().urgent.push(key);
        self.changed.notify_one();
    }
}

impl Backlog {
    /// How many objects are waiting for a worker.
    pub fn depth(&self) -> usize {
        self.routine.waiting.len()
    }

    pub fn is_urgent(&self, key: &ObjectKey) -> bool {
        self.urgent.waiting.contains(key)
    }

    pub fn next_timer(&self) -> Option<Instant> {
        self.timers.first().map(|(at, _)| *at)
    }

    pub fn enqueue_due(&mut self) {
        let now = Instant::now();
        while let Some((_, key)) = self.timers.first().filter(|(at, _)| *at <= now).cloned() {
            self.clear_timer(&key);
            self.routine.push(key);
        }
    }

    /// The next object to start a pass over, from a namespace that `has_room` for one.
    pub fn take(
        &mut self,
        is_running: impl Fn(&ObjectKey) -> bool,
        has_room: impl Fn(Urgency, &str) -> bool,
    ) -> Option<ObjectKey> {
        let urgent = self.urgent.take(&is_running, |at| has_room(Urgency::Urgent, at));
        let key = urgent
            .or_else(|| self.routine.take(&is_running, |at| has_room(Urgency::Routine, at)))?;
        self.routine.waiting.remove(&key);
        self.urgent.waiting.remove(&key);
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

    fn clear_timer(&mut self, key: &ObjectKey) {
        if let Some(at) = self.timer_of.remove(key) {
            self.timers.remove(&(at, key.clone()));
        }
    }
}

impl Lane {
    fn push(&mut self, key: ObjectKey) {
        if self.waiting.insert(key.clone()) {
            if !self.lines.contains_key(&key.namespace) {
                self.namespaces.push_back(key.namespace.clone());
            }
            self.lines.entry(key.namespace.clone()).or_default().push_back(key);
        }
    }

    fn take(
        &mut self,
        is_running: impl Fn(&ObjectKey) -> bool,
        has_room: impl Fn(&str) -> bool,
    ) -> Option<ObjectKey> {
        loop {
            let first_free = |(turn, namespace): (usize, &String)| {
                let line = has_room(namespace).then(|| self.lines.get(namespace))??;
                Some((turn, line.iter().position(|key| !is_running(key))?))
            };
            let (turn, place) = self.namespaces.iter().enumerate().find_map(first_free)?;
            let namespace = self.namespaces.remove(turn)?;
            let line = self.lines.get_mut(&namespace)?;
            let key = line.remove(place)?;
            if line.is_empty() {
                self.lines.remove(&namespace);
            } else {
                self.namespaces.push_back(namespace);
            }
            if self.waiting.contains(&key) {
                return Some(key);
            }
        }
    }
}
