//! The promises, stated in terms of what signers and verifiers see. The judge knows nothing of the
//! keyring's clocks.

mod backend;
mod far;
mod history;
pub mod mirror_status;
pub mod status;

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};

use super::cluster::{Cluster, Objects, SIGNER_POD, SOURCE};
use crate::rotation::*;

/// Says which promise is broken, and how.
pub type Breach = String;
pub type Verdict = Result<(), Breach>;

#[derive(Default)]
pub struct Judge {
    /// The shortest `announce` in force since each key was made.
    announce_owed: BTreeMap<String, SignedDuration>,
    /// Keys that may sign unannounced.
    excused: BTreeSet<String>,
    /// Keys that the spec has named as revoked.
    revoked: BTreeSet<String>,
    /// Keys whose tokens nobody protects: revoked, or lost with a keyring.
    forfeit: BTreeSet<String>,
    /// Revoked keys of which, at some time, no record was left.
    once_unrecorded: BTreeSet<String>,
    /// The keys that the last restore took out of the keyring.
    newer_than_backup: BTreeSet<String>,
    /// When each key's last token dies.
    tokens: BTreeMap<String, Timestamp>,
    have_signed: BTreeSet<String>,
    pub far: far::FarJudge,
    pub backend: backend::BackendJudge,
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
    pub adoptions: u64,
    pub audits: u64,
    /// Promotions that were checked against a far verifier.
    pub far_promotions: u64,
    pub passes_held_by_url: u64,
    pub passes_with_url_in_doubt: u64,
    /// Revoked keys that a far set had held, and that the origin's status said were gone.
    pub far_revocations: u64,
    pub far_audits: u64,
    /// Promotions into or out of a backend.
    pub moves: u64,
    pub deletions: u64,
    pub failed_calls: u64,
    pub placeholders_published: u64,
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

    pub fn revoked(&mut self, kids: Vec<String>) {
        self.forfeit.extend(kids.clone());
        self.revoked.extend(kids);
    }

    pub fn write_off_all_keys(&mut self) {
        self.forfeit.extend(self.announce_owed.keys().cloned());
    }

    /// What a restore has taken away, no controller can protect once no output shows that it was there.
    pub fn witnesses_may_be_lost(&mut self, cluster: &Cluster) {
        let is_later = |output: &Output| {
            let stamp = output.marks.stamp.as_ref().filter(|stamp| stamp.revision > 0);
            output.is_ours
                && stamp.is_some_and(|it| cluster.keyring().is_none_or(|own| !own.accounts_for(it)))
        };
        let outputs = || cluster.objects.trusted_outputs();
        let has_witness = outputs().any(is_later);
        let is_gone = |kid: &String| {
            !has_witness || outputs().all(|it| !it.keys.contains(&testing::key_id(kid)))
        };
        self.forfeit.extend(self.newer_than_backup.extract_if(.., is_gone));
        let records = cluster.objects.records();
        let is_unrecorded =
            |kid: &&String| !records.contains(*kid) && !cluster.spec().revoked.contains(kid);
        self.once_unrecorded.extend(self.revoked.iter().filter(is_unrecorded).cloned());
    }

    pub fn has_live_tokens(&self, key: &KeyId) -> bool {
        self.tokens.contains_key(&key.kid)
    }

    pub fn restored(&mut self, cluster: &Cluster) {
        let keyring = cluster.keyring();
        self.backend.restored(keyring);
        let is_lost = |kid: &&String| keyring.is_none_or(|it| !it.holds(&testing::key_id(kid)));
        self.newer_than_backup = self.announce_owed.keys().filter(is_lost).cloned().collect();
        // Its keys may have signed since, and sign again. It knows of no longer lifetime.
        for key in keyring
            .into_iter()
            .flat_map(Keyring::keys)
            .map(|key| &key.id)
            .chain(cluster.signing_key())
        {
            self.have_signed.remove(&key.kid);
        }
        let restored_signer =
            cluster.signing_key().filter(|key| cluster.sets().any(|it| !it.keys.contains(key)));
        self.forfeit.extend(restored_signer.map(|key| key.kid.clone()));
        if let Some(known) = keyring.map(|keyring| keyring.active.retention) {
            let last = cluster.now + known.token_lifetime + known.clock_skew;
            self.tokens.values_mut().for_each(|dies_at| *dies_at = last.min(*dies_at));
        }
        for old in keyring.into_iter().flat_map(|it| &it.retiring) {
            let tokens = self.tokens.get_mut(&old.key.id.kid).zip(old.retires_at());
            tokens
                .into_iter()
                .for_each(|(dies_at, last)| *dies_at = (last - cluster.clock_error).min(*dies_at));
        }
    }

    pub fn event_posted(&mut self, event: &Event) {
        self.tally.adoptions += u64::from(matches!(event, Event::AdoptedEmergencyKey(_)));
        self.tally.revocations_in_stalls += u64::from(*event == Event::RevokedInStall);
        self.tally.recoveries += u64::from(matches!(event, Event::Recovered { .. }));
    }

