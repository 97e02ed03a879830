//! Rolling the Deployment, StatefulSet or DaemonSet behind a pod, once.

use jiff::Timestamp;
use k8s_openapi::api::apps::v1::ReplicaSet;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind, Patch, PatchParams};
use kube::{Api, Client};
use serde_json::json;

use crate::api::conditions::{Finding, Reason};
use crate::api::consumer::owner_of;
use crate::api::names::annotation::RESTARTED_AT;
use crate::rotation::{Obstacle, Owner};
use crate::runtime::{explain, is_conflict};

const ROLLABLE: [&str; 3] = ["Deployment", "StatefulSet", "DaemonSet"];
/// A busy workload's status may change between the read and the patch.
const ATTEMPTS: usize = 5;

/// What came of refreshing a pod or rolling a workload.
pub struct PodUpdate {
    /// The event, if a roll was started just now. A paused workload has both this and an obstacle.
    pub rolled: Option<Finding>,
    pub result: Result<(), Obstacle>,
}

pub fn obstacle(error: kube::Error) -> Obstacle {
    Obstacle { cause: explain(&error), is_transient: true }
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
    Owner { kind, name, .. }: Owner,
    cutoff: Timestamp,
) -> Result<PodUpdate, Obstacle> {
    let resource = ApiResource::from_gvk(&GroupVersionKind::gvk("apps", "v1", &kind));
    let api = Api::<DynamicObject>::namespaced_with(client.clone(), namespace, &resource);
    for _ in 0..ATTEMPTS {
        let workload = api.get(&name).await.map_err(obstacle)?;
        let (spec, mut updated) =
            (&workload.data["spec"], PodUpdate { rolled: None, result: Ok(()) });
        let rolled_at = spec["template"]["metadata"]["annotations"][RESTARTED_AT].as_str();
        if rolled_at.and_then(|at| at.parse::<Timestamp>().ok()) < Some(cutoff) {
            let annotations = json!({RESTARTED_AT: Timestamp::now().max(cutoff)});
            let patch = Patch::Merge(json!({
                "metadata": {"resourceVersion": workload.metadata.resource_version},
                "spec": {"template": {"metadata": {"annotations": annotations}}},
            }));
            match api.patch(&name, &PatchParams::default(), &patch).await {
                Err(error) if is_conflict(&error) => continue,
                outcome => outcome.map_err(obstacle)?,
            };
            let message =
                format!("Rolling {kind} {namespace}/{name}, whose pods read their keys once");
            updated.rolled = Some(Finding::new(Reason::WorkloadRolled, message));
        }
        if spec["paused"] == true || spec["updateStrategy"]["type"] == "OnDelete" {
            let cause = format!("{kind} {name} is paused or updates on delete; delete the pod");
            updated.result = Err(Obstacle { cause, is_transient: false });
        }
        return Ok(updated);
    }
    Err(Obstacle { cause: format!("{kind} {name} keeps changing"), is_transient: true })
}

async fn workload(
    client: &Client,
    namespace: &str,
    owner: Option<Owner>,
) -> Result<Owner, Obstacle> {
    // An owner's name is not validated, and becomes part of a request's path.
    let is_plain = |owner: &Owner| {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
        owner.api_version == "apps/v1"
            && owner.name.bytes().all(allowed)
            && owner.name.starts_with(char::is_alphanumeric)
    };
    let mut owner = owner.filter(is_plain);
    if let Some(Owner { name, .. }) = owner.as_ref().filter(|owner| owner.kind == "ReplicaSet") {
        let api = Api::<ReplicaSet>::namespaced(client.clone(), namespace);
        let replica_set = api.get_metadata_opt(name).await.map_err(obstacle)?;
        owner = replica_set.and_then(|found| owner_of(&found.metadata)).filter(is_plain);
    }
    owner.filter(|owner| ROLLABLE.contains(&owner.kind.as_str())).ok_or_else(|| Obstacle {
        cause: "it has no Deployment, StatefulSet or DaemonSet to roll; restart it".to_owned(),
        is_transient: false,
    })
}
