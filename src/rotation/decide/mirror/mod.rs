//! A KeyMirror. Its keys come from elsewhere, and only the status remembers anything. Once the keys are
//! [chosen](choice), its sets and pods are settled as a SigningKey's are.

mod choice;
mod progress;

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Context, Decision, Desired, DesiredSet, DesiredSets, Freshness, Marks, Memo, Need};
use super::{Output, Problem, Reported, Spec, Target, failing};
use crate::keys::{Algorithm, KeyKind};
use crate::rotation::keyring::Refresh;
use crate::rotation::{KeyId, Policy, Retention, Stamp};
pub(super) use choice::{Chosen, choose};
pub(super) use progress::summary;

/// In place of a keyring's.
const LINEAGE: &str = "mirror";
/// How long before it began to terminate a pod may last have synced its mounts.
const MOUNT_DELAY: SignedDuration = SignedDuration::from_mins(3);

/// What this controller has had from a mirror's source.
#[derive(Clone, Debug, Default)]
pub struct Upstream {
    /// The latest usable keys, and when they were asked for.
    pub keys: Option<(Timestamp, Arc<[KeyId]>)>,
    /// A digest of the files that they give, which also have their algorithms and their issuer.
    pub content: String,
    /// When they arrived. The source may have had them at any moment in between.
    pub answered_at: Timestamp,
}

/// The keys that a memo's refreshes are for, and how far they have come.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Mirrored {
    /// When these keys first arrived, in milliseconds. Keys that come back get a new one.
    pub revision: u64,
    /// When that request began.
    pub asked_at: u64,
    pub keys: Vec<MirroredKey>,
    /// As for [`Upstream`].
    pub content: String,
    /// Whether no set and no pod holds any other key.
    pub is_settled: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MirroredKey {
    #[serde(flatten)]
    pub id: KeyId,
    /// Set while every set and every read-once pod has the key. A pod with keys from before this may lack it.
    pub confirmed_from: Option<Timestamp>,
}

impl Spec {
    /// A mirror has no keyring, so no rule about rotation runs on this.
    pub fn of_mirror(refresh: Option<String>, reported: Reported) -> Self {
        let policy = Policy {
            kind: KeyKind::new(Algorithm::ES256, 0),
            backend: None,
            forgotten_backend: None,
            every: SignedDuration::ZERO,
            announce: SignedDuration::ZERO,
            retention: Retention { mount_delay: MOUNT_DELAY, ..Retention::default() },
            max_hold: None,
            suspend: false,
            revoked: [].into(),
            rotate: None,
            refresh,
            confirm_at: Vec::new(),
        };
        let (revoked, revocation_notes, import, recover) = Default::default();
        Self { policy, revoked, revocation_notes, import, recover, reported }
    }
}

impl Output {
    pub fn is_mirrored(&self) -> bool {
        self.marks.stamp.as_ref().is_some_and(|stamp| stamp.lineage == LINEAGE)
    }
}

impl Mirrored {
    fn ids(&self) -> impl Iterator<Item = &KeyId> {
        self.keys.iter().map(|key| &key.id)
    }

    /// Takes the later keys of the two, and only the progress that both know of.
    pub(super) fn merge(&mut self, other: &Self) {
        let mut other = other.clone();
        if other.revision > self.revision {
            std::mem::swap(self, &mut other);
        }
        self.is_settled &= other.is_settled && other.revision == self.revision;
        for key in &mut self.keys {
            let others = other.keys.iter().find(|it| it.id == key.id);
            let both = key.confirmed_from.zip(others.and_then(|it| it.confirmed_from));
            key.confirmed_from = both.map(|(own, others)| own.max(others));
        }
    }
}

pub(super) fn settle_keys(context: Context) -> Result<Decision, Need> {
    let Context { snapshot, round, .. } = context;
    // A cache may hide the last good set, a newer one, or a SigningKey's. A removal does not wait to find out.
    let is_removing = context.memo().mirrored.is_some()
        && snapshot.trusted_sets().any(|set| context.holds_revoked_key(set));
    let is_doubted = snapshot.source().is_none() && !is_removing;
    if (is_doubted || round.mirrored.is_none()) && !snapshot.is_live() {
        return Err(Need::Read(Freshness::Live));
    }
    let Some(chosen) = &round.mirrored else { return Ok(failing(Problem::NothingToMirror)) };
    let stamp = Stamp { lineage: LINEAGE.to_owned(), revision: chosen.revision };
    let set = DesiredSet {
        base: chosen.base.clone(),
        kept: chosen.keys.to_vec(),
        keys: Vec::new(),
        active: None,
        marks: Marks { stamp: Some(stamp), asked_at: Some(chosen.asked_at), ..Marks::default() },
        copy_revision: chosen.copy_revision(snapshot, context.now),
    };
    Ok(Decision::Render(Arc::new(Desired {
        signer: None,
        sets: DesiredSets::Everywhere(set),
        revoked: [].into(),
        draft: None,
        stall: None,
        active: None,
        emergency_key: None,
        memo: memo(context, chosen),
    })))
}

/// Each change of the keys refreshes the pods. So does the loss of the status, which may have hidden one.
fn memo(context: Context, chosen: &Chosen) -> Memo {
    let (snapshot, mut memo) = (context.snapshot, context.memo().clone());
    let earlier = memo.mirrored.take();
    let is_unchanged = earlier
        .as_ref()
        .is_some_and(|it| it.revision == chosen.revision && it.ids().eq(&*chosen.keys));
    // A pod runs on with its keys, also in a namespace that is no longer served.
    let has_readers = snapshot.pods.iter().any(|pod| pod.is_running);
    let is_first = earlier.is_none() && snapshot.sets.is_empty() && !has_readers;
    if !is_unchanged && !is_first {
        memo.refreshes.of_all = Some(Refresh::Requested);
    }
    let key = |id: &KeyId| {
        let earlier = earlier.iter().flat_map(|it| &it.keys).find(|key| key.id == *id);
        // Repairing a set would otherwise hide that a pod may have started on it.
        let is_kept = |_: &Timestamp| !progress::some_set_lacks(context, chosen, id);
        MirroredKey {
            id: id.clone(),
            confirmed_from: earlier.and_then(|it| it.confirmed_from).filter(is_kept),
        }
    };
    memo.mirrored = Some(Mirrored {
        revision: chosen.revision,
        asked_at: chosen.asked_at,
        keys: chosen.keys.iter().map(key).collect(),
        content: chosen.content.clone(),
        is_settled: is_unchanged && earlier.as_ref().is_some_and(|it| it.is_settled),
    });
    memo.track_refreshes(context, None, |target| *target != Target::Signer);
    memo
}
