//! How each outcome changes what is carried.

use std::{mem::take, sync::Arc};

use jiff::Timestamp;

use super::{Attempt, CONTESTED_AFTER, Carried, GRACE, PassState, Rendering, Round};
use crate::rotation::decide::revocations::Revocations;
use crate::rotation::decide::*;

impl Carried {
    /// Takes in an outcome, and returns the events that it makes true.
    pub fn fold(&mut self, outcome: Outcome, now: Timestamp) -> Vec<Event> {
        let round = &mut self.pass.round;
        match outcome {
            // Only one pass starts live. If its read hangs or fails, a revocation needs the next one to
            // work from the caches.
            Outcome::Started => {
                *self.pass = PassState {
                    starts_live: take(&mut self.status_conflicted),
                    ..PassState::default()
                };
            }
            Outcome::Read(snapshot) => self.read(snapshot, now),
            Outcome::Key(source, key) => self.got_key(source, key),
            Outcome::Certificates(Ok(renewed)) => {
                round.has_renewed_certificates = true;
                self.pass.certificates.extend(renewed);
            }
            Outcome::Certificates(Err(cause)) => round.flaw = Some(cause),
            Outcome::Saved(draft, result) => return self.saved(draft, result),
            Outcome::Rendered(snapshot, desired, fingerprints, flaw) => {
                round.flaw = flaw.or(round.flaw.take());
                self.flaw.clone_from(&round.flaw);
                self.rendered(snapshot, desired, fingerprints, now);
            }
            Outcome::Wrote(write, result) => return self.wrote(write, result),
            Outcome::Unfinished(target) => self.left_unfinished(target, now),
            Outcome::UpdatedPod(write, result) => {
                self.unfinished_pods.remove(&write);
                self.pod_results.insert(write, result);
            }
            Outcome::PodUnfinished(write) => _ = self.unfinished_pods.entry(write).or_insert(now),
            Outcome::Called(handle) => self.calls.began(handle, now),
            Outcome::Replied(handle, result) => self.calls.ended(handle, result),
            Outcome::Postponed => {
                self.postponed_since.get_or_insert(now);
                *self.pass = PassState::default();
            }
            Outcome::Reported(delivery) => self.reported(delivery),
        }
        Vec::new()
    }

    fn read(&mut self, snapshot: &Snapshot, now: Timestamp) {
        self.pass.rounds += 1;
        self.pass.failed_reads += usize::from(!snapshot.read_faults.is_empty());
        self.pass.round = Round::default();
        for (target, since) in &self.unfinished {
            if now.duration_since(*since).abs() >= GRACE {
                self.refusals.entry(target.clone()).or_insert(Refusal::Unanswered);
            }
        }
        let stored = &snapshot.spec.reported.memo;
        if self.stored_memo.as_deref() != Some(stored) {
            self.memo.iter_mut().for_each(|memo| memo.catch_up_with(stored));
            self.stored_memo = Some(Box::new(stored.clone()));
        }
        if let Some(upstream) = &snapshot.upstream {
            let context = Context { snapshot, carried: self, round: &self.pass.round, now };
            self.pass.round.mirrored = mirror::choose(context, upstream);
            return;
        }
        let version = snapshot.keyring.as_ref().map(|stored| &stored.version);
        self.trusted_keyring.take_if(|trusted| Some(&*trusted) != version);
        // Another controller may have let that key sign, and a restore may have hidden this.
        self.own_next_key.take_if(|_| self.trusted_keyring.is_none());
        self.trusted_keyring.take_if(|_| origin::has_missed_an_emergency(snapshot));
        // A record that appears in a copy under a keyring that was sound is its tenant's edit. Otherwise
        // anyone who can write one copy could revoke the key for all.
        let trusts_copies = self.trusted_keyring.is_none();
        self.revocations =
            Revocations::of(snapshot, &self.revocations, trusts_copies, self.emergency_key());

        let keyring = snapshot.readable_keyring();
        self.calls.review(keyring, now);
        self.own_next_key.take_if(|own| keyring.is_none_or(|it| it.next.key.id != *own));
        self.emergency_key.take_if(|key| snapshot.signing_key() == Some(&key.id));
        if let Some(KeyringContent::Readable(_, certificates)) =
            snapshot.keyring.as_ref().map(|stored| &stored.content)
        {
            self.pass.certificates.extend(certificates.clone());
        }
        if origin::is_proven_current(snapshot) {
            self.trusted_keyring = version.cloned();
        }
        self.pass.round.is_keyring_trusted = self.trusted_keyring.is_some();
    }

    fn got_key(&mut self, source: KeySource, key: Result<NewKey, Obstacle>) {
        let PassState { unused_keys, certificates, round, .. } = &mut *self.pass;
        certificates.extend(key.iter().map(|key| (key.id.thumbprint.clone(), key.certificate)));
        match (source, key) {
            (KeySource::Import, key) => round.imported_key = Some(key),
            (KeySource::Signer, Ok(key)) => round.signer_key = Some(key),
            (_, Ok(key)) => unused_keys.push(key),
            (_, Err(obstacle)) => round.failure = Some(obstacle.cause),
        }
    }

