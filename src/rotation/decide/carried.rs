//! What one decision leaves for the next, and the one place where outcomes change it.

use std::collections::{BTreeMap, BTreeSet};
use std::{mem::take, sync::Arc};

use jiff::Timestamp;

use super::{Action, Certificates, Desired, Draft, Event, Fingerprints, Freshness, KeySource};
use super::{KeyringContent, NewKey, Obstacle, Outcome, PodWrite, Refusal, Snapshot, Target};
use super::{Write, WriteError, origin};

/// What a controller remembers about one SigningKey. It is never stored: a new leader starts with
/// none, and learns it again.
#[derive(Debug, Default)]
pub struct Carried {
    /// Why each output's last write failed.
    pub(super) refusals: BTreeMap<Target, Refusal>,
    /// The resource version of a keyring that no output was ahead of. If an output gets ahead of that
    /// same version later, the output was edited, and the keyring was not restored from a backup.
    pub(super) trusted_keyring: Option<String>,
    /// When a revoked key was last taken out of an output during a stall.
    pub(super) revoked_in_stall_at: Option<Timestamp>,
    /// What the signer Secret and the source set held when both were last seen to be current.
    published: Option<Fingerprints>,
    /// Whether the last status met a conflict, which means that the cached SigningKey is stale.
    status_conflicted: bool,
    pub(super) pass: Box<PassState>,
}

/// The part that lasts until the status is written.
#[derive(Debug, Default)]
pub(super) struct PassState {
    starts_live: bool,
    /// How many snapshots have been read.
    pub rounds: usize,
    /// Keys that were generated, and have not been written anywhere.
    pub unused_keys: Vec<NewKey>,
    /// Of every key whose material the controller holds.
    pub certificates: Certificates,
    pub round: Round,
}

/// The part that lasts until the next snapshot.
#[derive(Debug, Default)]
pub(super) struct Round {
    pub imported_key: Option<Result<NewKey, String>>,
    pub signer_key: Option<NewKey>,
    pub has_renewed_certificates: bool,
    /// Why a key could not be made, certified or rendered.
    pub failure: Option<String>,
    pub saved: Option<(Arc<Draft>, Result<(), WriteError>)>,
    pub rendering: Option<Rendering>,
    /// The outputs that this round is done with.
    pub attempts: BTreeMap<Target, Attempt>,
    /// The outputs that began or ceased to refuse writes, which the rules have yet to take into account.
    pub changed_refusals: BTreeSet<Target>,
    pub pod_results: BTreeMap<PodWrite, Result<(), Obstacle>>,
}

#[derive(Debug)]
pub(super) struct Rendering {
    pub desired: Arc<Desired>,
    pub fingerprints: Fingerprints,
    /// The outputs that are not as desired, and what each needs.
    pub differences: BTreeMap<Target, Action>,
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

    pub fn was_refused(&self, target: &Target) -> bool {
        self.attempts.get(target) == Some(&Attempt::Refused)
    }
}