    pub fn pass_ended(&mut self, report: &Report) {
        self.tally.stalled_passes += u64::from(matches!(report.health, Health::Stalled(_)));
        let Some(Summary { holds, urls, .. }) = &report.summary else { return };
        let is_url =
            |it: &Problem| matches!(it, Problem::Held { hold: Hold::Unconfirmed { .. }, .. });
        self.tally.passes_held_by_url += u64::from(holds.iter().any(is_url));
        self.tally.passes_with_url_in_doubt +=
            u64::from(urls.iter().any(|url| url.in_doubt_since.is_some()));
    }

    /// Every signer signs the longest token that it may, all the way to `until`.
    pub fn time_passes(&mut self, cluster: &Cluster, until: Timestamp) {
        let limits = cluster.spec().policy.retention;
        let in_use =
            cluster.keys_in_use().filter(|(it, _)| !self.backend.placeholders.contains(&it.kid));
        for (key, in_use_until) in in_use {
            let dies_at = in_use_until.min(until) + limits.token_lifetime + limits.clock_skew;
            let last = self.tokens.entry(key.kid.clone()).or_insert(dies_at);
            *last = dies_at.max(*last);
        }
        self.tokens.retain(|_, dies_at| *dies_at > until);
    }

    pub fn no_token_is_rejected(&self, cluster: &Cluster) -> Verdict {
        let rejected = self.rejected_kids(cluster).next();
        rejected
            .map_or(Ok(()), |kid| Err(format!("promise 1: a verifier rejects the tokens of {kid}")))
    }

    fn rejected_kids<'a>(&'a self, cluster: &'a Cluster) -> impl Iterator<Item = &'a String> {
        let caching = cluster.verifiers.values().map(|verifier| &verifier.keys);
        let pods = cluster.objects.pods[..SIGNER_POD].iter().flatten();
        let pods = pods.filter(|pod| pod.is_protected).map(|pod| &pod.keys);
        let is_protected =
            |kid: &&String| !self.excused.contains(*kid) && !self.forfeit.contains(*kid);
        self.tokens.keys().filter(is_protected).filter(move |kid| {
            let mut verifiers = caching.clone().chain(pods.clone());
            verifiers.any(|keys| keys.iter().all(|key| key.kid != **kid))
        })
    }

    /// `read` is what the writer had read.
    pub fn keyring_written(&mut self, cluster: &Cluster, draft: &Draft, read: &Objects) -> Verdict {
        self.tally.writes += 1;
        self.backend_keys_written(cluster, draft, read)?;
        let (spec, new) = (&read.spec, &draft.keyring);
        // The exceptions to promise 1 count only if the user asked for them.
        self.excused.extend(draft.events.iter().filter_map(|event| match event {
            Event::Promoted { new, cause: Cause::Force, .. } if self.ever_forced => {
                Some(new.clone())
            }
            Event::Promoted { new, cause: Cause::MaxHold, .. } => {
                spec.policy.max_hold.map(|_| new.clone())
            }
            Event::RevokedActive { old, new } if self.revoked.contains(old) => Some(new.clone()),
            _ => None,
        }));
        if let Some(old) = cluster.keyring().filter(|old| old.stamp.lineage == new.stamp.lineage) {
            // The successor of a revoked key or a placeholder signs at once, also if no signer Secret had that key.
            if self.cannot_go_on(&old.active.key.id) {
                self.excused.insert(new.active.key.id.kid.clone());
            }
            return history::has_each_key_that_left(old, new);
        }
        let is_first =
            read.keyring.object.is_none() && read.trusted_outputs().all(|it| !it.is_ours);
        let was_asked_for = spec.recover.is_some() && spec.recover == spec.reported.recover_with;
        ensure(is_first || was_asked_for, || "promise 4: the keys were replaced unasked".into())?;
        self.excused.insert(new.active.key.id.kid.clone());
        let signing = read.signer().map(|signer| &signer.keys[0]);
        let signing = signing.filter(|key| !self.backend.placeholders.contains(&key.kid));
        let is_kept = |key: &KeyId| {
            let is_accepted = read.trusted_outputs().all(|it| it.keys.contains(key));
            *key == new.active.key.id || !is_accepted || self.forfeit.contains(&key.kid)
        };
        ensure(signing.is_none_or(is_kept), || {
            "promise 4: recovery dropped the signer's key".into()
        })?;
        let lost = self.announce_owed.keys().filter(|kid| !new.holds(&testing::key_id(kid)));
        self.forfeit.extend(lost.cloned());
        self.newer_than_backup.clear();
        Ok(())
    }

    /// Before any write to a set takes effect. `consents` is as the writer had read it.
    pub fn set_touched(&self, old: Option<&Output>, action: Action, consents: bool) -> Verdict {
        let Some(old) = old else { return Ok(()) };
        ensure(old.is_ours, || "promise 6: another's ConfigMap is written".into())?;
        match action {
            Action::Delete => ensure(!consents, || "promise 3: a wanted copy is deleted".into()),
            Action::Recreate => ensure(!old.has_finalizers, || "promise 3: a set is stuck".into()),
            Action::Put | Action::Repair | Action::Record => {
                ensure(!old.is_immutable, || "an immutable set is updated".into())
            }
        }
    }

