//! What one decision leaves for the next. Only [`Carried::fold`] changes it.

mod calls;
mod fold;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::differences::Differences;
use super::mirror::Chosen;
use super::refresh::target_of;
use super::revocations::Revocations;
use super::{Certificates, Desired, Draft, Fingerprints, Freshness, Memo, NewKey, Obstacle};
use super::{PodWrite, Refusal, Reported, Target, WriteError};
use crate::rotation::{Handle, Key, KeyId, Proof, after};
use calls::Calls;

/// How long the status waits for a write or a call that is slow. After that, it counts as refused.
const GRACE: SignedDuration = SignedDuration::from_secs(5);

/// A copy that still differs after this many writes in one pass is being changed by something else.
const CONTESTED_AFTER: usize = 5;

/// What a controller remembers about one SigningKey or KeyMirror. It is never stored: a new leader starts with
/// none, and learns it again.
#[derive(Debug, Default)]
pub struct Carried {
    /// Why each object's last write failed.
    pub(super) refusals: BTreeMap<Target, Refusal>,
    /// The namespaces where that write was a deletion.
    pub(super) refused_deletions: BTreeSet<String>,
    /// The writes that go on in the background, and since when.
    pub(super) unfinished: BTreeMap<Target, Timestamp>,
    pub(super) unfinished_pods: BTreeMap<PodWrite, Timestamp>,
    /// Kept until none is unfinished, or two slow ones would start each other again for ever.
    pub(super) pod_results: BTreeMap<PodWrite, Result<(), Obstacle>>,
    pub(super) calls: Calls,
    /// Since when the status has been waiting for those.
    postponed_since: Option<Timestamp>,
    /// The resource version of a keyring that no output was ahead of. If an output gets ahead of that
    /// same version later, the output was edited, and the keyring was not restored from a backup.
    trusted_keyring: Option<String>,
    pub(super) revocations: Revocations,
    /// The Next key, if this controller made it and nobody else has written the keyring since.
    pub(super) own_next_key: Option<KeyId>,
    /// One that is being published, and has yet to reach the signer Secret.
    pub(super) emergency_key: Option<Box<Key>>,
    /// The latest, until the status has it.
    pub(super) memo: Option<Box<Memo>>,
    /// The one in the status, as it was last read. Kept for as long as `memo` is.
    stored_memo: Option<Box<Memo>>,
    /// Why the last rendering failed. Rotation is held, since a new key would probably fail in the same way.
    pub(super) flaw: Option<String>,
    /// What the signer Secret and the source set held when both were last seen to be current.
    published: Option<Fingerprints>,
    /// Whether the last status met a conflict, which means that the cached SigningKey is stale.
    status_conflicted: bool,
    pub(super) pass: Box<PassState>,
}

/// The part that lasts until the pass ends.
#[derive(Debug, Default)]
pub(super) struct PassState {
    starts_live: bool,
    /// How many snapshots have been read.
    pub rounds: usize,
    /// How many of them lacked a Secret that could not be read.
    pub failed_reads: usize,
    /// Keys that were generated, and have not been written anywhere.
    pub unused_keys: Vec<NewKey>,
    pub has_made_next_key: bool,
    has_revoked_in_stall: bool,
    /// How often each set has been written, or has met a conflict.
    writes_of_sets: BTreeMap<Target, usize>,
    /// Of every key whose material the controller holds.
    pub certificates: Certificates,
    pub round: Round,
}

/// The part that lasts until the next snapshot.
#[derive(Debug, Default)]
pub(super) struct Round {
    pub is_keyring_trusted: bool,
    /// The keys that a KeyMirror's sets should hold.
    pub mirrored: Option<Chosen>,
    pub imported_key: Option<Result<NewKey, Obstacle>>,
    pub signer_key: Option<NewKey>,
    pub has_renewed_certificates: bool,
    /// Why a key could not be made.
    pub failure: Option<String>,
    /// Why a certificate or a file could not be made. The round goes on without it.
    pub flaw: Option<String>,
    pub saved: Option<(Arc<Draft>, Result<(), WriteError>)>,
    pub rendering: Option<Rendering>,
    /// The outputs that this round is done with.
    pub attempts: BTreeMap<Target, Attempt>,
    /// The outputs that began or ceased to be stuck, which the rules have yet to take into account.
    pub changed_refusals: BTreeSet<Target>,
}

#[derive(Debug)]
pub(super) struct Rendering {
    pub desired: Arc<Desired>,
    pub fingerprints: Fingerprints,
    pub differences: Differences,
    /// Whether this very content has been published before, so that a difference is someone's edit.
    pub was_published: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attempt {
    Written,
    Conflicted,
    Refused,
    Unfinished,
}

impl Round {
    pub fn has_conflict(&self) -> bool {
        self.attempts.values().any(|attempt| *attempt == Attempt::Conflicted)
    }
}

impl Carried {
    /// How a pass must read its first snapshot: live after a conflict over the status or a late write.
    pub fn first_read(&self) -> Freshness {
        let is_live = self.pass.starts_live || self.pass.round.has_conflict();
        if is_live { Freshness::Live } else { Freshness::Cached }
    }

    /// The namespaces where a ConfigMap that is not Keywheel's has the key set's name. No watch shows
    /// such a ConfigMap, so every snapshot must read these from the API server.
    pub fn blocked_namespaces(&self) -> BTreeSet<&String> {
        let blocked = self.refusals.iter().filter_map(|refused| match refused {
            (Target::Set(namespace), Refusal::NameTaken) => Some(namespace),
            _ => None,
        });
        blocked.collect()
    }

    /// The namespaces of the stuck mounts that the next snapshot could end. A live snapshot must list all of their
    /// labelled pods, since a cache may lack the pod that another controller has recorded.
    pub fn stuck_namespaces(&self, reported: &Reported, home: &str) -> BTreeSet<String> {
        let memos = self.memo.as_deref().into_iter().chain([&reported.memo]);
        let mounts = memos.flat_map(|memo| &memo.refreshes.stuck_mounts);
        let outputs = mounts.map(|stuck| target_of(&stuck.place).unwrap_or(Target::Signer));
        outputs.map(|output| output.namespace(home).to_owned()).collect()
    }

    /// The one key whose material must be kept from pass to pass, as nothing stores it yet.
    pub fn emergency_key(&self) -> Option<&KeyId> {
        self.emergency_key.as_ref().map(|key| &key.id)
    }

    /// Whether the material that a backend gave for this order may still be needed.
    pub fn has_made(&self, handle: &Handle) -> bool {
        self.calls.replies.get(handle).is_some_and(|it| matches!(it.result, Ok(Proof::Signs(_))))
    }

    /// Whether its last write failed, or has yet to end.
    pub(super) fn is_stuck(&self, target: &Target) -> bool {
        self.refusals.contains_key(target) || self.unfinished.contains_key(target)
    }

    /// Until when the status should wait for slow writes, and perhaps calls, so that a busy server does not make it flap.
    pub(super) fn awaits_writes_until(&self, now: Timestamp, and_calls: bool) -> Option<Timestamp> {
        let first_attempts =
            self.unfinished.iter().filter(|(it, _)| !self.refusals.contains_key(it));
        let starts = first_attempts.map(|(_, since)| since).chain(self.unfinished_pods.values());
        let starts =
            starts.chain(self.calls.first_attempts().filter(|_| and_calls).map(|(_, since)| since));
        let since = self.postponed_since.unwrap_or(now).min(*starts.max()?);
        Some(after(since, GRACE)).filter(|until| since <= now && now < *until)
    }
}
