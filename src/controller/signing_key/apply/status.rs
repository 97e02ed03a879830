//! The last step of a pass: its status, its warnings, and when to look again.

use std::{sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{Resource, api::PostParams};

use super::pods::Reached;
use crate::api::conditions::{Finding, Health, time};
use crate::api::names::{annotation, annotation_of};
use crate::api::signing_key_status::{CopiesStatus, HoldStatus, KeyStatus, Phase, RefreshStatus};
use crate::api::{SigningKey, SigningKeyStatus};
use crate::controller::signing_key::gather::seen::Seen;
use crate::controller::signing_key::halt::Stall;
use crate::controller::signing_key::pass::Pass;
use crate::controller::signing_key::watches::slim;
use crate::controller::signing_key::words;
use crate::rotation::{Key, Keyring, Outlook, Vault};
use crate::runtime::Requeue;
use crate::runtime::{explain, is_conflict};

/// Timers stand still while a machine sleeps, and do not follow a clock that is set.
const LONGEST_SLEEP: Duration = Duration::from_hours(6);

pub struct Report {
    status: SigningKeyStatus,
    health: Health,
    holds: Vec<Finding>,
    wake_at: Option<Timestamp>,
    pub needs_retry: bool,
}

impl Pass {
    pub fn settled(
        &self,
        seen: &Seen,
        vault: &Vault,
        outlook: &Outlook,
        copies: CopiesStatus,
        pods: &Reached,
    ) -> Report {
        let (keyring, fault) = (&vault.keyring, seen.inputs.fault());
        let in_words = |hold| words::hold(hold, fault.as_ref(), &pods.unrollable);
        let holds: Vec<_> = outlook.holds.iter().map(in_words).collect();
        let refusal = self.memory.lock().home_refusal(&self.key).cloned();
        let needs_retry =
            refusal.is_some() || fault.is_some() || pods.needs_retry || !copies.failures.is_empty();
        let ready = words::published(&self.key);
        let health = match (refusal, seen.audience.fault.clone()) {
            (Some(cause), _) if cause.reason == words::NAME_TAKEN => Health::Stalled(cause),
            (Some(cause), _) => Health::Failing(cause),
            (None, Some(cause)) => Health::Stalled(cause),
            (None, None) => {
                match holds.first().cloned().or(fault).or(words::copy_failed(&copies)) {
                    Some(cause) => Health::Degraded { ready, cause },
                    None => Health::Ready(ready),
                }
            }
        };
        let request = |name| annotation_of(&self.resource.metadata, name).map(str::to_owned);
        let status = SigningKeyStatus {
            active_kid: Some(keyring.active.key.id.kid.clone()),
            next_rotation: outlook.next_rotation.map(deadline),
            waiting_for: Some(words::awaited(outlook.awaiting, keyring, &holds)),
            keys: keys(keyring),
            revoked: self.revoked(seen, keyring.revoked.iter().map(|key| &key.kid)),
            holds: holds.iter().map(hold_status).collect(),
            copies: Some(copies),
            last_handled_rotate: request(annotation::ROTATE),
            rotation_requested: keyring.requested.is_some(),
            last_handled_refresh: request(annotation::REFRESH),
            refresh: keyring.refresh.map(|_| refresh(pods)),
            ..SigningKeyStatus::default()
        };
        // An expired CA is to be reported when it expires.
        let expiries = vault.keys().map(|(_, material)| material.chain.not_after());
        let wake_at = expiries.filter(|at| *at > Timestamp::now()).chain(outlook.wake_at).min();
        Report { status, health, holds, wake_at, needs_retry }
    }

    pub fn stalled(
        &self,
        seen: &Seen,
        stall: Stall,
        copies: CopiesStatus,
        pods: &Reached,
    ) -> Report {
        let signing = seen.own_signer().and_then(|signer| signer.key_id());
        let status = SigningKeyStatus {
            active_kid: signing.map(|key| key.kid.clone()),
            waiting_for: Some(format!("someone to end the stall ({})", stall.cause.reason)),
            revoked: self.revoked(seen, [].iter()),
            copies: Some(copies),
            refresh: pods.refresh_started.map(|_| refresh(pods)),
            recover_with: stall.recover_with,
            ..SigningKeyStatus::default()
        };
        // No watch shows the end of an object that is in the way, or of a refusal.
        let memory = self.memory.lock();
        let is_refused = memory.signer_refusal.is_some() || !memory.refusals.is_empty();
        let needs_retry = status.recover_with.is_none() || pods.needs_retry || is_refused;
        let health = Health::Stalled(stall.cause);
        Report { status, health, holds: Vec::new(), wake_at: None, needs_retry }
    }

    /// All but the conditions stays as it was last known.
    pub fn failed(&self, cause: Finding) -> Report {
        let status = self.resource.status.clone().unwrap_or_default();
        let health = Health::Failing(cause);
        Report { status, health, holds: Vec::new(), wake_at: None, needs_retry: true }
    }

    pub async fn deliver(&self, report: Report) -> Requeue {
        let Report { mut status, health, holds, wake_at, needs_retry } = report;
        let previous = self.resource.status.clone().unwrap_or_default();
        let (generation, now) = (self.resource.metadata.generation, Timestamp::now());
        status.observed_generation = generation;
        status.conditions = health.conditions(&previous.conditions, generation, now);
        let is_written = status == previous || self.write_status(status).await;

        let trouble = health.trouble().filter(|trouble| !holds.contains(trouble));
        for finding in trouble.into_iter().chain(&holds).filter(|new| !tells_of(&previous, new)) {
            if is_written {
                self.keys.events.warning(&self.resource.object_ref(&()), finding);
            } else {
                tracing::warn!(key = %self.key, reason = finding.reason, "{}", finding.message);
            }
        }
        let until = |at: Timestamp| at.duration_since(now).try_into().unwrap_or_default();
        let sleep = wake_at.map_or(LONGEST_SLEEP, until).min(LONGEST_SLEEP);
        if needs_retry || !is_written {
            Requeue::BackoffWithin(sleep)
        } else {
            Requeue::After(sleep)
        }
    }

    async fn write_status(&self, status: SigningKeyStatus) -> bool {
        let resource = SigningKey { status: Some(status), ..SigningKey::clone(&self.resource) };
        let api = self.api::<SigningKey>();
        match api.replace_status(&self.key.name, &PostParams::default(), &resource).await {
            Ok(stored) => {
                let stored = Arc::new(slim(stored));
                self.keys.watches.keys.record(&stored.metadata, stored.clone());
                self.keys.issuers.key_changed(&self.key);
                return true;
            }
            Err(error) if is_conflict(&error) => self.memory.lock().wants_proof = true,
            Err(error) => {
                tracing::warn!(key = %self.key, cause = explain(&error), "cannot write the status");
            }
        }
        false
    }

    /// The revoked kids that have left the signer Secret and the source set.
    fn revoked<'a>(
        &'a self,
        seen: &Seen,
        on_record: impl Iterator<Item = &'a String>,
    ) -> Vec<String> {
        let lingers = |kid: &String| {
            seen.home_outputs().any(|output| output.keys.iter().any(|key| key.kid == *kid))
        };
        let all = on_record.chain(&self.resource.spec.revoked).filter(|kid| !lingers(kid));
        let mut listed = std::collections::HashSet::new();
        all.filter(|kid| listed.insert(*kid)).cloned().collect()
    }
}

