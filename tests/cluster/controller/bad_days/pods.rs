//! A pod is judged by how it takes its keys, and by when it took them.

use serde_json::{Value, json};

use super::{WATCHING, behind_proxy, wait_for_next_second};
use crate::controller::{ON_REQUEST, STILL};
use crate::support::pods::{INJECTED, READ_ONCE, REFRESHED_AT, template};
use crate::support::{Fault, Payments, assert_says, eventually, throughout};

impl Payments {
    fn verifier_by_variable(&self, name: &str, label: (&str, &str)) -> Value {
        let mut pod = template(name, label, json!({"emptyDir": {}}));
        let from = json!({"configMapKeyRef": {"name": self.key_set(), "key": "jwks.json"}});
        pod["spec"]["containers"][0]["env"] = json!([{"name": "JWKS", "valueFrom": from}]);
        pod
    }

    fn verifier_by_sub_path(&self, name: &str, label: (&str, &str)) -> Value {
        let mut pod = self.verifier(name, label);
        pod["spec"]["containers"][0]["volumeMounts"] =
            json!([{"name": "keys", "mountPath": "/etc/jwks.json", "subPath": "jwks.json"}]);
        pod
    }

    /// Two Deployments whose labels say that they follow their files. Returns their pods.
    fn run_mislabelled_verifiers(&self) -> [String; 2] {
        [self.verifier_by_variable("env", WATCHING), self.verifier_by_sub_path("file", INJECTED)]
            .map(|template| self.consumer.run_workload("Deployment", template))
    }

    #[track_caller]
    fn assert_mislabelled_verifiers_are_not_rolled(&self) {
        assert_eq!(["env", "file"].map(|name| self.consumer.restarted_at(name)), [None, None]);
    }

    /// With a node and no kubelet, it never finishes terminating.
    fn run_terminating_verifier(&self, name: &str) {
        let mut pod = self.verifier(name, WATCHING);
        pod["spec"]["nodeName"] = "node-1".into();
        self.consumer.run_pod(pod);
        self.consumer.delete("pod", name);
    }
}

#[test]
fn a_revocation_names_pods_with_a_variable_or_a_sub_path_and_restarts_only_those_that_ask() {
    let payments = Payments::announced(STILL);
    let [by_variable, by_sub_path] = payments.run_mislabelled_verifiers();
    payments.consumer.run_workload("Deployment", payments.verifier_by_variable("asks", READ_ONCE));

    let output = payments.keywheel("revoke payments --yes");

    payments.consumer.wait_rolled("deployment", "asks");
    let key = payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == 2);
    for report in [&key["status"]["refresh"]["failures"].to_string(), &output.stderr] {
        assert_says(report, &[&by_variable, "a variable", &by_sub_path, "a subPath"]);
    }
    payments.assert_mislabelled_verifiers_are_not_rolled();
}

#[test]
fn pods_with_a_variable_or_a_sub_path_hold_a_rotation_and_are_not_restarted() {
    let payments = Payments::announced(ON_REQUEST);
    let (pods, first) = (payments.run_mislabelled_verifiers(), payments.signing_kid());

    payments.change_spec(json!({"algorithm": "ES384"}));

    let hold = payments.wait_for_reason("Reconciling", "ReadOnceVerifier");
    assert_says(&hold, &[&pods[0], &pods[1], "restart it"]);
    throughout(2, "the rotation is held", || payments.signing_kid() == first);
    payments.assert_mislabelled_verifiers_are_not_rolled();

    pods.iter().for_each(|pod| payments.consumer.delete("pod", pod));
    eventually("the rotation", || payments.signing_kid() != first);
}

#[test]
fn a_revocation_names_a_terminating_pod_until_it_has_ended() {
    let payments = Payments::announced(STILL);
    payments.run_terminating_verifier("draining");

    payments.ask_to_revoke(&[payments.signing_kid()]);

    let key = payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == 1);
    assert_says(&key["status"]["refresh"]["failures"].to_string(), &["draining", "terminating"]);
    payments.consumer.set_phase("draining", "Succeeded");
    payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == 0);
}

#[test]
fn a_pod_that_begins_to_terminate_before_its_refresh_arrives_does_not_count_as_refreshed() {
    let (payments, proxy) = behind_proxy(STILL);
    let consumer = &payments.consumer;
    let pods = [("plain", json!({})), ("annotated", json!({"example.com/note": "mine"}))];
    let paths = pods.each_ref().map(|(name, _)| consumer.path("pod", name));
    for (name, annotations) in &pods {
        let mut pod = payments.verifier(name, WATCHING);
        pod["spec"]["nodeName"] = "node-1".into();
        pod["metadata"]["annotations"] = annotations.clone();
        consumer.run_pod(pod);
    }
    wait_for_next_second();
    let delayed = paths.clone();
    proxy.inject(move |call| delayed.contains(&call.path).then_some(Fault::Delay));
    payments.ask_to_revoke(&[payments.signing_kid()]);
    paths.iter().for_each(|path| _ = proxy.wait_for_victim(|call| call.path == *path));

    wait_for_next_second();
    pods.iter().for_each(|(name, _)| consumer.delete("pod", name));
    proxy.heal();

    eventually("the late refreshes", || {
        proxy.calls().iter().all(|call| !paths.contains(&call.path) || call.status.is_some())
    });
    for (name, _) in pods {
        assert_eq!(consumer.get("pod", name).unwrap().pointer(REFRESHED_AT), None, "{name}");
    }
    payments.wait_until(|key| {
        key["status"]["refresh"]["failures"].to_string().matches("terminating").count() == 2
    });
}

