//! What a controller remembers of its calls to backends.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::GRACE;
use crate::rotation::backend::{Replies, Reply};
use crate::rotation::{BackendFault, FaultKind, Handle, Keyring, Proof};

#[derive(Debug, Default)]
pub struct Calls {
    /// Since when. A key has one call at a time.
    pub running: BTreeMap<Handle, Timestamp>,
    pub replies: Replies,
    /// How many calls in a row have failed.
    pub failures: BTreeMap<Handle, u32>,
}

impl Calls {
    pub(super) fn began(&mut self, handle: Handle, now: Timestamp) {
        self.running.insert(handle, now);
    }

    pub(super) fn ended(&mut self, handle: Handle, result: Result<Proof, BackendFault>) {
        let Some(asked_at) = self.running.remove(&handle) else { return };
        match result {
            Ok(_) => _ = self.failures.remove(&handle),
            Err(_) => *self.failures.entry(handle.clone()).or_default() += 1,
        }
        self.replies.insert(handle, Reply { asked_at, result });
    }

    /// For the start of a round. `keyring` is the stored one, if it can be read.
    pub(super) fn review(&mut self, keyring: Option<&Keyring>, now: Timestamp) {
        let named: Option<BTreeSet<_>> = keyring.map(|it| it.handles().collect());
        self.replies.retain(|handle, _| named.as_ref().is_none_or(|it| it.contains(handle)));
        // After the clock has been set back, a reply would seem fresh for ever.
        self.replies.retain(|_, reply| reply.asked_at <= now);
        self.failures.retain(|handle, _| self.replies.contains_key(handle));
        let late = self.first_attempts().filter(|(_, at)| now.duration_since(**at).abs() >= GRACE);
        let late: Vec<_> = late.map(|(handle, at)| (handle.clone(), *at)).collect();
        for (handle, asked_at) in late {
            let cause = format!("backend {:?} has not answered yet", handle.backend);
            let result = Err(BackendFault::new(FaultKind::Unavailable, cause));
            self.replies.insert(handle, Reply { asked_at, result });
        }
    }

    /// The calls under way whose last reply, if they had one, was no fault.
    pub(super) fn first_attempts(&self) -> impl Iterator<Item = (&Handle, &Timestamp)> {
        let has_failed = |handle| self.replies.get(handle).is_some_and(|it| it.result.is_err());
        self.running.iter().filter(move |(handle, _)| !has_failed(*handle))
    }
}
