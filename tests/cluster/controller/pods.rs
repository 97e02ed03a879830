//! Pods that hold a rotation back, and pods that a refresh reaches. The test plays the kubelet.

use std::{sync::mpsc, thread};

use serde_json::json;

use super::{ON_REQUEST, STILL};
use crate::support::pods::{INJECTED, READ_ONCE, REFRESHED_AT, RESTARTED_AT, template};
use crate::support::{Payments, assert_says, eventually, throughout};

#[test]
fn a_read_once_verifier_is_rolled_once_and_holds_the_rotation_until_it_is_gone() {
    let payments = Payments::with(ON_REQUEST);
    let consumer = &payments.consumer;
    let pod = consumer.run_workload("Deployment", payments.verifier("app", READ_ONCE));
    let first = payments.signing_kid();
    payments.change_spec(json!({"algorithm": "ES384"}));
    assert_says(
        &payments.wait_for_reason("Reconciling", "ReadOnceVerifier"),
        &[&pod, "being rolled"],
    );
    let rolled = consumer.wait_rolled("deployment", "app")["spec"].take();
    throughout(2, "the rotation is held", || payments.signing_kid() == first);

    consumer.delete("pod", &pod);
    eventually("the rotation", || payments.signing_kid() != first);
    assert_eq!(consumer.get("deployment", "app").unwrap()["spec"], rolled);
}

#[test]
fn a_read_once_verifier_is_not_rolled_for_a_rotation_that_is_far_off() {
    let payments = Payments::absent();
    payments.consumer.run_workload("Deployment", payments.verifier("app", READ_ONCE));
    payments.apply(ON_REQUEST);
    payments.wait_for_event("KeyAnnounced");
    throughout(3, "it is left alone", || {
        payments.consumer.get("deployment", "app").unwrap().pointer(RESTARTED_AT).is_none()
    });
}

#[test]
fn a_pod_that_cannot_be_rolled_is_named_and_holds_nothing_once_it_has_finished() {
    let payments = Payments::absent();
    payments.consumer.run_pod(payments.verifier("lone", READ_ONCE));
    payments.apply(ON_REQUEST);
    let first = payments.signing_kid();
    payments.request("rotate", "now");
    assert_says(
        &payments.wait_for_reason("Reconciling", "ReadOnceVerifier"),
        &["lone", "restart it"],
    );

    payments.consumer.set_phase("lone", "Failed");
    eventually("the rotation", || payments.signing_kid() != first);
}

#[test]
fn a_read_once_signer_is_rolled_after_the_promotion_and_holds_the_retirement() {
    let payments = Payments::with(ON_REQUEST);
    let (home, first) = (payments.home(), payments.signing_kid());
    let signer =
        template("signer", READ_ONCE, json!({"secret": {"secretName": "payments-signer"}}));
    let pod = home.run_workload("Deployment", signer);
    payments.request("rotate", "now");
    home.wait_rolled("deployment", "signer");
    assert_ne!(payments.signing_kid(), first);
    assert_says(&payments.wait_for_reason("Reconciling", "ReadOnceSigner"), &[&first, &pod]);
    throughout(4, "the old key is published", || payments.published_kids().contains(&first));

    home.delete("pod", &pod);
    eventually("the old key to retire", || !payments.published_kids().contains(&first));
}

#[test]
fn a_refresh_nudges_or_rolls_each_labelled_pod_and_names_those_out_of_reach() {
    let payments = Payments::with(STILL);
    let (consumer, stranger) = (&payments.consumer, payments.sandbox.namespace());
    consumer.run_pod(payments.verifier("injected", INJECTED));
    consumer.run_pod(payments.verifier("lone", READ_ONCE));
    consumer.run_pod(template("unrelated", INJECTED, json!({"configMap": {"name": "a.b.jwks"}})));
    stranger.run_pod(payments.verifier("uninvited", INJECTED));
    consumer.run_workload("StatefulSet", payments.verifier("store", READ_ONCE));

    payments.request("refresh", "1");
    let first = consumer.wait_for("pod", "injected", |pod| pod.pointer(REFRESHED_AT).is_some());
    consumer.wait_rolled("statefulset", "store");
    let key = payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == 1);
    assert_says(&key["status"]["refresh"]["failures"].to_string(), &["lone"]);
    for (namespace, pod) in [(consumer, "unrelated"), (&stranger, "uninvited")] {
        assert!(namespace.get("pod", pod).unwrap().pointer(REFRESHED_AT).is_none());
    }

    payments.request("refresh", "2");
    consumer.wait_for("pod", "injected", |pod| {
        pod.pointer(REFRESHED_AT) != first.pointer(REFRESHED_AT)
    });
}

#[test]
fn a_revocation_reaches_a_pod_only_once_its_copy_is_clean() {
    let payments = Payments::with(STILL);
    let consumer = &payments.consumer;
    consumer.run_pod(payments.verifier("injected", INJECTED));
    let frozen = consumer.freeze("configmap", &payments.key_set());
    payments.change_spec(json!({"revoked": [payments.signing_kid()]}));
    payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == 1);
    assert!(consumer.get("pod", "injected").unwrap().pointer(REFRESHED_AT).is_none());

    drop(frozen);
    consumer.wait_for("pod", "injected", |pod| pod.pointer(REFRESHED_AT).is_some());
}

#[test]
fn a_deleted_copy_that_cannot_be_made_again_holds_the_rotation_while_a_pod_runs_on_its_files() {
    let payments = Payments::with(ON_REQUEST);
    let (consumer, first) = (&payments.consumer, payments.signing_kid());
    consumer.run_pod(payments.verifier("injected", INJECTED));
    let _frozen = consumer.freeze("configmap", &payments.key_set());
    consumer.delete("configmap", &payments.key_set());
    payments.change_spec(json!({"algorithm": "ES384"}));
    payments.wait_for_reason("Reconciling", "StaleCopy");
    throughout(2, "the rotation is held", || payments.signing_kid() == first);

    consumer.set_phase("injected", "Succeeded");
    eventually("the rotation", || payments.signing_kid() != first);
}

#[test]
fn a_tenant_that_keeps_deleting_its_copy_delays_no_other() {
    let payments = Payments::with(STILL);
    let (consumer, tenant) = (&payments.consumer, payments.sandbox.consumer());
    consumer.run_pod(payments.verifier("injected", INJECTED));
    let path = tenant.path("configmap", &payments.key_set());
    let (keep_on, stopped) = mpsc::channel::<()>();
    thread::spawn(move || {
        while stopped.try_recv() == Err(mpsc::TryRecvError::Empty) {
            let _ = tenant.cluster.api.delete(&path);
        }
    });
    let leaked = payments.signing_kid();
    payments.change_spec(json!({"revoked": [leaked]}));
    consumer.wait_for("pod", "injected", |pod| pod.pointer(REFRESHED_AT).is_some());
    payments.wait_until(|key| key["status"]["revoked"][0] == leaked);
    drop(keep_on);
}
