//! The chart's admission policies.

mod fence;
mod guard;
mod injection;
mod no_injection;
mod read_once;

use serde_json::{Value, json};

use crate::support::*;

/// Applies some of the chart's templates to `namespaces` alone, so that no other test meets them.
/// They come into force a moment later.
fn enforce(system: &Namespace, templates: &[&str], namespaces: &[&Namespace]) {
    let name = system.name.as_str();
    let mut render = helm(&["template", name, "charts/keywheel", "--namespace", name]);
    render.arg(format!("--set=fullnameOverride={name},admission.injection=true"));
    render.args(templates.iter().map(|file| format!("--show-only=templates/{file}.yaml")));
    let names: Vec<_> = namespaces.iter().map(|namespace| &namespace.name).collect();
    let among = json!({"key": "kubernetes.io/metadata.name", "operator": "In", "values": names});
    for mut object in manifests(&render.run().ok()) {
        if let Some(constraints) = object.pointer_mut("/spec/matchConstraints") {
            constraints["namespaceSelector"] = json!({"matchExpressions": [among]});
        }
        system.cluster.api.apply(&object, "").unwrap();
    }
}

/// What would be stored if `api` created the object.
fn try_create(api: &Api, namespace: &Namespace, object: &Value) -> Result<Value, ApiError> {
    api.post(&format!("{}?dryRun=All", api.collection_of(object, &namespace.name)), object)
}

/// What would be stored if `api` patched the object at `path`.
fn try_patch(api: &Api, path: &str, patch: &Value) -> Result<Value, ApiError> {
    api.patch(&format!("{path}?dryRun=All"), patch)
}

/// What kubectl would warn of if it created the object.
#[track_caller]
fn warnings(namespace: &Namespace, object: &Value) -> String {
    let mut create = namespace.kubectl(&["create", "--dry-run=server", "--validate=false", "-f-"]);
    let output = create.feed(object.to_string());
    assert!(output.succeeded(), "{}", output.stderr);
    output.stderr
}

/// Waits for the refusal, as a policy takes a moment to come into force.
#[track_caller]
fn assert_refused(saying: &str, attempt: impl Fn() -> Result<Value, ApiError>) {
    eventually(&format!("a refusal that says {saying:?}"), || match attempt() {
        Err(refusal) if refusal.message.contains(saying) => Ok(()),
        other => Err(other),
    });
}

fn yaml(text: &str) -> Value {
    manifests(text).remove(0)
}

/// A workload named `app` that makes copies of `pod`.
fn workload(kind: &str, pod: &Value) -> Value {
    let mut template = json!({"metadata": pod["metadata"], "spec": pod["spec"]});
    template["metadata"]["labels"]["app"] = json!(kind);
    let (version, spec) = if kind == "CronJob" {
        template["spec"]["restartPolicy"] = json!("Never");
        ("batch/v1", json!({"schedule": "@daily", "jobTemplate": {"spec": {"template": template}}}))
    } else {
        ("apps/v1", json!({"selector": {"matchLabels": {"app": kind}}, "template": template}))
    };
    json!({"apiVersion": version, "kind": kind, "metadata": {"name": "app"}, "spec": spec})
}
