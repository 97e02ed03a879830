//! The promises, stated in terms of what signers and verifiers see. The judge knows nothing of the
//! keyring's clocks.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};

use super::cluster::Cluster;
use crate::rotation::{
    Cause, Draft, Event, Health, KeyId, MAX_KEYS, Output, Report, Spec, testing,
};

/// Says which promise is broken, and how.
pub type Breach = String;
pub type Verdict = Result<(), Breach>;

#[derive(Default)]
pub struct Judge {
    /// The shortest `announce` in force since each key was made.
    announce_owed: BTreeMap<String, SignedDuration>,
    /// Keys that may sign unannounced.
    excused: BTreeSet<String>,
    /// Keys whose tokens nobody protects: revoked, or lost with a keyring.
    pub forfeit: BTreeSet<String>,
    /// When each key's last token dies.
    tokens: BTreeMap<String, Timestamp>,
    have_signed: BTreeSet<String>,
    pub ever_forced: bool,
    pub tally: Tally,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub writes: u64,
    pub promotions: u64,
    pub retirements: u64,
    pub stalled_passes: u64,
    pub revocations_in_stalls: u64,
    pub recoveries: u64,
}

fn ensure(holds: bool, breach: impl FnOnce() -> Breach) -> Verdict {
    if holds { Ok(()) } else { Err(breach()) }
}

impl Judge {
    /// `read` is the spec as the controller read it, which may have changed since.
    pub fn key_generated(&mut self, read: &Spec, cluster: &Cluster) -> KeyId {
        let kid = format!("k{}", self.announce_owed.len());
        self.announce_owed
            .insert(kid.clone(), read.policy.announce.min(cluster.spec().policy.announce));
        testing::key_id(&kid)
    }

    pub fn announce_set_to(&mut self, announce: SignedDuration) {
        self.announce_owed.values_mut().for_each(|owed| *owed = announce.min(*owed));
    }

    pub fn event_posted(&mut self, event: &Event) {
        self.tally.revocations_in_stalls += u64::from(*event == Event::RevokedInStall);
        self.tally.recoveries += u64::from(matches!(event, Event::Recovered { .. }));
    }

    pub fn pass_ended(&mut self, report: &Report) {
        self.tally.stalled_passes += u64::from(matches!(report.health, Health::Stalled(_)));
    }

    /// Every signer signs the longest token that it may, all the way to `until`.
    pub fn time_passes(&mut self, cluster: &Cluster, until: Timestamp) {
        let limits = cluster.spec().policy.retention;
        for (key, in_use_until) in cluster.keys_in_use() {
            let dies_at = in_use_until.min(until) + limits.token_lifetime + limits.clock_skew;
            let last = self.tokens.entry(key.kid.clone()).or_insert(dies_at);
            *last = dies_at.max(*last);
        }
        self.tokens.retain(|_, dies_at| *dies_at > until);
    }

    pub fn no_token_is_rejected(&self, cluster: &Cluster) -> Verdict {
        let caching = cluster.verifiers.values().map(|verifier| &verifier.keys);
        let pods = cluster.objects.pods.verifiers.iter().flatten().map(|pod| &pod.keys);
        let is_protected =
            |kid: &&String| !self.excused.contains(*kid) && !self.forfeit.contains(*kid);
        for kid in self.tokens.keys().filter(is_protected) {
            let mut verifiers = caching.clone().chain(pods.clone());
            let is_known = verifiers.all(|keys| keys.iter().any(|key| key.kid == *kid));
            ensure(is_known, || format!("promise 1: a verifier rejects the tokens of {kid}"))?;
        }
        Ok(())
    }

