//! `keywheel revoke` when its own requests fail, or the objects are not as the status says.

use std::fs;

use serde_json::json;
use tempfile::NamedTempFile;

use crate::support::{
    Call, Fault, LocalKey, Output, Payments, Proxy, Run, assert_says, eventually, manifests,
};

/// Revokes every key through a proxy that follows `rule`.
fn revoke_with_faults(
    payments: &Payments,
    rule: impl FnMut(&Call) -> Option<Fault> + Send + 'static,
) -> Output {
    let cluster = &payments.sandbox.cluster;
    let (proxy, kubeconfig) = (Proxy::to(&cluster.api), NamedTempFile::new().unwrap());
    let mut config = manifests(&fs::read_to_string(cluster.kubeconfig()).unwrap()).remove(0);
    config["clusters"][0]["cluster"] = json!({"server": proxy.url});
    fs::write(&kubeconfig, config.to_string()).unwrap();
    proxy.inject(rule);
    let mut command = payments.sandbox.keys.keywheel(&["revoke", "payments", "--yes"]);
    command.env("KUBECONFIG", kubeconfig.path()).run()
}

#[test]
fn a_list_of_the_copies_that_fails_stops_the_all_clear_and_not_the_revocation() {
    let payments = Payments::with("{algorithm: ES256}");
    let leaked = payments.signing_kid();

    let output = revoke_with_faults(&payments, |call| {
        (call.path == "/api/v1/configmaps").then_some(Fault::InternalError)
    });

    assert_says(&output.failure(), &["the revocation stands", "the copies cannot be checked"]);
    assert!(!payments.published_kids().contains(&leaked));
}

#[test]
fn a_patch_whose_reply_is_lost_is_never_called_a_failure_to_revoke() {
    let payments = Payments::with("{algorithm: ES256}");

    let always = revoke_with_faults(&payments, |call| call.is_write().then_some(Fault::LoseReply));
    assert_says(&always.failure(), &["may or may not be saved"]);

    let mut once = Some(Fault::LoseReply);
    revoke_with_faults(&payments, move |call| once.take_if(|_| call.is_write())).ok();
}

#[test]
fn a_signer_secret_that_is_restored_while_no_controller_runs_is_named() {
    let mut payments = Payments::with("{algorithm: ES256}");
    let keys = payments.sandbox.keys.clone();
    let line = format!("revoke payments --only {} --yes", payments.signing_kid());
    let backup = keys.get("secret", "payments-signer").unwrap();
    payments.keywheel(&line).ok();
    payments.controller.kill();
    keys.patch("secret", "payments-signer", json!({"data": backup["data"]}));

    let output = payments.keywheel(&line);

    assert_says(
        &output.failure(),
        &["still hold", &format!("Secret {}/payments-signer", keys.name)],
    );
}

#[test]
fn a_user_who_may_not_read_the_outputs_is_told_what_was_not_checked() {
    let payments = Payments::with("{algorithm: ES256}");
    let keys = &payments.sandbox.keys;
    keys.apply(&format!(
        "{{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRole, metadata: {{name: {}}},
          rules: [{{apiGroups: [keywheel.dev], resources: [signingkeys], verbs: [get, patch]}}]}}",
        keys.name
    ));

    let output = keys.user_with(&keys.name).keywheel("revoke payments --yes");

    assert_says(
        &output.stderr,
        &["you may not read the signer Secret or the copies or the key set"],
    );
    output.ok();
}

#[test]
fn keys_that_only_a_namespace_without_consent_lists_neither_stop_nor_delay_it() {
    let payments = Payments::with("{algorithm: ES256}");
    let (stranger, set) = (payments.sandbox.namespace(), payments.key_set());
    let mut jwks: serde_json::Value = serde_json::from_str(&payments.jwks()).unwrap();
    payments.keywheel("revoke payments --yes").ok();
    (jwks["keys"][0]["kid"], jwks["keys"][1]["kid"]) = ("long".repeat(99).into(), "unknown".into());
    stranger.apply(&json!({
        "apiVersion": "v1", "kind": "ConfigMap", "data": {"jwks.json": jwks.to_string()},
        "metadata": {"name": set, "annotations": {"keywheel.dev/lineage": "a", "keywheel.dev/revision": "1"}},
    }).to_string());
    let leaked = payments.signing_kid();
    let mut command = payments.sandbox.keys.keywheel(&["revoke", "payments", "--yes"]);
    let running = std::thread::spawn(move || command.run());

    eventually("the revocation", || running.is_finished() || payments.signing_kid() != leaked);
    stranger.delete("configmap", &set);

    running.join().unwrap().ok();
    assert_eq!(payments.resource()["status"]["unknownKids"], json!(["unknown"]));
}

#[test]
fn a_kid_that_the_spec_would_refuse_does_not_stop_it_even_from_a_namespace_with_consent() {
    let payments = Payments::with("{algorithm: ES256}");
    let (set, leaked) = (payments.key_set(), payments.signing_kid());
    let jwks = LocalKey::named("long".repeat(99).leak()).jwks();
    // Without its label the copy is not repaired.
    let metadata = json!({"labels": {"app.kubernetes.io/managed-by": null}});
    let forgery = json!({"metadata": metadata, "data": {"jwks.json": jwks}});
    payments.consumer.patch("configmap", &set, forgery);
    payments.sandbox.keys.annotate("SigningKey", "payments", "keywheel.dev/refresh", "look");
    payments.wait_until(|key| key["status"]["otherKids"].to_string().contains("longlong"));
    let mut command = payments.sandbox.keys.keywheel(&["revoke", "payments", "--yes"]);
    let running = std::thread::spawn(move || command.run());

    eventually("the revocation", || running.is_finished() || payments.signing_kid() != leaked);
    payments.consumer.delete("configmap", &set);

    assert_says(&running.join().unwrap().ok(), &[&leaked]);
}

#[test]
fn a_mistyped_kid_that_is_already_in_the_spec_is_never_called_revoked() {
    let mut payments = Payments::with("{algorithm: ES256}");
    payments.controller.kill();
    payments.sandbox.keys.patch("SigningKey", "payments", json!({"spec": {"revoked": ["typo"]}}));
    let active = payments.signing_kid();
    let mut command = payments
        .sandbox
        .keys
        .keywheel(&["revoke", "payments", "--yes", "--only", "typo", "--only", &active]);
    let running = std::thread::spawn(move || command.run());
    payments.wait_until(|key| key["spec"]["revoked"][1] == active);

    payments.controller.restart();

    assert_says(&running.join().unwrap().failure(), &[r#"no key ["typo"]"#, "revokes nothing"]);
}
