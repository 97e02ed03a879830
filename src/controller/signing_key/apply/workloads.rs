//! Rolling the Deployment, StatefulSet or DaemonSet behind a pod, once.

use jiff::Timestamp;
use k8s_openapi::api::apps::v1::ReplicaSet;
use kube::Api;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind, Patch, PatchParams};
use serde_json::json;

use crate::api::consumer::Owner;
use crate::api::names::annotation::RESTARTED_AT;
use crate::controller::signing_key::pass::Pass;
use crate::controller::signing_key::words;
use crate::runtime::{explain, is_conflict};

const ROLLABLE: [&str; 3] = ["Deployment", "StatefulSet", "DaemonSet"];
/// A busy workload's status may change between the read and the patch.
const ATTEMPTS: usize = 5;

/// Why a pod cannot be reached.
pub struct Obstacle {
    pub cause: String,
    /// Whether to try again.
    pub may_pass: bool,
}

impl From<kube::Error> for Obstacle {
    fn from(error: kube::Error) -> Self {
        Self { cause: words::clipped(&explain(&error)), may_pass: true }
    }
}

impl Pass {
    /// Sees to it that the owner's pods are being replaced by ones from after `cutoff`.
    pub async fn roll(
        &self,
        namespace: &str,
        owner: Option<Owner>,
        cutoff: Timestamp,
    ) -> Result<(), Obstacle> {
        let Owner { kind, name, .. } = self.workload(namespace, owner).await?;
        let resource = ApiResource::from_gvk(&GroupVersionKind::gvk("apps", "v1", &kind));
        let api =
            Api::<DynamicObject>::namespaced_with(self.keys.client.clone(), namespace, &resource);
        for _ in 0..ATTEMPTS {
            let workload = api.get(&name).await?;
            let spec = &workload.data["spec"];
            let rolled_at = spec["template"]["metadata"]["annotations"][RESTARTED_AT].as_str();
            if rolled_at.and_then(|at| at.parse::<Timestamp>().ok()) < Some(cutoff) {
                let annotations = json!({RESTARTED_AT: Timestamp::now().max(cutoff)});
                let patch = Patch::Merge(json!({
                    "metadata": {"resourceVersion": workload.metadata.resource_version},
                    "spec": {"template": {"metadata": {"annotations": annotations}}},
                }));
                match api.patch(&name, &PatchParams::default(), &patch).await {
                    Err(error) if is_conflict(&error) => continue,
                    outcome => outcome?,
                };
                self.announce(&words::workload_rolled(&kind, namespace, &name));
            }
            if spec["paused"] == true || spec["updateStrategy"]["type"] == "OnDelete" {
                let cause = format!("{kind} {name} is paused or updates on delete; delete the pod");
                return Err(Obstacle { cause, may_pass: false });
            }
            return Ok(());
        }
        Err(Obstacle { cause: format!("{kind} {name} keeps changing"), may_pass: true })
    }

    async fn workload(&self, namespace: &str, owner: Option<Owner>) -> Result<Owner, Obstacle> {
        // An owner's name is not validated, and becomes part of a request's path.
        let is_plain = |owner: &Owner| {
            let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-.".contains(&byte);
            owner.api_version == "apps/v1"
                && owner.name.bytes().all(allowed)
                && owner.name.starts_with(char::is_alphanumeric)
        };
        let mut owner = owner.filter(is_plain);
        if let Some(Owner { name, .. }) = owner.as_ref().filter(|owner| owner.kind == "ReplicaSet")
        {
            let api = Api::<ReplicaSet>::namespaced(self.keys.client.clone(), namespace);
            let replica_set = api.get_metadata_opt(name).await?;
            owner = replica_set.and_then(|found| Owner::of(&found.metadata)).filter(is_plain);
        }
        owner.filter(|owner| ROLLABLE.contains(&owner.kind.as_str())).ok_or_else(|| Obstacle {
            cause: "it has no Deployment, StatefulSet or DaemonSet to roll; restart it".to_owned(),
            may_pass: false,
        })
    }
}
