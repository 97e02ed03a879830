//! Rolling the Deployment, StatefulSet, DaemonSet or Argo Rollout behind a pod, once.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::api::apps::v1::ReplicaSet;
use kube::api::{ApiResource, GroupVersionKind, NotUsed, Object, Patch, PatchParams};
use kube::{Api, Client};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::conditions::{Finding, Reason, time_rounded_up};
use crate::api::consumer::owner_of;
use crate::api::names::annotation::RESTARTED_AT;
use crate::rotation::{Obstacle, Owner, is_in_future};
use crate::runtime::{explain, is_conflict};

const ROLLOUT: &str = "Rollout";
const REPLICA_SET: (&str, &str) = ("apps/v1", "ReplicaSet");
const ROLLABLE: [(&str, &str); 4] = [
    ("apps/v1", "Deployment"),
    ("apps/v1", "StatefulSet"),
    ("apps/v1", "DaemonSet"),
    ("argoproj.io/v1alpha1", ROLLOUT),
];
/// A busy workload's status may change between the read and the patch.
const ATTEMPTS: usize = 5;

/// What came of refreshing a pod or rolling a workload.
pub struct PodUpdate {
    /// The event, if a roll was started just now. A paused workload has both this and an obstacle.
    pub rolled: Option<Finding>,
    pub result: Result<(), Obstacle>,
}

/// What is read of a workload. Its pods' spec is left out, since it may be large.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Spec {
    template: Template,
    restart_at: Value,
    paused: Value,
    update_strategy: Value,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct Template {
    metadata: Option<TemplateMetadata>,
}

#[derive(Clone, Debug, Deserialize)]
struct TemplateMetadata {
    annotations: Option<BTreeMap<String, String>>,
}

pub fn obstacle(error: kube::Error) -> Obstacle {
    Obstacle::transient(explain(&error))
}

/// Sees to it that the owner's pods are being replaced by ones from after `cutoff`.
pub async fn roll(
    client: &Client,
    namespace: &str,
    owner: Option<Owner>,
    cutoff: Timestamp,
) -> PodUpdate {
    let rolled = async {
        restart(client, namespace, workload(client, namespace, owner).await?, cutoff).await
    };
    rolled.await.unwrap_or_else(|obstacle| PodUpdate { rolled: None, result: Err(obstacle) })
}

async fn restart(
    client: &Client,
    namespace: &str,
    Owner { api_version, kind, name }: Owner,
    cutoff: Timestamp,
) -> Result<PodUpdate, Obstacle> {
    let trigger = if kind == ROLLOUT { Trigger::RestartAt } else { Trigger::TemplateAnnotation };
    let (group, version) = api_version.split_once('/').unwrap_or_default();
    let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(group, version, &kind));
    let api = Api::<Object<Spec, NotUsed>>::namespaced_with(client.clone(), namespace, &resource);
    for _ in 0..ATTEMPTS {
        let workload = api.get(&name).await.map_err(obstacle)?;
        let (spec, mut rolled) = (&workload.spec, None);
        if let Some(change) = trigger.change(spec, cutoff, Timestamp::now()) {
            let patch = Patch::Merge(json!({
                "metadata": {"resourceVersion": workload.metadata.resource_version},
                "spec": change,
            }));
            match api.patch(&name, &PatchParams::default(), &patch).await {
                Err(error) if is_conflict(&error) => continue,
                outcome => outcome.map_err(obstacle)?,
            };
            let message =
                format!("Rolling {kind} {namespace}/{name}, whose pods read their keys once");
            rolled = Some(Finding::new(Reason::WorkloadRolled, message));
        }
        let result = match trigger.why_pods_stay(spec) {
            Some(why) => Err(Obstacle::lasting(format!("{kind} {name} {why}"))),
            None => Ok(()),
        };
        return Ok(PodUpdate { rolled, result });
    }
    Err(Obstacle::transient(format!("{kind} {name} keeps changing")))
}

