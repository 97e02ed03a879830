//! Times that a wrong clock has left in a keyring.

use jiff::Timestamp;

use super::{Handover, Keyring};
use crate::rotation::is_in_future;

impl Keyring {
    /// The latest time that lies in the future. No wait that counts from it ends before then.
    pub fn time_in_future(&self, now: Timestamp) -> Option<Timestamp> {
        self.clone().times().map(|time| *time).max().filter(|time| is_in_future(*time, now))
    }

    /// Only a person's request does this. If it is the present clock that is wrong, the waits end early
    /// once that is put right.
    pub(super) fn count_future_times_from(&mut self, now: Timestamp) {
        self.times().filter(|time| is_in_future(**time, now)).for_each(|time| *time = now);
    }

    fn times(&mut self) -> impl Iterator<Item = &mut Timestamp> {
        let Self { retiring, active, next, requested, held_since, deletions, .. } = self;
        let of_retiring = retiring.iter_mut().flat_map(|old| {
            let handover = match &mut old.handover {
                Handover::Pending => vec![],
                Handover::Replaced { replaced_at } => vec![replaced_at],
                Handover::Released { replaced_at, released_at } => vec![replaced_at, released_at],
            };
            handover.into_iter().chain([&mut old.key.created_at]).chain(&mut old.activated_at)
        });
        of_retiring
            .chain([&mut active.key.created_at, &mut active.activated_at, &mut next.key.created_at])
            .chain(&mut active.announced_at)
            .chain(&mut next.announced_at)
            .chain(requested.as_mut().map(|request| &mut request.at))
            .chain(held_since)
            .chain(deletions.iter_mut().map(|it| &mut it.last_ordered_at))
    }
}
