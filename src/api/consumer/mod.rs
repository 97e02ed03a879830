//! What a Pod says about the keys that it uses.

mod intake;
mod slim_pod;

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use kube::ResourceExt;
use kube::api::ObjectMeta;
use kube::core::{Expression, Selector, SelectorExt};

use crate::api::ObjectKey;
use crate::api::names::{annotation, annotation_of, label};
use crate::rotation::{Intake, Owner, PodTimes};
use intake::Source;
pub use slim_pod::SlimPod;

/// A pod that takes a key set or a signer Secret, and has not finished.
#[derive(Clone, Debug, PartialEq)]
pub struct Consumer {
    /// The SigningKeys whose key set it takes, and how.
    pub verifies: BTreeMap<ObjectKey, Intake>,
    /// The SigningKeys whose signer Secret it takes, and how.
    pub signs: BTreeMap<ObjectKey, Intake>,
    /// Whether it is labelled as read-once.
    pub may_restart: bool,
    pub is_running: bool,
    pub has_annotations: bool,
    pub node: Option<String>,
    pub times: PodTimes,
    pub owner: Option<Owner>,
}

/// The pods that the controller watches: those with the `reload` label, and those with only `inject`.
/// There are two selectors because one cannot say "or".
pub fn watched_pods() -> [Selector; 2] {
    let is_injected = Expression::Equal(label::INJECT.into(), "true".into());
    let has_no_reload = Expression::DoesNotExist(label::RELOAD.into());
    [
        Expression::Exists(label::RELOAD.into()).into(),
        [is_injected, has_no_reload].into_iter().collect(),
    ]
}

/// The watched pods that say that they read their keys only when they start.
pub fn read_once_pods() -> Selector {
    Expression::Equal(label::RELOAD.into(), "restart".into()).into()
}

/// The object that controls this one.
pub fn owner_of(metadata: &ObjectMeta) -> Option<Owner> {
    let mut owners = metadata.owner_references.iter().flatten();
    let owner = owners.find(|owner| owner.controller == Some(true))?;
    Some(Owner {
        api_version: owner.api_version.clone(),
        kind: owner.kind.clone(),
        name: owner.name.clone(),
    })
}

impl Consumer {
    /// `None` for a pod that uses no key, has finished or was evicted.
    pub fn of(pod: &SlimPod) -> Option<Self> {
        let phase = pod.status.phase.as_deref();
        if matches!(phase, Some("Succeeded" | "Failed")) {
            return None;
        }
        let (namespace, spec) = (pod.metadata.namespace.as_deref()?, pod.spec.as_ref()?);
        let may_restart = read_once_pods().matches(pod.labels());
        let (mut verifies, mut signs) = (BTreeMap::new(), BTreeMap::new());
        for (source, intake) in intake::intakes(spec, may_restart) {
            let (uses, key) = match source {
                Source::ConfigMap(name) => (&mut verifies, ObjectKey::from_key_set_name(name)),
                Source::Secret(name) => (&mut signs, ObjectKey::from_signer_name(namespace, name)),
            };
            uses.extend(key.map(|key| (key, intake)));
        }
        let consumer = Self {
            verifies,
            signs,
            may_restart,
            is_running: phase == Some("Running"),
            has_annotations: !pod.annotations().is_empty(),
            node: spec.node_name.clone(),
            times: times(pod, phase),
            owner: owner_of(&pod.metadata),
        };
        let uses_a_key = consumer.keys().next().is_some();
        uses_a_key.then_some(consumer)
    }

    pub fn keys(&self) -> impl Iterator<Item = &ObjectKey> + Clone {
        let only_signs = self.signs.keys().filter(|key| !self.verifies.contains_key(key));
        self.verifies.keys().chain(only_signs)
    }

    pub fn uses(&self, key: &ObjectKey) -> bool {
        self.verifies.contains_key(key) || self.signs.contains_key(key)
    }

    /// Whether it gets no new keys of this SigningKey while it runs.
    pub fn reads_once(&self, key: &ObjectKey) -> bool {
        let mut intakes = self.verifies.get(key).into_iter().chain(self.signs.get(key));
        intakes.any(|intake| intake.read_once.is_some())
    }
}

fn times(pod: &SlimPod, phase: Option<&str>) -> PodTimes {
    let metadata = &pod.metadata;
    let created_at = metadata.creation_timestamp.as_ref().map(|time| time.0);
    let taken_on = pod.status.start_time.as_ref().map(|time| time.0);
    // Volumes are filled some time before a container starts, so the earliest time is the safe one.
    let earliest = created_at.into_iter().chain(taken_on).min();
    // The deletion timestamp is the end of the grace period.
    let grace = SignedDuration::from_secs(metadata.deletion_grace_period_seconds.unwrap_or(0));
    let began = |ends: Timestamp| ends.checked_sub(grace).unwrap_or(Timestamp::MIN);
    let annotated = |name| annotation_of(metadata, name)?.parse().ok();
    PodTimes {
        created_at,
        started_at: earliest.filter(|_| taken_on.is_some() || phase == Some("Running")),
        restarted_at: annotated(annotation::RESTARTED_AT),
        refreshed_at: annotated(annotation::REFRESHED_AT),
        terminating_since: metadata.deletion_timestamp.as_ref().map(|time| began(time.0)),
    }
}