fn keys(keyring: &Keyring) -> Vec<KeyStatus> {
    let status = |key: &Key, phase| KeyStatus {
        kid: key.id.kid.clone(),
        phase,
        algorithm: key.kind.algorithm.to_string(),
        created_at: time(key.created_at),
        announced_at: None,
        activated_at: None,
        replaced_at: None,
        retires_at: None,
    };
    let retiring = keyring.retiring.iter().map(|old| KeyStatus {
        activated_at: Some(time(old.activated_at)),
        replaced_at: old.handover.replaced_at().map(time),
        retires_at: old.retires_at().map(deadline),
        ..status(&old.key, Phase::Retiring)
    });
    let Keyring { active, next, .. } = keyring;
    let activated_at = Some(time(active.activated_at));
    let active = KeyStatus { activated_at, ..status(&active.key, Phase::Active) };
    let next =
        KeyStatus { announced_at: next.announced_at.map(time), ..status(&next.key, Phase::Next) };
    retiring.chain([active, next]).collect()
}

fn refresh(pods: &Reached) -> RefreshStatus {
    RefreshStatus {
        started_at: pods.refresh_started.map(time),
        restarting: words::count(pods.restarting),
        unreachable: words::count(pods.unreachable.len()),
        failures: pods.unreachable.iter().take(words::NAMED).cloned().collect(),
    }
}

fn hold_status(hold: &Finding) -> HoldStatus {
    HoldStatus { reason: hold.reason.to_owned(), message: hold.message.clone() }
}

fn tells_of(status: &SigningKeyStatus, finding: &Finding) -> bool {
    let conditions = status.conditions.iter().map(|condition| &condition.reason);
    conditions
        .chain(status.holds.iter().map(|hold| &hold.reason))
        .any(|told| told == finding.reason)
}

/// Rounded up, where other times are rounded down.
fn deadline(at: Timestamp) -> Time {
    time(at.checked_add(SignedDuration::from_nanos(999_999_999)).unwrap_or(at))
}
