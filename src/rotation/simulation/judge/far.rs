//! Promises 1, 5 and 7 across a mirror: the origin signs and revokes, and the far cluster verifies.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Judge, Verdict, ensure};
use crate::rotation::simulation::cluster::{Cluster, NAMESPACES, Objects, SOURCE};
use crate::rotation::simulation::link::{URL, served_keys};
use crate::rotation::{KeyId, Output};

#[derive(Default)]
pub struct FarJudge {
    /// Keys that no promise covers across the mirror, as the origin sees the far cluster only now and then:
    ///
    /// - One that someone else has put into a far set, or taken out of it.
    /// - One in which a deleted or restored set is written unlike the latest, if neither the source set nor the
    ///   status that its writer read showed the latest. Copies may, but a tenant can forge those.
    /// - One that the origin itself has unpublished and published again. The mirror follows at any later time.
    /// - One that a stall has revoked before the mirror got it. A stall makes no new key by which the origin
    ///   could tell a mirror that has followed from one that is behind.
    uncovered: BTreeSet<String>,
    /// Keys that the origin has lost with both its keyring and its source set. Their tokens may be rejected.
    lost: BTreeSet<String>,
    /// Whether it has lost both, and has served no keys since.
    has_lost_both: bool,
    /// By namespace, whether the set is of the first two kinds. Only the status records that it was, and a
    /// controller can crash between the repair and the status.
    pub is_irregular: [bool; NAMESPACES.len()],
    /// By namespace, the keys that a controller has taken out of the set.
    removed: [BTreeSet<String>; NAMESPACES.len()],
    /// The keys with the highest revision that any far set has had.
    latest: (u64, Arc<[KeyId]>),
    ever_in_source_set: BTreeSet<String>,
    at_origin: Arc<[KeyId]>,
    left_origin: BTreeSet<String>,
    /// The revoked keys that the origin's status has said are gone from the far cluster.
    cleared: BTreeSet<String>,
}

/// The kids that are in `keys` and not in `others`.
fn only_in<'a>(keys: &'a [KeyId], others: &'a [KeyId]) -> impl Iterator<Item = String> {
    keys.iter().filter(|key| !others.contains(key)).map(|key| key.kid.clone())
}

fn revision_of(set: &Output) -> u64 {
    set.marks.stamp.as_ref().map_or(0, |stamp| stamp.revision)
}

impl FarJudge {
    /// The set in this namespace gets `keys` in a way that no controller could prevent.
    pub fn set_disturbed(&mut self, index: usize, keys: &[KeyId]) {
        let (_, latest) = &self.latest;
        self.uncovered.extend(only_in(keys, latest).chain(only_in(latest, keys)));
        self.is_irregular[index] = true;
        self.removed[index].clear();
    }

    pub(super) fn set_written(
        &mut self,
        old: Option<&Output>,
        index: usize,
        new: &Output,
        read: &Objects,
    ) -> Verdict {
        let in_status = read.spec.reported.memo.mirrored.as_ref().map(|it| it.revision);
        let known = in_status.max(read.set_in(SOURCE).map(revision_of)).max(Some(revision_of(new)));
        if revision_of(new) >= self.latest.0 {
            (self.latest, self.is_irregular[index]) = ((revision_of(new), new.keys.clone()), false);
        } else if (old.is_none() || self.is_irregular[index]) && known < Some(self.latest.0) {
            self.set_disturbed(index, &new.keys);
        }
        if index == SOURCE {
            self.ever_in_source_set.extend(only_in(&new.keys, &[]));
        }
        let Some(old) = old else {
            self.removed[index].clear();
            return Ok(());
        };
        self.removed[index].extend(only_in(&old.keys, &new.keys));
        let is_back =
            |kid: &String| self.removed[index].contains(kid) && !self.uncovered.contains(kid);
        let back = only_in(&new.keys, &old.keys).find(is_back);
        back.map_or(Ok(()), |kid| Err(format!("promise 5: {kid} is back in far set {index}")))
    }

    fn watch_origin(&mut self, origin: &Cluster) {
        self.has_lost_both |= origin.keyring().is_none() && origin.set_in(SOURCE).is_none();
        let Some(keys) = served_keys(origin) else { return };
        if std::mem::take(&mut self.has_lost_both) {
            self.lost.extend(only_in(&self.at_origin, &keys));
        }
        if keys == self.at_origin {
            return;
        }
        self.left_origin.extend(only_in(&self.at_origin, &keys));
        self.uncovered.extend(only_in(&keys, &[]).filter(|kid| self.left_origin.contains(kid)));
        self.at_origin = keys;
    }
}

impl Judge {
    /// For any moment.
    pub fn promises_hold_across(&mut self, origin: &Cluster, far: &Cluster) -> Verdict {
        self.far.watch_origin(origin);
        let FarJudge { uncovered, lost, .. } = &self.far;
        let is_covered = |kid: &&String| !uncovered.contains(*kid) && !lost.contains(*kid);
        if let Some(kid) = self.rejected_kids(far).find(is_covered) {
            return Err(format!("promise 1: a far verifier rejects the tokens of {kid}"));
        }
        self.all_clear_is_true(origin, far)
    }

    /// For the moment at which the origin has begun to sign with a key that no exception covers.
    pub fn promoted_with_a_mirror(&mut self, origin: &Cluster, far: &Cluster) -> Verdict {
        let key = origin.signing_key().filter(|key| !self.far.uncovered.contains(&key.kid));
        let Some(key) = key else { return Ok(()) };
        self.tally.far_promotions += u64::from(!far.verifiers.is_empty());
        ensure(self.is_announced_in(far, key), || {
            format!("promise 1: {} signs unannounced in the far cluster", key.kid)
        })
    }

    fn all_clear_is_true(&mut self, origin: &Cluster, far: &Cluster) -> Verdict {
        let (status, judge) = (&origin.spec().reported, &mut self.far);
        if !origin.status_lists_urls || status.urls_in_doubt.contains_key(URL) {
            return Ok(());
        }
        for kid in &status.revoked {
            if !judge.cleared.contains(kid) {
                judge.cleared.insert(kid.clone());
                let was_mirrored = judge.ever_in_source_set.contains(kid);
                if !was_mirrored && origin.keyring().is_none_or(|it| !it.has_revoked(kid)) {
                    judge.uncovered.insert(kid.clone());
                }
                self.tally.far_revocations +=
                    u64::from(was_mirrored && !judge.uncovered.contains(kid));
            }
        }
        let in_pods = far.objects.pods.iter().flatten().flat_map(|pod| pod.keys.iter());
        let mut held = far.sets().flat_map(|set| set.keys.iter()).chain(in_pods);
        let held = held
            .find(|key| status.revoked.contains(&key.kid) && !judge.uncovered.contains(&key.kid));
        held.map_or(Ok(()), |key| {
            Err(format!("promise 7: the origin says that {} has left the far cluster", key.kid))
        })
    }
}
