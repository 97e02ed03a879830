//! What the controller's own account is refused, though RBAC would allow it.

use serde_json::{Value, json};

use super::{assert_refused, try_create, try_patch, workload, yaml};
use crate::support::rollouts::Rollout;
use crate::support::*;

const NOT_OURS: &str = "Keywheel may write only its own objects";

fn as_controller(sandbox: &Sandbox) -> Api {
    sandbox.cluster.api.with_token(&sandbox.install.token(Role::Controller))
}

fn object(kind: &str, name: &str, managed_by: &str) -> Value {
    let labels = json!({"app.kubernetes.io/managed-by": managed_by});
    json!({"apiVersion": "v1", "kind": kind, "metadata": {"name": name, "labels": labels}})
}

fn pod() -> Value {
    yaml(
        "{apiVersion: v1, kind: Pod, metadata: {name: app, annotations: {team: a}},
          spec: {automountServiceAccountToken: false, containers: [{name: app, image: app}]}}",
    )
}

#[test]
fn the_controller_creates_only_its_own_key_sets_and_opaque_secrets() {
    let sandbox = Sandbox::new();
    let api = as_controller(&sandbox);
    let create = |object: &Value| try_create(&api, &sandbox.keys, object);
    let mut token = object("Secret", "token", "keywheel");
    token["type"] = json!("kubernetes.io/service-account-token");
    token["metadata"]["annotations"] = json!({"kubernetes.io/service-account.name": "default"});

    assert_refused("only Opaque Secrets", || create(&token));
    assert_refused(NOT_OURS, || create(&object("Secret", "a-signer", "Helm")));
    assert_refused(NOT_OURS, || create(&object("ConfigMap", "a.b.jwks", "Helm")));
    assert_refused("NAMESPACE.NAME.jwks", || create(&object("ConfigMap", "coredns", "keywheel")));
    create(&object("Secret", "a-signer", "keywheel")).unwrap();
    create(&object("ConfigMap", "a.b.jwks", "keywheel")).unwrap();
}

#[test]
fn the_controller_cannot_take_over_or_delete_an_object_by_labelling_it() {
    let sandbox = Sandbox::new();
    let api = as_controller(&sandbox);
    for (kind, name) in [("Secret", "a-signer"), ("ConfigMap", "a.b.jwks")] {
        sandbox.keys.apply(&object(kind, name, "Helm").to_string());
        let path = format!("{}?dryRun=All", sandbox.keys.path(kind, name));

        assert_refused(NOT_OURS, || api.put(&path, &object(kind, name, "keywheel")));
        if kind == "ConfigMap" {
            assert_refused(NOT_OURS, || api.delete(&path));
        }
    }
}

#[test]
fn on_a_pod_the_controller_changes_only_its_own_annotation() {
    let sandbox = Sandbox::new();
    let (api, path) = (as_controller(&sandbox), sandbox.keys.path("pod", "app"));
    sandbox.keys.apply(&pod().to_string());

    for patch in [
        "spec: {containers: [{name: app, image: other}]}",
        "spec: {activeDeadlineSeconds: 1}",
        "metadata: {labels: {a: b}}",
        "metadata: {finalizers: [example.com/keep]}",
        "metadata: {annotations: {team: b, keywheel.dev/refreshed-at: now}}",
        "metadata: {annotations: {team: null}}",
        "metadata: {annotations: {keywheel.dev/trust: a/b}}",
    ] {
        let only = "only the annotation keywheel.dev/refreshed-at";
        assert_refused(only, || try_patch(&api, &path, &yaml(patch)));
    }
    api.patch(&path, &yaml("metadata: {annotations: {keywheel.dev/refreshed-at: now}}")).unwrap();
}

#[test]
fn on_a_workload_the_controller_changes_only_its_own_template_annotation() {
    let sandbox = Sandbox::new();
    let api = as_controller(&sandbox);
    for kind in ["Deployment", "StatefulSet", "DaemonSet"] {
        sandbox.keys.apply(&workload(kind, &pod()).to_string());
        let path = sandbox.keys.path(kind, "app");

        for patch in [
            "spec: {template: {spec: {serviceAccountName: admin}}}",
            "spec: {template: {metadata: {labels: {a: b}}}}",
            "spec: {template: {metadata: {annotations: {team: b}}}}",
            "spec: {minReadySeconds: 9}",
            "metadata: {labels: {a: b}}",
            "metadata: {annotations: {a: b}}",
        ] {
            let only = "only the annotation keywheel.dev/restarted-at";
            assert_refused(only, || try_patch(&api, &path, &yaml(patch)));
        }
        let roll = "spec: {template: {metadata: {annotations: {keywheel.dev/restarted-at: now}}}}";
        api.patch(&path, &yaml(roll)).unwrap();
    }
}

#[test]
fn on_a_rollout_the_controller_changes_only_the_restart_time() {
    let sandbox = Sandbox::new();
    let api = as_controller(&sandbox);
    let template = json!({"template": workload("Deployment", &pod())["spec"]["template"]});
    let reference = yaml("workloadRef: {apiVersion: apps/v1, kind: Deployment, name: app}");
    for (name, spec) in [("own-template", template), ("borrowed-template", reference)] {
        let rollout = Rollout::create(&sandbox.keys, name, &spec);

        for patch in [
            "spec: {template: {spec: {serviceAccountName: admin}}}",
            "spec: {template: {metadata: {annotations: {keywheel.dev/restarted-at: now}}}}",
            "spec: {workloadRef: {name: other}, restartAt: '2030-01-01T00:00:00Z'}",
            "spec: {paused: true}",
            "metadata: {labels: {a: b}}",
            "metadata: {annotations: {a: b}}",
        ] {
            assert_refused("only spec.restartAt", || try_patch(&api, &rollout.path, &yaml(patch)));
        }
        api.patch(&rollout.path, &yaml("spec: {restartAt: '2030-01-01T00:00:00Z'}")).unwrap();
    }
}