    pub fn set_written(
        &mut self,
        cluster: &Cluster,
        index: usize,
        new: &Output,
        read: &Objects,
    ) -> Verdict {
        let old = cluster.set_in(index);
        self.output_written(old, new)?;
        if new.is_mirrored() {
            return self.far.set_written(old, index, new, read);
        }
        let removed =
            old.into_iter().flat_map(|old| old.keys.iter()).filter(|it| !new.keys.contains(it));
        for key @ KeyId { kid, .. } in removed {
            // Another controller's emergency key can reach the signer Secret after this one's read.
            if cluster.signer().is_some_and(is_emergency)
                && read.signer.version != cluster.objects.signer.version
            {
                self.forfeit
                    .extend(cluster.signing_key().filter(|it| *it == key).map(|_| kid.clone()));
            }
            let is_needed = self.tokens.contains_key(kid) && !self.forfeit.contains(kid);
            let is_needed = is_needed && cluster.objects.namespaces[index].consents;
            ensure(!is_needed, || format!("promise 2: {kid} is unpublished with tokens alive"))?;
            self.tally.retirements += u64::from(self.have_signed.contains(kid));
        }
        Ok(())
    }

    pub fn signer_written(&mut self, cluster: &Cluster, new: &Output, read: &Objects) -> Verdict {
        self.output_written(cluster.signer(), new)?;
        let is_writable = cluster.signer().is_none_or(|old| old.is_ours && !old.is_immutable);
        ensure(is_writable, || "promise 6: another's Secret is written".into())?;
        let (old, key) = (cluster.signing_key(), &new.keys[0]);
        if old == Some(key) {
            return Ok(());
        }
        if self.backend.placeholders.contains(&key.kid) {
            self.tally.placeholders_published += 1;
            let is_first = self.revoked.is_empty() && read.spec.recover.is_none();
            return ensure(!is_first, || "promise 3: a first key is a placeholder".into());
        }
        let (kid, is_in) =
            (&key.kid, |set: Option<&Output>| set.is_some_and(|it| it.keys.contains(key)));
        ensure(is_in(read.set_in(SOURCE)), || format!("promise 1: the source set lacks {kid}"))?;
        if !self.have_signed.insert(kid.clone()) {
            return ensure(
                old.is_none_or(|old| self.cannot_go_on(old)) || self.forfeit.contains(kid),
                || format!("promise 4: {kid} signs again"),
            );
        }
        // A restored Next key stays published, but its retention knows nothing of its earlier tokens.
        self.tokens.remove(kid);
        // A revoked key's successor signs at once, also when no keyring can record that.
        let mut replaced = old.into_iter().chain(read.keyring().map(|it| &it.active.key.id));
        if replaced.any(|old| self.cannot_go_on(old))
            || is_emergency(new) && !self.revoked.is_empty()
        {
            self.excused.insert(kid.clone());
        }
        // An emergency key that arrives late may find that a keyring has gone on without it.
        if is_emergency(new) && read.keyring.version != cluster.objects.keyring.version
            || !is_in(cluster.set_in(SOURCE)) && is_emergency(new)
        {
            self.forfeit.insert(kid.clone());
        }
        if self.excused.contains(kid) || self.forfeit.contains(kid) {
            return Ok(());
        }
        self.tally.promotions += 1;
        ensure(self.is_announced_in(cluster, key), || format!("promise 1: {kid} signs unannounced"))
    }

    fn cannot_go_on(&self, KeyId { kid, .. }: &KeyId) -> bool {
        self.revoked.contains(kid) || self.backend.placeholders.contains(kid)
    }

    fn is_announced_in(&self, cluster: &Cluster, key: &KeyId) -> bool {
        cluster.verifiers.iter().all(|(namespace, verifier)| {
            let since = verifier.held_since.get(&key.kid);
            since.is_none_or(|since| *since + self.announce_owed[&key.kid] <= cluster.now)
                && cluster.set_in(*namespace).is_some_and(|set| set.keys.contains(key))
        })
    }

    fn output_written(&mut self, old: Option<&Output>, new: &Output) -> Verdict {
        self.tally.writes += 1;
        ensure(!new.keys.is_empty(), || "promise 3: an output is empty".into())?;
        ensure(new.keys.len() <= MAX_KEYS, || "promise 3: a set outgrows its limit".into())?;
        let is_back = |key: &&KeyId| {
            old.is_some_and(|old| old.marks.revoked.contains(&key.kid))
                && !self.once_unrecorded.contains(&key.kid)
        };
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

fn is_emergency(signer: &Output) -> bool {
    signer.marks.stamp.as_ref().is_some_and(|stamp| stamp.revision == 0)
}
