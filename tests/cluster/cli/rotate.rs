use serde_json::{Value, json};

use super::run_reverted;
use crate::support::{Payments, assert_says, condition, eventually};

#[test]
fn wait_returns_once_the_announced_key_signs() {
    let payments = Payments::with("{algorithm: ES256, rotation: {announce: 2s}}");
    let mut standby = payments.published_kids();
    standby.retain(|kid| *kid != payments.signing_kid());

    let said = payments.keywheel("rotate payments --wait").ok();

    assert_eq!([payments.signing_kid()], *standby);
    assert_says(&said, &[&format!("now signs with {}", standby[0])]);
}

#[test]
fn an_unannounced_key_signs_only_by_force() {
    let payments = Payments::with("{algorithm: ES256}");
    let first = payments.signing_kid();

    assert_says(&payments.keywheel("rotate payments").ok(), &["Asked SigningKey"]);
    payments.wait_until(|key| key["status"]["rotationRequested"] == true);
    assert_says(&payments.keywheel("status payments").ok(), &["announce"]);
    assert_eq!(payments.signing_kid(), first);

    payments.keywheel("rotate payments --force --wait").ok();
    assert_ne!(payments.signing_kid(), first);
    assert!(payments.published_kids().contains(&first));
}

#[test]
fn a_hold_is_named_by_rotate_and_by_status() {
    let payments = Payments::with("{algorithm: ES256, rotation: {announce: 1s}}");
    let _freeze = payments.consumer.freeze("configmap", &payments.key_set());
    payments.keywheel("rotate payments --force --wait").ok();
    payments.keywheel("rotate payments").ok();
    payments.wait_until(|key| condition(key, "Reconciling")["reason"] == "StaleCopy");

    let error = eventually("the controller to answer in time", || {
        let error = payments.keywheel("rotate payments --wait --timeout 3s").failure();
        error.contains("still waiting after 3s").then_some(error)
    });

    let culprit = &payments.consumer.name;
    assert_says(&error, &[culprit]);
    for line in ["status", "status payments"] {
        assert_says(&payments.keywheel(line).ok(), &["StaleCopy", culprit]);
    }

    let held = payments.signing_kid();
    payments
        .sandbox
        .cluster
        .follow(&payments.keywheel("status payments").ok(), "keywheel rotate")
        .ok();
    eventually("the forced rotation", || payments.signing_kid() != held);
}

#[test]
fn a_suspended_key_is_left_with_no_request_to_fire_later() {
    let payments = Payments::with("{algorithm: ES256, suspend: true}");

    assert_says(&payments.keywheel("rotate payments").failure(), &["set spec.suspend to false"]);
    assert!(payments.resource()["metadata"]["annotations"].is_null());
}

#[test]
fn a_key_is_not_said_to_sign_until_the_signer_secret_has_it() {
    let payments = Payments::with("{algorithm: ES256}");
    let first = payments.signing_kid();
    let _freeze = payments.sandbox.keys.freeze("secret", "payments-signer");

    let error = eventually("the controller to answer in time", || {
        let error = payments.keywheel("rotate payments --force --wait --timeout 3s").failure();
        error.contains("still waiting after 3s").then_some(error)
    });

    assert_says(&error, &["payments-signer", "frozen by the test"]);
    assert_says(&payments.keywheel("rotate payments --force").ok(), &["Asked SigningKey"]);
    assert_eq!(payments.signing_kid(), first);
}

#[test]
fn without_wait_a_silent_controller_is_no_failure_but_a_reverted_request_is() {
    let mut payments = Payments::with("{algorithm: ES256}");
    payments.controller.kill();
    let is_asked = |key: &Value| key["metadata"]["annotations"].is_object();
    let undo = json!({"metadata": {"annotations": null}});

    let error = eventually("the revert to come while the command listens", || {
        let output = run_reverted(&payments, "rotate payments", is_asked, undo.clone());
        (!output.succeeded()).then_some(output.stderr)
    });

    assert_says(&error, &["has replaced this request"]);
    assert_says(&payments.keywheel("rotate payments").ok(), &["No controller has answered yet"]);
}
