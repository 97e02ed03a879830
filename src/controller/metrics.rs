//! The controller's metrics. Those of each key are worked out from its status at each scrape.

use std::{borrow::Cow, collections::BTreeSet, fmt, sync::Arc};

use jiff::{SignedDuration, Timestamp};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::metrics::{MetricType, counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;

use super::token_issuer::Issuers;
use crate::api::conditions::{self, STALLED};
use crate::api::signing_key_status::{FindingStatus, Phase};
use crate::api::{SigningKey, SigningKeySpec, SigningKeyStatus};
use crate::runtime::{Cache, Requeue};

#[derive(Clone, Default)]
pub struct Metrics {
    leader: Gauge,
    reconciles: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Metrics {
    pub fn register(
        &self,
        registry: &mut Registry,
        keys: Arc<Cache<SigningKey>>,
        issuers: Arc<Issuers>,
    ) {
        registry.register("leader", "Whether this controller does the work", self.leader.clone());
        registry.register("reconciles", "Passes over a SigningKey", self.reconciles.clone());
        let leader = self.leader.clone();
        registry.register_collector(Box::new(KeyGauges { keys, issuers, leader }));
    }

    pub fn set_leading(&self, is_leading: bool) {
        self.leader.set(is_leading.into());
    }

    pub fn count_pass(&self, requeue: Requeue) {
        let result =
            if matches!(requeue, Requeue::Never | Requeue::After(_)) { "ok" } else { "error" };
        self.reconciles.get_or_create(&[("result", result)]).inc();
    }
}

struct KeyGauges {
    keys: Arc<Cache<SigningKey>>,
    issuers: Arc<Issuers>,
    leader: Gauge,
}

/// The values of one gauge for one key, each with a `reason` label or without.
type Reading<'a> = Vec<(Option<&'a str>, i64)>;
type Read = for<'a> fn(&SigningKeySpec, &'a SigningKeyStatus) -> Reading<'a>;

const GAUGES: [(&str, &str, Read); 8] = [
    ("key_ready", "Whether the SigningKey is Ready", |_, status| {
        vec![(None, conditions::is_ready(&status.conditions).into())]
    }),
    ("key_stalled", "1 while the SigningKey needs a person", |_, status| {
        let stalled = conditions::find(&status.conditions, STALLED);
        stalled.map(|stalled| (Some(stalled.reason.as_str()), 1)).into_iter().collect()
    }),
    ("key_age_seconds", "How long the Active key has signed", |_, status| {
        age(status).map(|age| (None, age.as_secs())).into_iter().collect()
    }),
    ("rotation_overdue_seconds", "How late the next rotation is", |spec, status| {
        let planned = status.next_rotation.as_ref().map(|at| Timestamp::now().duration_since(at.0));
        // A hold that delays the announcement moves the planned time too.
        let scheduled = planned.and(age(status)).map(|age| age - spec.rotation.every.into());
        vec![(None, planned.max(scheduled).map_or(0, |late| late.as_secs().max(0)))]
    }),
    ("rotation_held", "1 while a rotation or a retirement is held", |_, status| {
        by_reason(&status.holds)
    }),
    ("key_warning", "1 for each warning", |_, status| by_reason(&status.warnings)),
    ("revoked_key_holders", "Objects and pods that may still hold a revoked key", |_, status| {
        let pods = status.refresh.as_ref().filter(|_| !status.revoked.is_empty());
        let pods = pods.map_or(0, |it| i64::from(it.restarting) + i64::from(it.unreachable));
        vec![(None, pods.saturating_add_unsigned(status.lingering.len() as u64))]
    }),
    ("stale_copies", "Copies of the key set that exist and are not current", |_, status| {
        vec![(None, status.copies.as_ref().map_or(0, |copies| copies.stale.into()))]
    }),
];

fn by_reason(findings: &[FindingStatus]) -> Reading<'_> {
    let reasons: BTreeSet<_> = findings.iter().map(|finding| &*finding.reason).collect();
    reasons.into_iter().map(|reason| (Some(reason), 1)).collect()
}

fn age(status: &SigningKeyStatus) -> Option<SignedDuration> {
    let active = status.keys.iter().find(|key| key.phase == Phase::Active)?;
    Some(Timestamp::now().duration_since(active.activated_at.as_ref()?.0))
}

impl Collector for KeyGauges {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        // A standby reports no keys, or every series would appear twice.
        let keys = if self.leader.get() == 1 { self.keys.all() } else { Vec::new() };
        let mut statuses = Vec::new();
        for (key, resource) in &keys {
            let mut status = resource.status.as_ref().map_or_else(Cow::default, Cow::Borrowed);
            for warning in self.issuers.warnings_for(key) {
                status.to_mut().warnings.push(warning);
            }
            statuses.push(status);
        }
        for (name, help, read) in GAUGES {
            let mut gauge = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
            for ((key, resource), status) in keys.iter().zip(&statuses) {
                // Label values are not escaped, and anyone who can write a status can choose its reasons.
                let is_code =
                    |reason: &&str| reason.bytes().all(|byte| byte.is_ascii_alphanumeric());
                for (reason, value) in read(&resource.spec, status) {
                    let mut labels = vec![("namespace", &*key.namespace), ("name", &*key.name)];
                    labels.extend(reason.filter(is_code).map(|reason| ("reason", reason)));
                    gauge.encode_family(&labels)?.encode_gauge(&value)?;
                }
            }
        }
        Ok(())
    }
}

impl fmt::Debug for KeyGauges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyGauges").finish_non_exhaustive()
    }
}