    /// `spec` is what the writer had read.
    pub fn keyring_written(&mut self, cluster: &Cluster, draft: &Draft, spec: &Spec) -> Verdict {
        self.tally.writes += 1;
        // The exceptions to promise 1 count only if the user asked for them.
        self.excused.extend(draft.events.iter().filter_map(|event| match event {
            Event::Promoted { new, cause: Cause::Force, .. } if self.ever_forced => {
                Some(new.clone())
            }
            Event::Promoted { new, cause: Cause::MaxHold, .. } => {
                spec.policy.max_hold.map(|_| new.clone())
            }
            Event::RevokedActive { old, new } if self.forfeit.contains(old) => Some(new.clone()),
            _ => None,
        }));
        let new = &draft.keyring;
        if cluster.keyring().is_some_and(|old| old.stamp.lineage == new.stamp.lineage) {
            return Ok(());
        }
        let is_first =
            cluster.objects.keyring.object.is_none() && cluster.outputs().next().is_none();
        let was_asked_for = spec.recover.is_some() && spec.recover == spec.offered_recovery;
        ensure(is_first || was_asked_for, || "promise 4: the keys were replaced unasked".into())?;
        self.excused.insert(new.active.key.id.kid.clone());
        let lost = self.have_signed.iter().filter(|kid| new.keys().all(|key| key.id.kid != **kid));
        let lost: Vec<_> = lost.cloned().collect();
        let is_kept = |key: &KeyId| *key == new.active.key.id || self.forfeit.contains(&key.kid);
        let is_kept = cluster.signing_key().is_none_or(is_kept);
        self.forfeit.extend(lost);
        ensure(is_kept, || "promise 4: recovery dropped the signer's key".into())
    }

    pub fn set_written(&mut self, old: Option<&Output>, new: &Output) -> Verdict {
        self.output_written(old, new)?;
        let removed =
            old.into_iter().flat_map(|old| old.keys.iter()).filter(|it| !new.keys.contains(it));
        for KeyId { kid, .. } in removed {
            let is_needed = self.tokens.contains_key(kid) && !self.forfeit.contains(kid);
            ensure(!is_needed, || format!("promise 2: {kid} is unpublished with tokens alive"))?;
            self.tally.retirements += u64::from(self.have_signed.contains(kid));
        }
        Ok(())
    }

    pub fn signer_written(&mut self, cluster: &Cluster, new: &Output) -> Verdict {
        self.output_written(cluster.signer(), new)?;
        let (old, kid) = (cluster.signing_key().map(|key| &key.kid), &new.keys[0].kid);
        if old == Some(kid) {
            return Ok(());
        }
        if !self.have_signed.insert(kid.clone()) {
            return ensure(old.is_none(), || format!("promise 4: {kid} signs again"));
        }
        // A revoked key's successor signs at once, also when no keyring can record that.
        let is_only_revoked =
            |set: &Output| set.keys.iter().all(|key| self.forfeit.contains(&key.kid));
        if old.map_or_else(|| cluster.sets().any(is_only_revoked), |old| self.forfeit.contains(old))
        {
            self.excused.insert(kid.clone());
        }
        if self.excused.contains(kid) || self.forfeit.contains(kid) {
            return Ok(());
        }
        self.tally.promotions += 1;
        for (namespace, verifier) in &cluster.verifiers {
            let is_held =
                cluster.set_in(*namespace).unwrap().keys.iter().any(|key| key.kid == *kid);
            let since = verifier.held_since.get(kid);
            let is_announced =
                since.is_none_or(|since| *since + self.announce_owed[kid] <= cluster.now);
            ensure(is_held && is_announced, || format!("promise 1: {kid} signs unannounced"))?;
        }
        Ok(())
    }

    fn output_written(&mut self, old: Option<&Output>, new: &Output) -> Verdict {
        self.tally.writes += 1;
        ensure(!new.keys.is_empty(), || "promise 3: an output is empty".into())?;
        ensure(new.keys.len() <= MAX_KEYS, || "promise 3: a set outgrows its limit".into())?;
        let is_back =
            |key: &&KeyId| old.is_some_and(|old| old.marks.revoked.contains(&key.thumbprint));
        new.keys
            .iter()
            .find(is_back)
            .map_or(Ok(()), |key| Err(format!("promise 5: {} is back", key.kid)))
    }

    /// For a cluster whose outputs have been writable for a while.
    pub fn revoked_keys_are_gone(cluster: &Cluster, revoked: &BTreeSet<String>) -> Verdict {
        let mut published = cluster.outputs().flat_map(|output| output.keys.iter());
        let lingering = published.find(|key| revoked.contains(&key.kid));
        lingering.map_or(Ok(()), |key| Err(format!("promise 5: {} is still published", key.kid)))
    }
}
