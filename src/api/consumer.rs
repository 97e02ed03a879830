//! What a Pod says about the keys that it uses.

use std::collections::BTreeSet;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::{Pod, PodSpec};
use kube::ResourceExt;
use kube::api::ObjectMeta;
use kube::core::{Expression, Selector, SelectorExt};

use crate::api::ObjectKey;
use crate::api::names::{annotation, annotation_of, label};
use crate::rotation::Owner;

/// A pod that takes a key set or a signer Secret, and has not finished.
#[derive(Clone, Debug, PartialEq)]
pub struct Consumer {
    /// The SigningKeys whose key set it takes.
    pub verifies: BTreeSet<ObjectKey>,
    /// The SigningKeys whose signer Secret it takes.
    pub signs: BTreeSet<ObjectKey>,
    /// Whether it reads its keys only when it starts.
    pub reads_once: bool,
    pub is_running: bool,
    pub created_at: Option<Timestamp>,
    /// Its files are no older than this. `None` until a kubelet has taken it on.
    pub started_at: Option<Timestamp>,
    /// When Keywheel last made the kubelet sync its mounts.
    pub refreshed_at: Option<Timestamp>,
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

/// The watched pods that read their keys only when they start.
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
    pub fn of(pod: &Pod) -> Option<Self> {
        let phase = pod.status.as_ref().and_then(|status| status.phase.as_deref());
        if matches!(phase, Some("Succeeded" | "Failed")) {
            return None;
        }
        let namespace = pod.metadata.namespace.as_deref()?;
        let (config_maps, secrets) = references(pod.spec.as_ref()?);
        let consumer = Self {
            verifies: config_maps.into_iter().filter_map(ObjectKey::from_key_set_name).collect(),
            signs: secrets
                .into_iter()
                .filter_map(|name| ObjectKey::from_signer_name(namespace, name))
                .collect(),
            reads_once: read_once_pods().matches(pod.labels()),
            is_running: phase == Some("Running"),
            created_at: pod.metadata.creation_timestamp.as_ref().map(|time| time.0),
            started_at: started_at(pod, phase),
            refreshed_at: time_in(&pod.metadata, annotation::REFRESHED_AT),
            owner: owner_of(&pod.metadata),
        };
        let uses_a_key = consumer.keys().next().is_some();
        uses_a_key.then_some(consumer)
    }

    pub fn keys(&self) -> impl Iterator<Item = &ObjectKey> {
        self.verifies.union(&self.signs)
    }

    pub fn uses(&self, key: &ObjectKey) -> bool {
        self.verifies.contains(key) || self.signs.contains(key)
    }

    /// The keys that it uses are no older than this.
    pub fn keys_read_at(&self) -> Option<Timestamp> {
        if self.reads_once { self.started_at } else { self.created_at.max(self.refreshed_at) }
    }
}

fn started_at(pod: &Pod, phase: Option<&str>) -> Option<Timestamp> {
    let taken_on =
        pod.status.as_ref().and_then(|status| status.start_time.as_ref()).map(|time| time.0);
    if taken_on.is_none() && phase != Some("Running") {
        return None;
    }
    // Volumes are filled some time before a container starts, so the earliest time is the safe one.
    let created = pod.metadata.creation_timestamp.as_ref().map(|time| time.0);
    let earliest = created.into_iter().chain(taken_on).min();
    // A pod that Keywheel's roll made is younger than the roll, whatever the other clocks say.
    earliest.max(time_in(&pod.metadata, annotation::RESTARTED_AT))
}

fn time_in(metadata: &ObjectMeta, annotation: &str) -> Option<Timestamp> {
    annotation_of(metadata, annotation)?.parse().ok()
}

/// The names of the ConfigMaps and of the Secrets that a pod takes, as files or as variables.
fn references(spec: &PodSpec) -> (Vec<&str>, Vec<&str>) {
    let (mut config_maps, mut secrets) = (Vec::new(), Vec::new());
    for volume in spec.volumes.iter().flatten() {
        config_maps.extend(volume.config_map.iter().map(|source| source.name.as_str()));
        secrets.extend(volume.secret.iter().filter_map(|source| source.secret_name.as_deref()));
        for part in volume.projected.iter().flat_map(|projected| projected.sources.iter().flatten())
        {
            config_maps.extend(part.config_map.iter().map(|source| source.name.as_str()));
            secrets.extend(part.secret.iter().map(|source| source.name.as_str()));
        }
    }
    for container in spec.containers.iter().chain(spec.init_containers.iter().flatten()) {
        for whole in container.env_from.iter().flatten() {
            config_maps.extend(whole.config_map_ref.iter().map(|source| source.name.as_str()));
            secrets.extend(whole.secret_ref.iter().map(|source| source.name.as_str()));
        }
        for one in
            container.env.iter().flatten().filter_map(|variable| variable.value_from.as_ref())
        {
            config_maps.extend(one.config_map_key_ref.iter().map(|source| source.name.as_str()));
            secrets.extend(one.secret_key_ref.iter().map(|source| source.name.as_str()));
        }
    }
    (config_maps, secrets)
}
