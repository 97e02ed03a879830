//! Nobody but the controller writes a key set, not even an administrator.

use serde_json::json;

use super::{assert_refused, enforce, try_create, try_patch, yaml};
use crate::support::*;

/// A key whose set, and a copy of it in the returned namespace, were published under the guard.
fn guarded(sandbox: &Sandbox) -> (Namespace, Daemon) {
    let consumer = sandbox.consumer();
    enforce(&sandbox.system, &["policy-guard"], &[&sandbox.keys, &consumer]);
    let forgery = yaml("{kind: ConfigMap, metadata: {name: auth.payments.jwks}}");
    assert_refused("reserved", || try_create(&sandbox.cluster.api, &consumer, &forgery));

    let controller = sandbox.controller(&[]);
    sandbox.keys.apply(
        "{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: k}, spec: {algorithm: ES256}}",
    );
    consumer.wait_for("configmap", &sandbox.key_set("k"), |_| true);
    (consumer, controller)
}

#[test]
fn the_data_and_our_own_metadata_cannot_be_changed_but_other_metadata_can() {
    let sandbox = Sandbox::new();
    let (consumer, _controller) = guarded(&sandbox);
    let (api, path) = (&sandbox.cluster.api, consumer.path("configmap", &sandbox.key_set("k")));

    for patch in [
        "data: {jwks.json: '{}'}",
        "data: {jwks: null}",
        "data: {extra.pem: x}",
        "binaryData: {truststore.p12: AAAA}",
        "immutable: true",
        "metadata: {labels: {app.kubernetes.io/managed-by: null}}",
        "metadata: {labels: {keywheel.dev/role: jwks}}",
        "metadata: {labels: {velero.io/exclude-from-backup: 'false'}}",
        "metadata: {annotations: {keywheel.dev/revision: '999'}}",
        "metadata: {annotations: {keywheel.dev/revoked: x}}",
        "metadata: {annotations: null}",
    ] {
        assert_refused("only Keywheel may change", || try_patch(api, &path, &yaml(patch)));
    }
    for patch in [
        "metadata: {labels: {app.kubernetes.io/instance: shop}}",
        "metadata: {annotations: {reloader.stakater.com/match: 'true'}}",
        "metadata: {finalizers: [example.com/keep]}",
        "metadata: {finalizers: null}",
    ] {
        api.patch(&path, &yaml(patch)).unwrap();
    }
}

#[test]
fn only_the_reserved_names_are_guarded_and_even_from_the_server() {
    let sandbox = Sandbox::new();
    let (consumer, _controller) = guarded(&sandbox);
    let named = |name: &str| json!({"kind": "ConfigMap", "metadata": {"name": name}});
    let server = sandbox.cluster.api.with_token(&sandbox.install.token(Role::Server));
    let user = format!("--user={}", sandbox.install.user(Role::Server));
    consumer.kubectl(&["create", "rolebinding", "edit", "--clusterrole=edit", &user]).run().ok();

    let mut lookalike = named("a.b.c.jwks");
    lookalike["metadata"]["labels"] = json!({"app.kubernetes.io/managed-by": "keywheel"});
    assert_refused("reserved", || try_create(&server, &consumer, &lookalike));
    for name in ["jwks", "my.jwks", "a.b.jwks.old"] {
        try_create(&sandbox.cluster.api, &consumer, &named(name)).unwrap();
    }
}

#[test]
fn rotation_purge_and_namespace_deletion_go_on_under_the_guard() {
    let sandbox = Sandbox::new();
    let (consumer, _controller) = guarded(&sandbox);
    let (keys, set) = (&sandbox.keys, sandbox.key_set("k"));
    let first = consumer.text("configmap", &set, "jwks.json");

    keys.annotate("SigningKey", "k", "keywheel.dev/rotate", "force:1");
    eventually("the copy to change", || consumer.text("configmap", &set, "jwks.json") != first);

    consumer.delete("namespace", &consumer.name);
    eventually("the namespace to go", || consumer.get("namespace", &consumer.name).is_none());

    keys.delete("SigningKey", "k");
    keys.keywheel(&["purge", "k", "--yes"]).run().ok();
    assert_eq!(keys.get("configmap", &set), None);
}

#[test]
fn a_mirrors_sets_are_guarded_and_follow_its_keys() {
    let sandbox = Sandbox::new();
    let (consumer, _controller) = guarded(&sandbox);
    let (keys, set) = (&sandbox.keys, sandbox.key_set("partner"));

    for kid in ["first", "second"] {
        keys.apply(&format!(
            "{{apiVersion: keywheel.dev/v1, kind: KeyMirror, metadata: {{name: partner}}, spec: {{jwks: {}}}}}",
            LocalKey::named(kid).jwks()
        ));
        eventually(kid, || {
            consumer.text("configmap", &set, "jwks.json").is_some_and(|jwks| kids(&jwks) == [kid])
        });
    }

    for path in [keys, &consumer].map(|namespace| namespace.path("configmap", &set)) {
        let attempt = |patch| try_patch(&sandbox.cluster.api, &path, &yaml(patch));
        assert_refused("SigningKey or KeyMirror", || attempt("data: {issuer: forged}"));
        // It tells `purge` whose the set is.
        assert_refused("only Keywheel", || {
            attempt("metadata: {annotations: {keywheel.dev/lineage: x}}")
        });
    }
}
