use super::run_verifier;
use crate::support::{Payments, assert_says};

#[test]
fn a_labelled_pod_has_been_nudged_when_it_returns() {
    let payments = Payments::with("{algorithm: ES256}");
    run_verifier(&payments, &payments.consumer, "api", "{keywheel.dev/reload: watch}");

    let said = payments.keywheel("refresh payments").ok();

    assert_says(&said, &["1 of 1 copies current"]);
    let pod = payments.consumer.get("pod", "api").unwrap();
    assert!(pod["metadata"]["annotations"]["keywheel.dev/refreshed-at"].is_string(), "{pod}");
}

#[test]
fn it_fails_and_names_a_read_once_pod_that_no_workload_can_roll() {
    let payments = Payments::with("{algorithm: ES256}");
    run_verifier(&payments, &payments.consumer, "bare", "{keywheel.dev/reload: restart}");

    let error = payments.keywheel("refresh payments").failure();

    assert_says(&error, &["1 pod not reached", &format!("{}/bare", payments.consumer.name)]);
}

#[test]
fn it_fails_and_names_a_copy_that_cannot_be_rewritten() {
    let payments = Payments::with("{algorithm: ES256}");
    let _freeze = payments.consumer.freeze("configmap", &payments.key_set());
    payments.keywheel("rotate payments --force --wait").ok();

    let error = payments.keywheel("refresh payments").failure();

    assert_says(&error, &[&payments.consumer.name, "frozen by the test"]);
}

#[test]
fn with_no_controller_the_request_is_saved_and_it_says_where_to_look() {
    let mut payments = Payments::with("{algorithm: ES256}");
    payments.controller.kill();

    let error = payments.keywheel("refresh payments --timeout 1s").failure();

    assert_says(&error, &["the request is saved"]);
    payments.sandbox.cluster.follow(&error, "kubectl get pods").ok();
    payments.controller.restart();
    payments.wait_until(|key| key["status"]["lastHandledRefresh"].is_string());
}

#[test]
fn it_names_the_pods_that_it_passes_by_for_lack_of_a_label() {
    let payments = Payments::with("{algorithm: ES256}");
    let app = &payments.consumer;
    run_verifier(&payments, app, "plain", "{}");
    run_verifier(&payments, app, "watching", "{keywheel.dev/reload: watch}");
    run_verifier(&payments, app, "injected", "{keywheel.dev/inject: 'true'}");

    let output = payments.keywheel("refresh payments");

    let named = format!("{}/plain: it has no keywheel.dev/reload label", app.name);
    assert_says(&output.stderr, &["cannot reach 1 pod,", &named]);
    output.ok();
}