    fn saved(&mut self, draft: Arc<Draft>, result: Result<String, WriteError>) -> Vec<Event> {
        // Even a write that failed may have stored these keys, so they must not be used again.
        let (used, next) = (take(&mut self.pass.unused_keys), &draft.keyring.next.key.id);
        if used.iter().any(|key| key.id == *next) {
            (self.own_next_key, self.pass.has_made_next_key) = (Some(next.clone()), result.is_ok());
        }
        self.unfinished.remove(&Target::Keyring);
        self.refusals.remove(&Target::Keyring);
        let mut events = Vec::new();
        match &result {
            Ok(version) => {
                self.trusted_keyring = Some(version.clone());
                events.clone_from(&draft.events);
            }
            Err(WriteError::Refused(why)) => _ = self.refusals.insert(Target::Keyring, why.clone()),
            Err(WriteError::Conflict) => {}
        }
        self.pass.round.saved = Some((draft, result.map(drop)));
        events
    }

    fn rendered(
        &mut self,
        snapshot: &Snapshot,
        desired: Arc<Desired>,
        fingerprints: Fingerprints,
        now: Timestamp,
    ) {
        let context = Context { snapshot, carried: self, round: &self.pass.round, now };
        let differences = differences::of(context, &desired, &fingerprints);
        let is_over = |target: &Target, _: &mut Refusal| match (target, &desired.stall) {
            (Target::Keyring, stall) => !matches!(stall, Some(Problem::Refused(..))),
            _ => !differences.contains_key(target),
        };
        let over = self.refusals.extract_if(.., is_over).map(|(target, _)| target);
        self.pass.round.changed_refusals.extend(over.filter(|target| *target != Target::Keyring));
        for (target, action) in &differences {
            // Its writes may all succeed, and be undone. The pods of other namespaces must not wait for it.
            let writes = self.pass.writes_of_sets.get(target).filter(|_| snapshot.is_copy(target));
            match action {
                Err(refusal) => self.refused(target.clone(), refusal.clone()),
                Ok(_) if writes >= Some(&CONTESTED_AFTER) => {
                    self.refused(target.clone(), Refusal::Contested)
                }
                Ok(_) => {}
            }
        }

        self.emergency_key = desired.emergency_key.clone().map(Box::new);
        self.memo = Some(Box::new(desired.memo.clone()));
        if desired.stall.is_some() {
            // One of them may now be the emergency key, and the Next key may be about to sign.
            (self.pass.unused_keys, self.own_next_key) = Default::default();
        }
        let are_whole = desired.sets.are_whole();
        let was_published = are_whole && self.published == Some(fingerprints);
        if are_whole && differences.keys().all(|target| snapshot.is_copy(target)) {
            self.published = Some(fingerprints);
        }
        self.pass.round.rendering =
            Some(Rendering { desired, fingerprints, differences, was_published });
    }

    fn wrote(&mut self, write: Write, result: Result<(), WriteError>) -> Vec<Event> {
        let Write { target, action, is_revocation, .. } = write;
        self.unfinished.remove(&target);
        if let Target::Set(namespace) = &target {
            if !matches!(result, Err(WriteError::Refused(_))) {
                *self.pass.writes_of_sets.entry(target.clone()).or_default() += 1;
            }
            self.refused_deletions.remove(namespace);
            if action == Action::Delete && matches!(result, Err(WriteError::Refused(_))) {
                self.refused_deletions.insert(namespace.clone());
            }
        }
        let mut events = Vec::new();
        match result {
            Ok(()) => {
                let is_stalled = self.memo.as_ref().is_some_and(|memo| memo.is_from_stall);
                if is_stalled && is_revocation && !self.pass.has_revoked_in_stall {
                    self.pass.has_revoked_in_stall = true;
                    events.push(Event::RevokedInStall);
                }
                events.extend((action == Action::Repair).then(|| Event::Repaired(target.clone())));
                // It may sign from now on, even if the Secret is deleted before the next read.
                self.emergency_key
                    .take_if(|_| target == Target::Signer && action != Action::Record);
                self.refusals.remove(&target);
                self.pass.round.attempts.insert(target, Attempt::Written);
            }
            Err(WriteError::Conflict) => {
                self.pass.round.attempts.insert(target, Attempt::Conflicted);
            }
            Err(WriteError::Refused(refusal)) => self.refused(target, refusal),
        }
        events
    }

    fn refused(&mut self, target: Target, refusal: Refusal) {
        let round = &mut self.pass.round;
        if self.refusals.insert(target.clone(), refusal).is_none() {
            round.changed_refusals.insert(target.clone());
        }
        round.attempts.insert(target, Attempt::Refused);
    }

    fn left_unfinished(&mut self, target: Target, now: Timestamp) {
        if target == Target::Keyring {
            (self.pass.unused_keys, self.own_next_key) = Default::default();
        } else {
            let was_stuck = self.is_stuck(&target);
            self.pass.round.changed_refusals.extend((!was_stuck).then(|| target.clone()));
            self.pass.round.attempts.insert(target.clone(), Attempt::Unfinished);
        }
        self.unfinished.entry(target).or_insert(now);
    }

    fn reported(&mut self, delivery: Delivery) {
        (self.status_conflicted, self.postponed_since) = (delivery == Delivery::Conflict, None);
        if self.unfinished_pods.is_empty() {
            self.pod_results.clear();
        }
        if delivery == Delivery::Stored {
            (self.memo, self.stored_memo) = (None, None);
        }
        *self.pass = PassState::default();
    }
}
