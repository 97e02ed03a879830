//! The controller's metrics. Those of each resource are worked out from its status at each scrape.

mod keys;
mod mirrors;

use std::{borrow::Cow, collections::BTreeSet, fmt, sync::Arc};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::metrics::{MetricType, counter::Counter, family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;

use super::token_issuer::Issuers;
use crate::api::conditions::{self, STALLED};
use crate::api::signing_key_status::{FindingStatus, RefreshStatus};
use crate::api::{KeyMirror, ObjectKey, SigningKey};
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
        mirrors: Arc<Cache<KeyMirror>>,
        issuers: Arc<Issuers>,
    ) {
        registry.register("leader", "Whether this controller does the work", self.leader.clone());
        registry.register("reconciles", "Passes over a SigningKey", self.reconciles.clone());
        let leader = self.leader.clone();
        registry.register_collector(Box::new(StatusGauges { keys, mirrors, issuers, leader }));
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

struct StatusGauges {
    keys: Arc<Cache<SigningKey>>,
    mirrors: Arc<Cache<KeyMirror>>,
    issuers: Arc<Issuers>,
    leader: Gauge,
}

/// The values of one gauge for one resource, each with a `reason` label or without.
type Reading<'a> = Vec<(Option<&'a str>, i64)>;
/// Its name, its help, and how to read it.
type StatusGauge<Spec, Status> =
    (&'static str, &'static str, for<'a> fn(&Spec, &'a Status) -> Reading<'a>);

fn by_reason(findings: &[FindingStatus]) -> Reading<'_> {
    let reasons: BTreeSet<_> = findings.iter().map(|finding| &*finding.reason).collect();
    reasons.into_iter().map(|reason| (Some(reason), 1)).collect()
}

fn stalled(conditions: &[Condition]) -> Reading<'_> {
    let stalled = conditions::find(conditions, STALLED);
    stalled.map(|stalled| (Some(stalled.reason.as_str()), 1)).into_iter().collect()
}

/// `others` and the pods that a refresh has yet to reach.
fn holders(others: usize, refresh: Option<&RefreshStatus>) -> Reading<'static> {
    let pods = refresh.map_or(0, |it| i64::from(it.restarting) + i64::from(it.unreachable));
    vec![(None, pods.saturating_add_unsigned(others as u64))]
}

impl Collector for StatusGauges {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        // A standby reports no resources, or every series would appear twice.
        let is_leading = self.leader.get() == 1;
        let (keys, mirrors) =
            if is_leading { (self.keys.all(), self.mirrors.all()) } else { Default::default() };
        let keys = keys.iter().map(|(key, resource)| {
            let mut status = resource.status.as_ref().map_or_else(Cow::default, Cow::Borrowed);
            for warning in self.issuers.warnings_for(key) {
                status.to_mut().warnings.push(warning);
            }
            (key, &resource.spec, status)
        });
        let mirrors = mirrors.iter().map(|(key, resource)| {
            (key, &resource.spec, resource.status.as_ref().map_or_else(Cow::default, Cow::Borrowed))
        });
        encode(&mut encoder, &keys::GAUGES, &keys.collect::<Vec<_>>())?;
        encode(&mut encoder, &mirrors::GAUGES, &mirrors.collect::<Vec<_>>())
    }
}

fn encode<Spec, Status: Clone>(
    encoder: &mut DescriptorEncoder,
    gauges: &[StatusGauge<Spec, Status>],
    resources: &[(&ObjectKey, &Spec, Cow<Status>)],
) -> fmt::Result {
    // Label values are not escaped, and anyone who can write a status can choose its reasons.
    let is_code = |reason: &&str| reason.bytes().all(|byte| byte.is_ascii_alphanumeric());
    for (name, help, read) in gauges {
        let mut gauge = encoder.encode_descriptor(name, help, None, MetricType::Gauge)?;
        for (key, spec, status) in resources {
            for (reason, value) in read(spec, status) {
                let mut labels = vec![("namespace", &*key.namespace), ("name", &*key.name)];
                labels.extend(reason.filter(is_code).map(|reason| ("reason", reason)));
                gauge.encode_family(&labels)?.encode_gauge(&value)?;
            }
        }
    }
    Ok(())
}

impl fmt::Debug for StatusGauges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StatusGauges").finish_non_exhaustive()
    }
}