impl Carried {
    /// How a pass must read its first snapshot: live after a conflict over the status or a late retry.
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
            Outcome::Read(snapshot) => self.read(snapshot),
            Outcome::Key(source, key) => self.got_key(source, key),
            Outcome::Certificates(Ok(renewed)) => {
                round.has_renewed_certificates = true;
                self.pass.certificates.extend(renewed);
            }
            Outcome::Saved(draft, result) => return self.saved(draft, result),
            Outcome::Rendered(snapshot, desired, Ok(fingerprints)) => {
                self.rendered(snapshot, desired, fingerprints);
            }
            Outcome::Certificates(Err(cause)) | Outcome::Rendered(.., Err(cause)) => {
                round.failure = Some(cause);
            }
            Outcome::Wrote(write, result) => return self.wrote(write, result, now),
            Outcome::Retrying(write) => {
                round.attempts.insert(write.target, Attempt::Unfinished);
            }
            Outcome::UpdatedPod(write, result) => {
                round.pod_results.insert(write, result);
            }
            Outcome::Reported { had_conflict } => {
                self.status_conflicted = had_conflict;
                *self.pass = PassState::default();
            }
        }
        Vec::new()
    }

    fn read(&mut self, snapshot: &Snapshot) {
        self.pass.rounds += 1;
        self.pass.round = Round::default();
        if let Some(stored) = &snapshot.keyring
            && let KeyringContent::Readable(keyring, certificates) = &stored.content
        {
            self.pass.certificates.extend(certificates.clone());
            if origin::output_ahead_of(keyring, snapshot).is_none() {
                self.trusted_keyring = Some(stored.version.clone());
            }
        }
    }

    fn got_key(&mut self, source: KeySource, key: Result<NewKey, String>) {
        let PassState { unused_keys, certificates, round, .. } = &mut *self.pass;
        certificates.extend(key.iter().map(|key| (key.id.thumbprint.clone(), key.certificate)));
        match (source, key) {
            (KeySource::Import, key) => round.imported_key = Some(key),
            (KeySource::Signer, Ok(key)) => round.signer_key = Some(key),
            (KeySource::Generate(..), Ok(key)) => unused_keys.push(key),
            (_, Err(cause)) => round.failure = Some(cause),
        }
    }

    fn saved(&mut self, draft: Arc<Draft>, result: Result<String, WriteError>) -> Vec<Event> {
        // Even a write that failed may have stored these keys, so they must not be used again.
        self.pass.unused_keys.clear();
        let mut events = Vec::new();
        if let Ok(version) = &result {
            self.trusted_keyring = Some(version.clone());
            events.clone_from(&draft.events);
        }
        self.pass.round.saved = Some((draft, result.map(drop)));
        events
    }

    fn rendered(&mut self, snapshot: &Snapshot, desired: Arc<Desired>, fingerprints: Fingerprints) {
        let differences = desired.differences(snapshot, &fingerprints);
        let Round { attempts, changed_refusals, .. } = &mut self.pass.round;
        let is_over = |target: &Target, _: &mut Refusal| {
            !differences.contains_key(target) && !attempts.contains_key(target)
        };
        changed_refusals.extend(self.refusals.extract_if(.., is_over).map(|(target, _)| target));
        for target in differences.keys() {
            if snapshot.found(target).is_some_and(|found| !found.is_ours) {
                self.refused(target.clone(), Refusal::NameTaken);
            }
        }

        let has_keyring = desired.draft().is_some();
        let was_published = has_keyring && self.published == Some(fingerprints);
        if has_keyring && differences.keys().all(|target| snapshot.is_copy(target)) {
            self.published = Some(fingerprints);
        }
        self.pass.round.rendering =
            Some(Rendering { desired, fingerprints, differences, was_published });
    }

    fn wrote(
        &mut self,
        write: Write,
        result: Result<(), WriteError>,
        now: Timestamp,
    ) -> Vec<Event> {
        let Write { target, action, .. } = write;
        let round = &mut self.pass.round;
        let is_stalled = round.rendering.as_ref().is_some_and(|it| it.desired.draft().is_none());
        // An emergency key may now be in this output, whatever the reply says.
        if is_stalled {
            self.pass.unused_keys.clear();
        }
        let mut events = Vec::new();
        match result {
            Ok(()) => {
                if is_stalled {
                    let is_first = !round.attempts.values().any(|it| *it == Attempt::Written);
                    events.extend(is_first.then_some(Event::RevokedInStall));
                    self.revoked_in_stall_at = Some(now);
                }
                events.extend((action == Action::Repair).then(|| Event::Repaired(target.clone())));
                self.refusals.remove(&target);
                round.attempts.insert(target, Attempt::Written);
            }
            Err(WriteError::Conflict) => {
                round.attempts.insert(target, Attempt::Conflicted);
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
}
