//! What the signer Secret and the key sets should hold. `outputs` turns this into bytes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Draft, Fingerprint, Marks, Memo, Problem, revocations};
use crate::rotation::{Key, KeyId, Retention};

#[derive(Debug)]
pub struct Desired {
    /// With `None` the signer Secret keeps its key.
    pub signer: Option<DesiredSigner>,
    pub sets: DesiredSets,
    /// What every output should record, whatever keys it holds.
    pub revoked: BTreeSet<String>,
    /// The stored keyring, if it is sound.
    pub(super) draft: Option<Arc<Draft>>,
    /// What has stopped the rotation.
    pub(super) stall: Option<Problem>,
    /// The key that should sign.
    pub(super) active: Option<KeyId>,
    /// An emergency key that has yet to reach the signer Secret.
    pub(super) emergency_key: Option<Key>,
    pub(super) memo: Memo,
}

#[derive(Debug)]
pub struct DesiredSigner {
    pub key: Key,
    pub retention: Retention,
    pub marks: Marks,
}

#[derive(Debug)]
pub enum DesiredSets {
    /// The source set and each wanted copy hold this.
    Everywhere(DesiredSet),
    /// There is no sound keyring. The sets in these namespaces are written, and the others stay as they are.
    Only(BTreeMap<String, DesiredSet>),
}

#[derive(Clone, Debug)]
pub struct DesiredSet {
    /// The namespace of the stored set that this one is an edit of.
    pub base: Option<String>,
    /// The keys that are taken from that set, because there is no keyring to take them from. Without one, they
    /// are those of a KeyMirror's latest answer.
    pub kept: Vec<KeyId>,
    /// The keys that follow those, from the controller's own material. One whose kid is among the kept
    /// keys is not listed twice.
    pub keys: Vec<Key>,
    /// The kid for the files that hold a single key. Without one, they get the last key.
    pub active: Option<String>,
    pub marks: Marks,
    /// For a KeyMirror whose copies get another revision than the one in `marks`.
    pub copy_revision: Option<u64>,
}

/// Of the rendered outputs. `source` and `copy` are there for [`DesiredSets::Everywhere`] alone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fingerprints {
    pub signer: Option<Fingerprint>,
    pub source: Option<Fingerprint>,
    pub copy: Option<Fingerprint>,
}

impl Desired {
    /// The stored keyring, unless there is a stall.
    pub(super) fn rotating(&self) -> Option<&Draft> {
        self.draft.as_deref().filter(|_| self.stall.is_none())
    }

    /// The draft must be the stored keyring, so that no output is ever ahead of it.
    pub(super) fn from_keyring(draft: Arc<Draft>) -> Self {
        let (keyring, active) = (&draft.keyring, &draft.keyring.active);
        let marks = Marks {
            stamp: Some(keyring.stamp.clone()),
            revoked: revocations::marks_of(keyring),
            ..Marks::default()
        };
        let set = DesiredSet::of(keyring.keys().cloned().collect(), &active.key.id, marks.clone());
        Self {
            revoked: marks.revoked.clone(),
            signer: Some(DesiredSigner {
                key: active.key.clone(),
                retention: active.retention,
                marks,
            }),
            sets: DesiredSets::Everywhere(set),
            stall: None,
            active: Some(active.key.id.clone()),
            emergency_key: None,
            memo: Memo::of(keyring),
            draft: Some(draft),
        }
    }
}

impl DesiredSets {
    /// Whether any set could be made from nothing.
    pub(super) fn are_whole(&self) -> bool {
        matches!(self, Self::Everywhere(_))
    }
}

impl DesiredSet {
    pub(super) fn of(keys: Vec<Key>, active: &KeyId, marks: Marks) -> Self {
        let active = Some(active.kid.clone());
        Self { base: None, kept: Vec::new(), keys, active, marks, copy_revision: None }
    }

    pub fn marks_of_copy(&self) -> Marks {
        let mut marks = self.marks.clone();
        if let Some((stamp, revision)) = marks.stamp.as_mut().zip(self.copy_revision) {
            stamp.revision = revision;
        }
        marks
    }

    pub fn holds(&self, key: &KeyId) -> bool {
        self.kept.contains(key) || self.keys.iter().any(|own| own.id == *key)
    }
}
