//! What the signer Secret and the key sets should hold. `outputs` turns this into bytes.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Action, Draft, Fingerprint, Marks, Output, Problem, Snapshot, Target};
use crate::rotation::{Key, KeyId, Retention};

/// How many of the latest revocations each output records.
const REVOCATIONS_MARKED: usize = 64;

#[derive(Debug)]
pub struct Desired {
    /// `None` leaves the signer Secret as it is.
    pub signer: Option<DesiredSigner>,
    pub sets: DesiredSets,
    pub(super) basis: Basis,
}

#[derive(Debug)]
pub struct DesiredSigner {
    pub key: Key,
    pub retention: Retention,
    pub marks: Marks,
}

#[derive(Debug)]
pub enum DesiredSets {
    /// The source set and each wanted copy hold this, and there is no other copy.
    Everywhere(DesiredSet),
    /// The sets in these namespaces are edited, and all others stay as they are.
    Only(BTreeMap<String, DesiredSet>),
}

#[derive(Clone, Debug)]
pub struct DesiredSet {
    /// The keys that are taken from the stored ConfigMap, because there is no keyring to take them from.
    pub kept: Vec<KeyId>,
    /// The keys that follow those, from the controller's own material. One whose kid is among the kept
    /// keys is not listed twice.
    pub keys: Vec<Key>,
    /// The kid for the files that hold a single key. Without one, they get the last key.
    pub active: Option<String>,
    pub marks: Marks,
}

/// What the description was made from.
#[derive(Debug)]
pub(super) enum Basis {
    Keyring(Arc<Draft>),
    Stall(Problem),
}

/// Of the rendered outputs. `source` and `copy` are there for [`DesiredSets::Everywhere`] alone.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fingerprints {
    pub signer: Option<Fingerprint>,
    pub source: Option<Fingerprint>,
    pub copy: Option<Fingerprint>,
}

impl Desired {
    /// The draft must be the stored keyring, so that no output is ever ahead of it.
    pub(super) fn from_keyring(draft: Arc<Draft>) -> Self {
        let (keyring, active) = (&draft.keyring, &draft.keyring.active);
        let latest = keyring.revoked.iter().rev().take(REVOCATIONS_MARKED);
        let marks = Marks {
            stamp: Some(keyring.stamp.clone()),
            revoked: latest.map(|key| key.thumbprint.clone()).collect(),
        };
        let set = DesiredSet {
            kept: Vec::new(),
            keys: keyring.keys().cloned().collect(),
            active: Some(active.key.id.kid.clone()),
            marks: marks.clone(),
        };
        let signer = DesiredSigner { key: active.key.clone(), retention: active.retention, marks };
        Self {
            signer: Some(signer),
            sets: DesiredSets::Everywhere(set),
            basis: Basis::Keyring(draft),
        }
    }

    /// The outputs that are not as described, and what each needs.
    pub(super) fn differences(
        &self,
        snapshot: &Snapshot,
        fingerprints: &Fingerprints,
    ) -> BTreeMap<Target, Action> {
        let mut differences = BTreeMap::new();
        let mut compare = |target: Target, fingerprint: Option<Fingerprint>, marks: &Marks| {
            if !snapshot.found(&target).is_some_and(|found| is_current(found, fingerprint, marks)) {
                differences.insert(target, Action::Put);
            }
        };
        if let Some(signer) = &self.signer {
            compare(Target::Signer, fingerprints.signer, &signer.marks);
        }
        match &self.sets {
            DesiredSets::Only(edits) => {
                differences.extend(edits.keys().map(|at| (Target::Set(at.clone()), Action::Put)));
            }
            DesiredSets::Everywhere(set) => {
                compare(snapshot.source_target(), fingerprints.source, &set.marks);
                let wanted = &snapshot.placement.wanted;
                wanted
                    .iter()
                    .for_each(|at| compare(Target::Set(at.clone()), fingerprints.copy, &set.marks));
                let unwanted = snapshot.sets.iter().filter(|(at, copy)| {
                    copy.is_ours
                        && !copy.is_terminating
                        && **at != snapshot.namespace
                        && !wanted.contains(*at)
                });
                differences
                    .extend(unwanted.map(|(at, _)| (Target::Set(at.clone()), Action::Delete)));
            }
        }
        differences
    }

    /// `None` in a stall.
    pub(super) fn draft(&self) -> Option<&Arc<Draft>> {
        match &self.basis {
            Basis::Keyring(draft) => Some(draft),
            Basis::Stall(_) => None,
        }
    }
}

/// Whether writing the desired output over `found` would do no more than raise its revision.
pub(super) fn is_current(found: &Output, fingerprint: Option<Fingerprint>, marks: &Marks) -> bool {
    let revision = |marks: &Marks| marks.stamp.as_ref().map(|stamp| stamp.revision);
    found.is_ours
        && Some(found.fingerprint) == fingerprint
        && revision(&found.marks).is_some_and(|own| Some(own) <= revision(marks))
}