async fn workload(
    client: &Client,
    namespace: &str,
    owner: Option<Owner>,
) -> Result<Owner, Obstacle> {
    // An owner's name is not validated, and becomes part of a request's path.
    let is_plain = |owner: &Owner| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
        owner.name.bytes().all(allowed) && owner.name.starts_with(char::is_alphanumeric)
    };
    let is_a = |owner: &Owner, (api_version, kind): (&str, &str)| {
        owner.api_version == api_version && owner.kind == kind
    };
    let mut owner = owner.filter(is_plain);
    if let Some(Owner { name, .. }) = owner.as_ref().filter(|owner| is_a(owner, REPLICA_SET)) {
        let api = Api::<ReplicaSet>::namespaced(client.clone(), namespace);
        let replica_set = api.get_metadata_opt(name).await.map_err(obstacle)?;
        owner = replica_set.and_then(|found| owner_of(&found.metadata)).filter(is_plain);
    }
    let is_rollable = |owner: &Owner| ROLLABLE.into_iter().any(|kind| is_a(owner, kind));
    owner.filter(is_rollable).ok_or_else(|| {
        Obstacle::lasting(
            "it has no Deployment, StatefulSet, DaemonSet or Rollout to roll; restart it",
        )
    })
}

/// The time in a workload's spec whose change replaces its pods.
#[derive(Clone, Copy)]
enum Trigger {
    TemplateAnnotation,
    /// A new template would take a Rollout through its canary steps, which may wait for a person.
    /// Argo Rollouts instead evicts each pod that was created before this time.
    RestartAt,
}

impl Trigger {
    /// The patch of `spec` that starts a roll, unless one has been started for this cutoff.
    fn change(self, spec: &Spec, cutoff: Timestamp, now: Timestamp) -> Option<Value> {
        let at = now.max(cutoff);
        let annotations = spec.template.metadata.as_ref().and_then(|it| it.annotations.as_ref());
        let (stored, change) = match self {
            Self::TemplateAnnotation => (
                annotations.and_then(|all| all.get(RESTARTED_AT)).map(String::as_str),
                json!({"template": {"metadata": {"annotations": {RESTARTED_AT: at}}}}),
            ),
            Self::RestartAt => {
                // A Rollout's new pods carry no annotation of ours, so only their creation time shows that they
                // are new. That time is rounded down to a second, and must still not be before the cutoff.
                (spec.restart_at.as_str(), json!({"restartAt": time_rounded_up(at)}))
            }
        };
        // A restart time that a wrong clock has left in the future would pass for every roll until then.
        // It is compared with `at`, or a cutoff that is itself in the future would start a roll in every pass.
        let is_for_cutoff = |stored: Timestamp| stored >= cutoff && !is_in_future(stored, at);
        let stored = stored.and_then(|time| time.parse().ok());
        (!stored.is_some_and(is_for_cutoff)).then_some(change)
    }

    /// Why the change leaves old pods running, and the way out.
    fn why_pods_stay(self, spec: &Spec) -> Option<String> {
        let strategy = &spec.update_strategy;
        let partition = strategy["rollingUpdate"]["partition"].as_u64().unwrap_or_default();
        match self {
            // Argo Rollouts restarts a paused Rollout too.
            Self::RestartAt => None,
            _ if spec.paused == true || strategy["type"] == "OnDelete" => {
                Some("is paused or updates on delete; delete the pod".to_owned())
            }
            _ if partition > 0 => Some(format!(
                "has partition {partition}, and does not replace the pods below that; lower it to 0, \
                 or delete the pod"
            )),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(time: &str) -> Timestamp {
        format!("2030-01-01T{time}Z").parse().unwrap()
    }

    #[test]
    fn a_stored_time_counts_from_the_cutoff_until_a_minute_from_now() {
        let (cutoff, now) = (at("12:00:00.5"), at("12:05:00.2"));
        let restart = Some(json!({"restartAt": at("12:05:01")}));
        for (stored, expected) in [
            ("12:00:00", &restart),
            ("12:00:01", &None),
            ("12:06:00", &None),
            ("12:06:01", &restart),
        ] {
            let spec = Spec { restart_at: json!(at(stored)), ..Spec::default() };
            assert_eq!(&Trigger::RestartAt.change(&spec, cutoff, now), expected, "{stored}");
        }
    }

    #[test]
    fn a_cutoff_in_the_future_starts_one_roll() {
        let cutoff = at("18:00:00.5");
        for trigger in [Trigger::TemplateAnnotation, Trigger::RestartAt] {
            let patch = trigger.change(&Spec::default(), cutoff, at("12:00:00")).unwrap();
            let spec = serde_json::from_value(patch).unwrap();
            assert_eq!(trigger.change(&spec, cutoff, at("12:00:01")), None);
        }
    }
}
