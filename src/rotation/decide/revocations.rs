//! Which keys are revoked. The spec, the keyring and every output can each be the only record.

use std::collections::BTreeSet;

use super::{Context, Output, Snapshot};
use crate::rotation::{KeyId, Keyring, Policy};

/// How many of the latest revocations each output records.
const MARKED: usize = 64;
/// How many names are taken from one output's record, which someone may have padded.
const MOST_NAMES_READ: usize = 4 * MARKED;

/// The kids and thumbprints of revoked keys.
#[derive(Debug, Default)]
pub struct Revocations {
    /// All but the entries of `spec.revoked` that have never matched a key.
    names: BTreeSet<String>,
    /// Those that the keyring, if there is one, does not record.
    unrecorded: Vec<KeyId>,
    /// The keys that only copies say are revoked, when their records are left out.
    dismissed: Vec<KeyId>,
    /// Whether the spec has been read live since those records were first seen. If not, they may be the work
    /// of another controller that has seen a later spec.
    is_dismissal_final: bool,
}

impl Revocations {
    /// `earlier` is what the last snapshot showed: a revocation stays in force even if nothing could
    /// record it before the spec was changed back. Without `trusts_copies`, a copy's record counts only if
    /// the spec agrees. `emergency_key` is one that the snapshot may not show.
    pub(super) fn of(
        snapshot: &Snapshot,
        earlier: &Self,
        trusts_copies: bool,
        emergency_key: Option<&KeyId>,
    ) -> Self {
        let keyring = snapshot.readable_keyring();
        let mut recorded = BTreeSet::new();
        for (target, output) in snapshot.trusted_outputs() {
            let is_trusted = trusts_copies || !snapshot.is_copy(&target);
            let counts =
                |name: &&String| is_trusted || snapshot.spec.policy.revoked.contains(*name);
            recorded.extend(output.marks.revoked.iter().take(MOST_NAMES_READ).filter(counts));
        }
        let mut names: BTreeSet<_> = recorded.into_iter().cloned().collect();
        names.extend(earlier.unrecorded.iter().flat_map(KeyId::names));
        names.extend(keyring.iter().flat_map(|it| &it.revoked).flat_map(KeyId::names));
        // A copy may prove that an entry of `spec.revoked` names a real key. Its pairing of kid and thumbprint
        // is ignored, or its tenant could get the Active key revoked.
        let in_spec = |name: &&String| snapshot.spec.policy.revoked.contains(*name);
        let known = snapshot.known_keys().flat_map(|key| [&key.kid, &key.thumbprint]);
        // A pod that read its keys once may still trust a key that has retired.
        let history = keyring.iter().flat_map(|it| it.history.keys());
        let retired = history.chain(&snapshot.spec.reported.history).map(|key| &key.kid);
        names.extend(known.chain(retired).filter(in_spec).cloned());
        let mut unrecorded = Vec::new();
        for key in snapshot.home_keys().chain(emergency_key).chain(&earlier.unrecorded) {
            let is_revoked = snapshot.spec.policy.revokes(key) || contains(&names, key);
            if is_revoked && !unrecorded.contains(key) {
                unrecorded.push(key.clone());
            }
        }
        let paired: BTreeSet<_> = unrecorded.iter().flat_map(KeyId::names).collect();
        unrecorded.extend(names.difference(&paired).map(|name| KeyId::named(name)));
        unrecorded.retain(|key| keyring.is_none_or(|it| !it.has_revoked(&key.thumbprint)));
        unrecorded.truncate(MOST_NAMES_READ);
        names.extend(paired);

        let is_disputed = |key: &&KeyId| {
            !contains(&names, key)
                && snapshot.trusted_sets().any(|it| contains(&it.marks.revoked, key))
        };
        let in_keyring = keyring.into_iter().flat_map(Keyring::keys).map(|key| &key.id);
        let in_use = in_keyring.chain(snapshot.signing_key()).chain(emergency_key);
        let dismissed: Vec<_> = in_use.filter(is_disputed).cloned().collect();
        let is_dismissal_final =
            snapshot.is_live() && dismissed.iter().all(|it| earlier.dismissed.contains(it));
        Self { names, unrecorded, dismissed, is_dismissal_final }
    }

    /// Whether it is too soon to write over this output, since its record may be true.
    pub(super) fn is_in_doubt(&self, output: &Output) -> bool {
        !self.is_dismissal_final
            && self.dismissed.iter().any(|key| contains(&output.marks.revoked, key))
    }

    pub(super) fn has_name(&self, name: &str) -> bool {
        self.names.contains(name)
    }

    pub(super) fn unrecorded(&self) -> &[KeyId] {
        &self.unrecorded
    }
}

fn contains(names: &BTreeSet<String>, key: &KeyId) -> bool {
    names.contains(&key.thumbprint) || names.contains(&key.kid)
}

/// What the outputs of a keyring record. The latest revocations may all be of kids that a tenant has forged, so
/// the keys in the history are recorded too.
pub fn marks_of(keyring: &Keyring) -> BTreeSet<String> {
    let (older, latest) = keyring.revoked.split_at(keyring.revoked.len().saturating_sub(MARKED));
    let in_history = older.iter().filter(|key| keyring.history.find(&key.kid).is_some());
    in_history.chain(latest).flat_map(KeyId::names).collect()
}

impl Context<'_> {
    pub(super) fn revokes(self, key: &KeyId) -> bool {
        contains(&self.carried.revocations.names, key) || self.snapshot.spec.policy.revokes(key)
    }

    /// For a KeyMirror, any key that its source no longer lists may have been revoked.
    pub(super) fn holds_revoked_key(self, output: &Output) -> bool {
        if let Some(mirrored) = &self.round.mirrored {
            return mirrored.is_exceeded_by(output);
        }
        output.held_keys().any(|key| self.revokes(key))
            || output.is_oversized && !self.carried.revocations.names.is_empty()
    }

    /// The spec's policy, with every revocation.
    pub(super) fn policy(self) -> Policy {
        let mut policy = self.snapshot.spec.policy.clone();
        policy.revoked.extend(self.carried.revocations.names.iter().cloned());
        policy
    }

    /// What outputs record in a stall: all that the keyring has, and all that it has yet to.
    pub(super) fn marks_in_stall(self) -> BTreeSet<String> {
        let stored = self.snapshot.readable_keyring().map(marks_of).unwrap_or_default();
        let unrecorded = self.carried.revocations.unrecorded.iter().flat_map(KeyId::names);
        stored.into_iter().chain(unrecorded).collect()
    }
}
