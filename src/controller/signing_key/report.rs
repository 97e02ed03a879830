//! The last step of a pass: putting its status together, and choosing when to look again.

use jiff::Timestamp;

use super::status::{Findings, status_of};
use super::{pass::Pass, write::Writes};
use crate::api::SigningKeyStatus;
use crate::api::conditions::Health;
use crate::controller::messages;
use crate::controller::status::{LONGEST_SLEEP, news, time_until};
use crate::rotation::{Carried, Delivery, Outcome, Report};
use crate::runtime::Requeue;

impl Pass<'_> {
    pub async fn report(
        &self,
        carried: &mut Carried,
        writes: &mut Writes,
        report: Report,
    ) -> Requeue {
        let Report { health, summary, wake_at, needs_retry, asks_urls_again } = report;
        let refused_metadata = &writes.metadata.refusals;
        let findings = summary.as_ref().map(|it| Findings::of(it, refused_metadata, self.key));
        let findings = findings.unwrap_or_default();
        // A revocation of these keys would need new ones at once.
        if summary.is_some() {
            self.keys.backends.generator.stock(self.resource.spec.key_kind());
        }
        let status = summary
            .map(|it| status_of(&self.resource, it, &health, &findings, &self.keys.backends));
        let (signer, set) = (self.key.signer_name(), self.key.key_set_name());
        let active = status.as_ref().and_then(|status| status.active_key());
        let usage = match active.and_then(|key| key.backend.as_ref()) {
            Some(backend) => {
                format!("Backend {backend} signs, for a TokenIssuer; verify with ConfigMap {set}")
            }
            None => format!("Sign with Secret {signer}; verify with ConfigMap {set}"),
        };
        let health = messages::health(&health, usage, self.key);
        let is_written = self.deliver(carried, writes, status, &health, &findings).await;
        if asks_urls_again {
            self.confirmations.hurry();
        }

        let sleep = wake_at.map_or(LONGEST_SLEEP, time_until).min(LONGEST_SLEEP);
        let sleep = sleep.min(writes.metadata.next_attempt_in.unwrap_or(sleep));
        if needs_retry || !is_written {
            Requeue::BackoffWithin(sleep)
        } else {
            Requeue::After(sleep)
        }
    }

    pub async fn report_read_failure(
        &self,
        carried: &mut Carried,
        writes: &mut Writes,
        error: &kube::Error,
    ) -> Requeue {
        let health = Health::Failing(messages::read_failed(error));
        self.deliver(carried, writes, None, &health, &Findings::default()).await;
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
        writes: &mut Writes,
        status: Option<SigningKeyStatus>,
        health: &Health,
        Findings { holds, warnings }: &Findings,
    ) -> bool {
        let previous = self.resource.status.clone().unwrap_or_default();
        let has_summary = status.is_some();
        let mut status = status.unwrap_or_else(|| previous.clone());
        let generation = self.resource.metadata.generation;
        status.conditions = health.conditions(&previous.conditions, generation, Timestamp::now());
        status.lease_namespace.clone_from(&self.shared.lease_namespace);
        let trouble = health.trouble().filter(|trouble| !holds.contains(trouble));
        let findings = trouble.into_iter().chain(holds).chain(warnings);
        let news =
            news(findings, &previous.conditions, previous.holds.iter().chain(&previous.warnings));
        let delivery = match status == previous {
            true => Delivery::Stored,
            false => self.write_status(status, news, writes).await,
        };
        let is_stored = delivery == Delivery::Stored;
        let of_summary = if is_stored && !has_summary { Delivery::NotStored } else { delivery };
        self.fold(carried, [Outcome::Reported(of_summary)]);
        is_stored
    }
}
