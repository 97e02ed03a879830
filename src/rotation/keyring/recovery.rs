//! Going on when the keyring is lost, or is older than its outputs.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::change::{REQUESTS_REMEMBERED, remember};
use super::{Deletion, FormerKey, Handover, Import, Key, KeyId, Keyring, Retiring};
use crate::rotation::{MAX_KEYS, Retention};

/// What is left of the keyring that a new one replaces.
#[derive(Clone, Debug, Default)]
pub struct Remnants {
    /// A restored keyring that is older than its outputs.
    pub outdated: Option<Keyring>,
    /// The lineages on the outputs.
    pub lineages: BTreeSet<String>,
    /// The thumbprints of the emergency keys in the sets.
    pub emergency_keys: BTreeSet<String>,
    /// The keys in the sets. Being in a set is not enough for a key to be kept, as sets can be edited.
    pub published: Vec<KeyId>,
    /// Those of them that the source set holds.
    pub in_source: Vec<KeyId>,
    /// The retention that the signer Secret states for its key.
    pub retention: Retention,
    /// The requests that the status says were handled.
    pub handled_rotates: Vec<String>,
    pub handled_refreshes: Vec<String>,
    /// The history in the status, and the keys that the status last listed.
    pub history: Vec<FormerKey>,
    /// For the key in the signer Secret, if it is in a backend and is not kept.
    pub deletion_of_signer: Option<Deletion>,
}

impl Keyring {
    /// Carries over to a new keyring what is known of the one that it replaces. The revocations that only
    /// outputs record are left to the rules.
    pub fn inherit(&mut self, remnants: &Remnants, now: Timestamp) {
        self.former_lineages = remnants.lineages.iter().cloned().collect();
        self.dropped_emergency_keys = remnants.emergency_keys.iter().cloned().collect();
        self.refreshes.request_both();
        self.active.retention = self.active.retention.covering(remnants.retention);
        self.import = Import::Unknown;
        inherit_requests(&mut self.handled_rotates, &remnants.handled_rotates);
        inherit_requests(&mut self.handled_refreshes, &remnants.handled_refreshes);
        if let Some(outdated) = &remnants.outdated {
            inherit_requests(&mut self.handled_rotates, &outdated.handled_rotates);
            inherit_requests(&mut self.handled_refreshes, &outdated.handled_refreshes);
            self.revoked.clone_from(&outdated.revoked);
            self.import.clone_from(&outdated.import);
            // Any of the backup's keys may have signed under the longest retention that it knows.
            let known = outdated.retiring.iter().map(|old| old.retention);
            let known = known.chain([outdated.active.retention]);
            self.active.retention = known.fold(self.active.retention, Retention::covering);
            self.retiring = self.still_published(outdated, remnants);
        }
        self.delete_dropped(remnants.deletion_of_signer.as_slice());
        self.inherit_history(remnants, now);
    }

    /// The earlier keys go into the history whether or not they are kept, since the clocks of those that are start again.
    fn inherit_history(&mut self, remnants: &Remnants, now: Timestamp) {
        let outdated = remnants.outdated.as_ref();
        self.history = outdated.map(|it| it.history.clone()).unwrap_or_default();
        self.history.merge(&remnants.history);
        self.history.merge(&outdated.into_iter().flat_map(Keyring::published).collect::<Vec<_>>());
        for key in &remnants.in_source {
            if !self.holds(key) {
                self.history.record(FormerKey::named(&key.kid).unpublished(now));
            }
        }
    }

    /// The keys of an old backup that may have live tokens. Their clocks start again, because the
    /// backup does not know when they last signed.
    fn still_published(&self, outdated: &Keyring, remnants: &Remnants) -> Vec<Retiring> {
        let kept = outdated
            .keys()
            .filter(|key| remnants.published.contains(&key.id) && key.id != self.active.key.id);
        let never_signed = |key: &Key| {
            outdated.retiring.iter().any(|old| old.key == *key && old.activated_at.is_none())
        };
        let retiring = kept.map(|key| Retiring {
            key: key.clone(),
            activated_at: (!never_signed(key)).then_some(key.created_at),
            retention: self.active.retention,
            handover: Handover::Pending,
        });
        let mut retiring: Vec<_> = retiring.collect();
        retiring.drain(..retiring.len().saturating_sub(MAX_KEYS - 2));
        retiring
    }
}

/// Puts the `earlier` requests before the `handled` ones.
fn inherit_requests(handled: &mut Vec<String>, earlier: &[String]) {
    let later = std::mem::take(handled);
    for id in earlier.iter().filter(|id| !later.contains(id)).chain(&later) {
        remember(handled, id.clone(), REQUESTS_REMEMBERED);
    }
}
