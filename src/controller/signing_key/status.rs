//! The last step of a pass: writing its status and its warnings, and choosing when to look again.

use std::{sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{Resource, api::PostParams};

use super::messages::{self, NAMED};
use super::{pass::Pass, watches::slim};
use crate::api::conditions::{Finding, Health, time};
use crate::api::names::{annotation, annotation_of};
use crate::api::signing_key_status::{CopiesStatus, CopyFailure, HoldStatus, KeyStatus};
use crate::api::signing_key_status::{Phase, RefreshStatus};
use crate::api::{ObjectKey, SigningKey, SigningKeyStatus};
use crate::rotation::{self, Carried, Copies, Key, Keyring, Outcome, RefreshProgress};
use crate::rotation::{Report, Summary, Target};
use crate::runtime::{Requeue, explain, is_conflict};

/// Timers stand still while a machine sleeps, and do not follow a clock that is set.
const LONGEST_SLEEP: Duration = Duration::from_hours(6);

impl Pass<'_> {
    pub async fn report(&self, carried: &mut Carried, report: Report) -> Requeue {
        let Report { health, summary, wake_at, needs_retry } = report;
        let holds = summary.iter().flat_map(|summary| &summary.holds);
        let holds: Vec<_> = holds.map(|hold| messages::problem(hold, self.key)).collect();
        // A revocation of these keys would need new ones at once.
        if summary.as_ref().is_some_and(|summary| summary.draft.is_some()) {
            self.shared.generator.stock(self.resource.spec.key_kind());
        }
        let status = summary.map(|summary| self.status(summary, &health, &holds));
        let health = messages::health(&health, self.key);
        let is_written = self.deliver(carried, status, &health, &holds).await;

        let until =
            |at: Timestamp| at.duration_since(Timestamp::now()).try_into().unwrap_or_default();
        let sleep = wake_at.map_or(LONGEST_SLEEP, until).min(LONGEST_SLEEP);
        if needs_retry || !is_written {
            Requeue::BackoffWithin(sleep)
        } else {
            Requeue::After(sleep)
        }
    }

    pub async fn report_read_failure(&self, carried: &mut Carried, error: &kube::Error) -> Requeue {
        self.deliver(carried, None, &Health::Failing(messages::read_failed(error)), &[]).await;
        Requeue::Backoff
    }

    /// All but the conditions.
    fn status(
        &self,
        summary: Summary,
        health: &rotation::Health,
        holds: &[Finding],
    ) -> SigningKeyStatus {
        let mut status = SigningKeyStatus {
            active_kid: summary.active_kid,
            revoked: summary.revoked,
            holds: holds.iter().map(hold).collect(),
            copies: Some(copies(&summary.copies, self.key)),
            refresh: summary.refresh.map(refresh),
            recover_with: summary.recover_with,
            ..SigningKeyStatus::default()
        };
        if let Some(draft) = summary.draft {
            let (keyring, schedule) = (&draft.keyring, &draft.schedule);
            let request = |name| annotation_of(&self.resource.metadata, name).map(str::to_owned);
            status.next_rotation = schedule.next_rotation.map(deadline);
            status.waiting_for = Some(messages::awaited(schedule.awaiting, keyring, holds));
            status.keys = keys(keyring);
            status.last_handled_rotate = request(annotation::ROTATE);
            status.rotation_requested = keyring.requested.is_some();
            status.last_handled_refresh = request(annotation::REFRESH);
        } else if let rotation::Health::Stalled(problem) = health {
            let reason = messages::problem(problem, self.key).reason;
            status.waiting_for = Some(format!("someone to end the stall ({reason})"));
        }
        status
    }

    /// Returns whether the status is stored. Without a new one, only the conditions change.
    async fn deliver(
        &self,
        carried: &mut Carried,
        status: Option<SigningKeyStatus>,
        health: &Health,
        holds: &[Finding],
    ) -> bool {
        let previous = self.resource.status.clone().unwrap_or_default();
        let mut status = status.unwrap_or_else(|| previous.clone());
        let generation = self.resource.metadata.generation;
        status.observed_generation = generation;
        status.conditions = health.conditions(&previous.conditions, generation, Timestamp::now());
        let written = if status == previous { Ok(()) } else { self.write_status(status).await };
        let had_conflict = written.as_ref().is_err_and(is_conflict);
        self.fold(carried, Outcome::Reported { had_conflict });
        if let Some(error) = written.as_ref().err().filter(|_| !had_conflict) {
            tracing::warn!(key = %self.key, cause = explain(error), "cannot write the status");
        }

        let trouble = health.trouble().filter(|trouble| !holds.contains(trouble));
        for finding in trouble.into_iter().chain(holds).filter(|new| !mentions(&previous, new)) {
            // Until the status has it, the next pass would post the same event again.
            if written.is_ok() {
                self.shared.events.warning(&self.resource.object_ref(&()), finding);
            } else {
                tracing::warn!(key = %self.key, reason = %finding.reason, "{}", finding.message);
            }
        }
        written.is_ok()
    }

    async fn write_status(&self, status: SigningKeyStatus) -> kube::Result<()> {
        let resource = SigningKey { status: Some(status), ..SigningKey::clone(&self.resource) };
        let api = self.api::<SigningKey>();
        let stored = api.replace_status(&self.key.name, &PostParams::default(), &resource).await?;
        let stored = Arc::new(slim(stored));
        self.shared.watches.keys.record(&stored.metadata, stored.clone());
        self.shared.issuers.key_changed(self.key);
        Ok(())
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

fn copies(copies: &Copies, key: &ObjectKey) -> CopiesStatus {
    let failures = copies.refusals.iter().take(NAMED).map(|(namespace, refusal)| CopyFailure {
        namespace: namespace.clone(),
        message: messages::refused(&Target::Set(namespace.clone()), refusal, key).message,
    });
    CopiesStatus {
        wanted: count(copies.wanted),
        current: count(copies.current),
        stale: count(copies.stale),
        failures: failures.collect(),
    }
}

fn refresh(progress: RefreshProgress) -> RefreshStatus {
    let unreachable = progress.unreachable.iter();
    let mut failures: Vec<_> =
        unreachable.map(|(pod, why)| messages::unreachable(pod, why)).collect();
    failures.sort();
    failures.truncate(NAMED);
    RefreshStatus {
        started_at: progress.started_at.map(time),
        restarting: count(progress.restarting),
        unreachable: count(progress.unreachable.len()),
        failures,
    }
}

fn hold(hold: &Finding) -> HoldStatus {
    HoldStatus { reason: hold.reason.to_string(), message: hold.message.clone() }
}

fn mentions(status: &SigningKeyStatus, finding: &Finding) -> bool {
    let conditions = status.conditions.iter().map(|condition| &condition.reason);
    let mut reasons = conditions.chain(status.holds.iter().map(|hold| &hold.reason));
    reasons.any(|reason| *reason == finding.reason.to_string())
}

fn count(count: usize) -> i32 {
    count.try_into().unwrap_or(i32::MAX)
}

/// Rounded up, where other times are rounded down.
fn deadline(at: Timestamp) -> Time {
    time(at.checked_add(SignedDuration::from_nanos(999_999_999)).unwrap_or(at))
}
