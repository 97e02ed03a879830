//! The last step of a pass: writing its status and its warnings, and choosing when to look again.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use kube::{Resource, api::PostParams};

use super::status::{Findings, status_of};
use super::{messages, pass::Pass, watches::slim};
use crate::api::conditions::{Finding, Health};
use crate::api::{SigningKey, SigningKeyStatus};
use crate::rotation::{Carried, Delivery, Outcome, Report};
use crate::runtime::{Requeue, explain, is_conflict};

/// Timers stand still while a machine sleeps, and do not follow a clock that is set.
const LONGEST_SLEEP: Duration = Duration::from_hours(6);

impl Pass<'_> {
    pub async fn report(&self, carried: &mut Carried, report: Report) -> Requeue {
        let Report { health, summary, wake_at, needs_retry } = report;
        let findings = summary.as_ref().map(|it| Findings::of(it, self.key)).unwrap_or_default();
        // A revocation of these keys would need new ones at once.
        if summary.is_some() {
            self.shared.generator.stock(self.resource.spec.key_kind());
        }
        let status = summary.map(|it| status_of(&self.resource, it, &health, &findings));
        let health = messages::health(&health, self.key);
        let is_written = self.deliver(carried, status, &health, &findings).await;

        let sleep = wake_at.map_or(LONGEST_SLEEP, time_until).min(LONGEST_SLEEP);
        if needs_retry || !is_written {
            Requeue::BackoffWithin(sleep)
        } else {
            Requeue::After(sleep)
        }
    }

    pub async fn report_read_failure(&self, carried: &mut Carried, error: &kube::Error) -> Requeue {
        let health = Health::Failing(messages::read_failed(error));
        self.deliver(carried, None, &health, &Findings::default()).await;
        Requeue::Backoff
    }

    pub fn postpone_report(&self, carried: &mut Carried, until: Timestamp) -> Requeue {
        self.fold(carried, [Outcome::Postponed]);
        Requeue::After(time_until(until))
    }

    /// Returns whether the status is stored. Without a new one, only the conditions change.
    async fn deliver(
        &self,
        carried: &mut Carried,
        status: Option<SigningKeyStatus>,
        health: &Health,
        Findings { holds, warnings }: &Findings,
    ) -> bool {
        let previous = self.resource.status.clone().unwrap_or_default();
        let has_summary = status.is_some();
        let mut status = status.unwrap_or_else(|| previous.clone());
        let generation = self.resource.metadata.generation;
        status.conditions = health.conditions(&previous.conditions, generation, Timestamp::now());
        let written = if status == previous { Ok(()) } else { self.write_status(status).await };
        let delivery = match &written {
            Ok(()) if has_summary => Delivery::Stored,
            Err(error) if is_conflict(error) => Delivery::Conflict,
            _ => Delivery::NotStored,
        };
        self.fold(carried, [Outcome::Reported(delivery)]);
        if let Some(error) = written.as_ref().err().filter(|_| delivery != Delivery::Conflict) {
            tracing::warn!(key = %self.key, cause = explain(error), "cannot write the status");
        }

        let trouble = health.trouble().filter(|trouble| !holds.contains(trouble));
        let findings = trouble.into_iter().chain(holds).chain(warnings);
        for finding in findings.filter(|new| !mentions(&previous, new)) {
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

fn mentions(status: &SigningKeyStatus, finding: &Finding) -> bool {
    let conditions = status.conditions.iter().map(|condition| &condition.reason);
    let mut reasons =
        conditions.chain(status.holds.iter().chain(&status.warnings).map(|it| &it.reason));
    reasons.any(|reason| *reason == finding.reason.to_string())
}

fn time_until(at: Timestamp) -> Duration {
    at.duration_since(Timestamp::now()).try_into().unwrap_or_default()
}
