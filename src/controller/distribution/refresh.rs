//! Annotating a pod, which makes its kubelet update its mounts.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use kube::api::{Patch, PatchParams};
use kube::core::PartialObjectMeta;
use kube::{Api, Client};
use serde_json::{Value, json};

use super::workloads::obstacle;
use crate::api::names::annotation::REFRESHED_AT;
use crate::rotation::{Obstacle, PodName};
use crate::runtime::is_not_found;

const ANNOTATIONS: &str = "/metadata/annotations";

/// The annotation counts as proof that the pod has the new keys. A terminating pod gets no new keys, so each
/// patch has the condition that the pod is not terminating. A resource version would do too, but a busy pod could
/// then conflict for ever.
pub async fn refresh(
    client: Client,
    pod: &PodName,
    at: Timestamp,
    seems_annotated: bool,
) -> Result<(), Obstacle> {
    let api = Api::<PartialObjectMeta<Pod>>::namespaced(client, &pod.namespace);
    // A JSON patch for a pod without annotations is a different one, and the cache may be wrong about that.
    for has_annotations in [seems_annotated, !seems_annotated] {
        let patch = serde_json::from_value(operations(at, has_annotations))
            .map_err(|error| Obstacle::lasting(error.to_string()))?;
        match api.patch(&pod.name, &PatchParams::default(), &Patch::Json::<()>(patch)).await {
            Err(error) if does_not_apply(&error) => {}
            Err(error) if !is_not_found(&error) => return Err(obstacle(error)),
            _ => return Ok(()),
        }
    }
    Err(Obstacle::transient("it has begun to terminate, or its annotations keep changing"))
}

fn operations(at: Timestamp, has_annotations: bool) -> Value {
    let is_absent = |path| json!({"op": "test", "path": path, "value": null});
    let is_not_terminating = is_absent("/metadata/deletionTimestamp");
    if has_annotations {
        let path = format!("{ANNOTATIONS}/{}", REFRESHED_AT.replace('/', "~1"));
        json!([is_not_terminating, {"op": "add", "path": path, "value": at}])
    } else {
        let add = json!({"op": "add", "path": ANNOTATIONS, "value": {REFRESHED_AT: at}});
        json!([is_not_terminating, is_absent(ANNOTATIONS), add])
    }
}

/// A policy's refusal may have the same code, but it has a message of its own.
fn does_not_apply(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status)
        if status.code == 422 && status.message.starts_with("the server rejected our request"))
}