#[test]
fn a_refresh_keeps_an_annotation_that_the_cache_lacks() {
    let (payments, proxy) = behind_proxy(STILL);
    let consumer = &payments.consumer;
    consumer.run_pod(payments.verifier("api", WATCHING));
    // A read-once pod starts a pass, and comes through the same watch.
    consumer.run_pod(payments.verifier("job", READ_ONCE));
    let passes = || payments.controller.metric("keywheel_reconciles_total", &[("result", "ok")]);
    let before = passes();
    consumer.delete("pod", "job");
    eventually("a pass", || passes() > before);
    proxy.fail_all(Fault::Disconnect);
    proxy.inject(|call| (call.path == "/api/v1/pods").then_some(Fault::Disconnect));
    consumer.annotate("pod", "api", "example.com/note", "mine");

    payments.request("refresh", "now");

    let pod = consumer.wait_for("pod", "api", |pod| pod.pointer(REFRESHED_AT).is_some());
    assert_eq!(pod["metadata"]["annotations"]["example.com/note"], "mine");
    proxy.heal();
}

#[test]
fn a_terminating_pod_holds_the_rotation_to_a_key_that_came_after_its_deletion() {
    let payments = Payments::announced(ON_REQUEST);
    let first = payments.signing_kid();
    payments.run_terminating_verifier("draining");

    payments.change_spec(json!({"algorithm": "ES384"}));

    assert_says(&payments.wait_for_reason("Reconciling", "ReadOnceVerifier"), &["draining"]);
    throughout(2, "the rotation is held", || payments.signing_kid() == first);
    payments.consumer.set_phase("draining", "Succeeded");
    eventually("the rotation", || payments.signing_kid() != first);
}

#[test]
fn a_pod_that_takes_only_public_pem_is_rolled_after_the_promotion_and_not_before() {
    let payments = Payments::announced(ON_REQUEST);
    let (consumer, set) = (&payments.consumer, payments.key_set());
    let public_pem = || consumer.text("configmap", &set, "public.pem");
    let items = json!([{"key": "public.pem", "path": "verify.pem"}]);
    let volume = json!({"configMap": {"name": set, "items": items}});
    consumer.run_workload("Deployment", template("app", READ_ONCE, volume));
    let old = public_pem();

    // The pod is older than the new Next key, so it would hold the rotation if it took the whole set.
    payments.change_spec(json!({"algorithm": "ES384"}));

    consumer.wait_rolled("deployment", "app");
    assert_ne!(public_pem(), old, "the new pod would start with the old key");
}

#[test]
fn a_pod_that_started_on_a_stale_copy_is_rolled_when_the_copy_heals() {
    let payments = Payments::announced(STILL);
    let (late, healthy) = (&payments.consumer, payments.sandbox.consumer());
    payments.wait_until(|key| key["status"]["copies"]["current"] == 2);
    let (leaked, frozen) =
        ([payments.signing_kid()], late.freeze("configmap", &payments.key_set()));
    payments.ask_to_revoke(&leaked);
    payments.wait_until(|key| key["status"]["refresh"]["startedAt"].is_string());
    wait_for_next_second();
    for namespace in [late, &healthy] {
        namespace.run_workload("Deployment", payments.verifier("app", READ_ONCE));
    }
    assert_eq!(late.restarted_at("app"), None, "it would start on the same keys again");

    drop(frozen);

    late.wait_rolled("deployment", "app");
    assert!(!payments.published_kids().contains(&leaked[0]));
    throughout(1, "the pod with good keys is left alone", || healthy.restarted_at("app").is_none());
}

#[test]
fn a_pod_that_missed_two_rotations_is_rolled_when_its_namespace_consents_again() {
    let payments = Payments::announced(ON_REQUEST);
    let consumer = &payments.consumer;
    wait_for_next_second();
    consumer.run_workload("Deployment", payments.verifier("app", READ_ONCE));
    payments.withdraw_consent();
    payments.wait_copy_gone();
    payments.rotate_with("1");
    payments.rotate_with("2");
    assert_eq!(consumer.restarted_at("app"), None, "its namespace has not consented");

    consumer.label(&payments.sandbox.trust_label(), Some("true"));

    consumer.wait_rolled("deployment", "app");
    assert!(payments.kids_in(consumer).unwrap().contains(&payments.signing_kid()));
}
