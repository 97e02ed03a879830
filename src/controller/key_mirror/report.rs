//! The last step of a pass: a KeyMirror's status, and when to look again.

use std::sync::Arc;

use itertools::Itertools as _;
use jiff::Timestamp;

use super::{reconcile::Pass, slim};
use crate::api::conditions::{Finding, Health, Reason, time};
use crate::api::key_mirror::MirroredKeyStatus;
use crate::api::signing_key_status::FindingStatus;
use crate::api::{KeyMirror, KeyMirrorStatus};
use crate::controller::messages::{self, NAMED};
use crate::controller::status::{LONGEST_SLEEP, copies, lingering, news, refresh};
use crate::controller::writer::Running;
use crate::rotation::{self, Carried, Delivery, Outcome, Problem, Report, Summary};
use crate::runtime::Requeue;

impl Pass<'_> {
    pub async fn report(
        &self,
        carried: &mut Carried,
        running: &mut Running,
        report: Report,
    ) -> Requeue {
        let Report { health, summary, needs_retry, .. } = report;
        let warnings = summary.iter().flat_map(|summary| &summary.warnings);
        let warnings = warnings.map(|it| messages::warning(it, self.writer.owner));
        let warnings: Vec<_> = warnings.chain(self.damaged_key()).collect();
        let has_summary = summary.is_some();
        let status =
            summary.map_or_else(|| unproven(self.previous()), |it| self.status_of(it, &warnings));
        // With nothing to mirror, it is the source's next answer that starts a pass.
        let awaits_source = self.latest.failure.is_some()
            && health == rotation::Health::Failing(Problem::NothingToMirror);
        let health = self.health(&health);
        let is_stored =
            self.deliver(carried, running, status, has_summary, &health, &warnings).await;
        match is_stored && (awaits_source || !needs_retry) {
            true => Requeue::After(LONGEST_SLEEP),
            false => Requeue::Backoff,
        }
    }

    pub async fn report_read_failure(
        &self,
        carried: &mut Carried,
        running: &mut Running,
        error: &kube::Error,
    ) -> Requeue {
        let health = Health::Failing(messages::read_failed(error));
        // The source may have removed a key that the copies still have.
        let status = KeyMirrorStatus { settled: false, ..self.previous() };
        self.deliver(carried, running, status, false, &health, &[]).await;
        Requeue::Backoff
    }

    /// A source that fails is named before anything but trouble with the source set itself.
    fn health(&self, of_sets: &rotation::Health) -> Health {
        let usage = format!("Verify with ConfigMap {}", self.writer.owner.key_set_name());
        let health = messages::health(of_sets, usage, self.writer.owner);
        let Some((_, fault)) = &self.latest.failure else { return health };
        let with = |rest: &str| Finding::new(fault.reason, format!("{}. {rest}", fault.cause));
        let (ready, cause) = match health {
            Health::Ready(ready) | Health::Degraded { ready, .. } => {
                (Some(ready), with("The last good keys stay published"))
            }
            _ if *of_sets != rotation::Health::Failing(Problem::NothingToMirror) => return health,
            Health::Failing(nothing) if !self.previous().keys.is_empty() => {
                (None, with(&nothing.message))
            }
            _ => (None, fault.finding()),
        };
        match ready {
            _ if matches!(fault.reason, Reason::UrlNotGranted | Reason::InvalidSpec) => {
                Health::Stalled(cause)
            }
            Some(ready) => Health::Degraded { ready, cause },
            None => Health::Failing(cause),
        }
    }

    fn damaged_key(&self) -> Option<Finding> {
        let (place, why) = self.published.as_ref()?.damaged()?;
        let message = format!(
            "key {place} of the source is left out, so its tokens are rejected. Tell the source's owner: {why}"
        );
        Some(Finding::new(Reason::DamagedKey, message))
    }

    fn previous(&self) -> KeyMirrorStatus {
        self.resource.status.clone().unwrap_or_default()
    }

    fn status_of(&self, summary: Summary, warnings: &[Finding]) -> KeyMirrorStatus {
        let (key, previous) = (self.writer.owner, self.previous());
        let (mirrored, published) = (summary.memo.mirrored.as_ref(), self.published.as_deref());
        let keys =
            mirrored.iter().flat_map(|it| &it.keys).zip(published.iter().flat_map(|it| &it.keys));
        let keys = keys.map(|(key, parsed)| MirroredKeyStatus {
            kid: key.id.kid.clone(),
            thumbprint: key.id.thumbprint.clone(),
            algorithm: parsed.algorithm.map(|algorithm| algorithm.to_string()),
            confirmed: key.confirmed_from.is_some(),
        });
        let skipped = published.iter().flat_map(|it| &it.skipped).take(NAMED);
        let handled = self.request.clone().filter(|_| summary.has_handled_refresh);
        KeyMirrorStatus {
            keys: keys.collect(),
            skipped: skipped
                .map(|(place, why)| format!("key {place} of the source: {why}"))
                .collect(),
            last_change: mirrored
                .and_then(|it| Timestamp::from_millisecond(it.revision.try_into().ok()?).ok())
                .map(time),
            revision: mirrored.map(|it| it.revision.to_string()),
            settled: mirrored.is_some_and(|it| it.is_settled),
            lingering: lingering(&summary.lingering, key),
            warnings: warnings.iter().map(FindingStatus::from).collect(),
            copies: Some(copies(&summary.copies, key)),
            last_handled_refresh: handled.or(previous.last_handled_refresh),
            refresh: summary.refresh.map(refresh),
            memo: serde_json::to_string(&summary.memo).ok(),
            ..KeyMirrorStatus::default()
        }
    }

    /// Returns whether the status is stored.
    async fn deliver(
        &self,
        carried: &mut Carried,
        running: &mut Running,
        mut status: KeyMirrorStatus,
        has_summary: bool,
        health: &Health,
        warnings: &[Finding],
    ) -> bool {
        let previous = self.previous();
        let generation = self.resource.metadata.generation;
        status.observed_generation = generation;
        status.confirm_url = Some(self.mirrors.urls.confirm_url(self.writer.owner));
        status.lease_namespace.clone_from(&self.writer.shared.lease_namespace);
        // A healthy mirror writes no status, so a new leader knows only when the keys last changed.
        let last_good = self.latest.good.as_ref().map(|(at, _)| time(*at));
        let last_good = last_good.max(previous.stale_since.clone()).max(status.last_change.clone());
        status.stale_since = last_good.filter(|_| self.latest.failure.is_some());
        status.conditions.clear();
        let lasting_part = format!("{status:?} {health:?}");
        status.conditions = health.conditions(&previous.conditions, generation, Timestamp::now());

        let findings = health.trouble().into_iter().chain(warnings);
        let news = news(findings, &previous.conditions, previous.warnings.iter());
        let delivery = match status == previous {
            true => Delivery::Stored,
            false => {
                let on_stored = self.on_stored(change_of_keys(&previous, &status));
                let resource =
                    KeyMirror { status: Some(status), ..KeyMirror::clone(&self.resource) };
                self.writer.write_status(resource, lasting_part, news, on_stored, running).await
            }
        };
        let is_stored = delivery == Delivery::Stored;
        let of_summary = if is_stored && !has_summary { Delivery::NotStored } else { delivery };
        self.writer.fold(carried, [Outcome::Reported(of_summary)]);
        is_stored
    }

    fn on_stored(&self, event: Option<Finding>) -> impl FnOnce(KeyMirror) + use<> {
        let (cache, events) = (self.mirrors.cache.clone(), self.writer.shared.events.clone());
        let about = self.writer.about.clone();
        move |stored| {
            let stored = Arc::new(slim(stored));
            cache.record(&stored.metadata, stored.clone());
            event.inspect(|event| events.normal(&about, event));
        }
    }
}

/// While the sets are not being looked after, nothing can be promised about them.
fn unproven(mut status: KeyMirrorStatus) -> KeyMirrorStatus {
    status.keys.iter_mut().for_each(|key| key.confirmed = false);
    KeyMirrorStatus { settled: false, ..status }
}

fn change_of_keys(old: &KeyMirrorStatus, new: &KeyMirrorStatus) -> Option<Finding> {
    let only_in = |verb, one: &KeyMirrorStatus, other: &KeyMirrorStatus| {
        let keys = one.keys.iter().filter(|key| other.keys.iter().all(|it| it.id() != key.id()));
        let kids = keys.map(|key| format!("{:?}", key.kid)).join(", ");
        (!kids.is_empty()).then(|| format!("{verb} {kids}"))
    };
    let changes = [only_in("Added", new, old), only_in("Removed", old, new)];
    let message = changes.into_iter().flatten().join(". ");
    (!message.is_empty()).then(|| Finding::new(Reason::KeysChanged, message))
}
