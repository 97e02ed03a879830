//! The warnings about pods that would miss a rotation.

use serde_json::{Value, json};

use super::{enforce, warnings, workload, yaml};
use crate::support::*;

const KEY_SET: &str = "configMap: {name: auth.payments.jwks}";
const HOLDS: &str = "holds back a rotation until it is restarted";

fn mounting(source: &str, mount: &str) -> Value {
    yaml(&format!(
        "{{apiVersion: v1, kind: Pod, metadata: {{name: app}}, spec: {{
           volumes: [{{name: keys, {source}}}],
           initContainers: [{{name: init, image: app, volumeMounts: [{{name: keys, mountPath: /k, {mount}}}]}}],
           containers: [{{name: app, image: app}}]}}}}"
    ))
}

fn with_variables(variables: &str) -> Value {
    yaml(&format!(
        "{{apiVersion: v1, kind: Pod, metadata: {{name: app}}, spec: {{
           containers: [{{name: proxy, image: proxy}}, {{name: app, image: app, {variables}}}]}}}}"
    ))
}

fn with_variable_from(source: &str) -> Value {
    with_variables(&format!("env: [{{name: A, value: a}}, {{name: B, valueFrom: {{{source}}}}}]"))
}

fn labelled(mut pod: Value, reload: &str) -> Value {
    pod["metadata"]["labels"] = json!({"keywheel.dev/reload": reload});
    pod
}

/// Says whether an object gets a warning, which must have these words.
fn warner(words: &[&str]) -> impl Fn(&Value) -> bool {
    let namespace = Namespace::fresh(&Cluster::shared(), "read-once");
    enforce(&namespace, &["policy-subpath"], &[&namespace]);
    move |object| {
        let said = warnings(&namespace, object);
        if !said.is_empty() {
            assert_says(&said, words);
        }
        !said.is_empty()
    }
}

#[test]
fn taking_keys_through_sub_path_is_allowed_with_a_warning() {
    let warned = warner(&["volume keys is mounted with subPath", HOLDS]);
    let frozen = mounting(KEY_SET, "subPath: jwks.json");

    eventually("the warning", || warned(&frozen));
    assert!(warned(&workload("Deployment", &frozen)));
    assert!(warned(&workload("CronJob", &frozen)));
    assert!(warned(&mounting("secret: {secretName: payments-signer}", "subPathExpr: key.pem")));
    let projected = "projected: {sources: [{secret: {name: a-signer}}]}";
    assert!(warned(&mounting(projected, "subPath: kid")));

    assert!(!warned(&mounting(KEY_SET, "readOnly: true")));
    assert!(!warned(&mounting("configMap: {name: settings}", "subPath: app.conf")));
    assert!(!warned(&labelled(frozen, "restart")));
}

#[test]
fn taking_keys_through_a_variable_is_allowed_with_a_warning() {
    let warned = warner(&["container app takes keys through a variable", HOLDS]);
    let from_set = |file| {
        with_variable_from(&format!("configMapKeyRef: {{name: auth.payments.jwks, key: {file}}}"))
    };
    let frozen = from_set("jwks.json");

    eventually("the warning", || warned(&frozen));
    assert!(warned(&workload("Deployment", &frozen)));
    assert!(warned(&labelled(frozen.clone(), "watch")));
    assert!(warned(&with_variable_from("secretKeyRef: {name: payments-signer, key: key.pem}")));
    assert!(warned(&with_variables("envFrom: [{configMapRef: {name: auth.payments.jwks}}]")));
    assert!(warned(&with_variables("envFrom: [{secretRef: {name: payments-signer}}]")));

    assert!(!warned(&from_set("issuer")));
    assert!(!warned(&from_set("ca.crt")));
    assert!(!warned(&with_variable_from("secretKeyRef: {name: database, key: password}")));
    assert!(!warned(&with_variable_from("fieldRef: {fieldPath: metadata.name}")));
    assert!(!warned(&with_variables("envFrom: [{configMapRef: {name: settings}}]")));
    assert!(!warned(&labelled(frozen, "restart")));
}

#[test]
fn restart_in_another_letter_case_is_allowed_with_a_warning() {
    let warned = warner(&["keywheel.dev/reload", "write restart in lower case"]);
    let pod = |reload| labelled(mounting(KEY_SET, "readOnly: true"), reload);

    eventually("the warning", || warned(&pod("Restart")));
    assert!(warned(&workload("StatefulSet", &pod("RESTART"))));

    assert!(!warned(&pod("restart")));
    assert!(!warned(&pod("Watch")));
}
