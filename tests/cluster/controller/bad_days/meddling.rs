//! Other tools change the outputs, or stand in the way of writes. No other namespace suffers for it.

use serde_json::{Value, json};

use super::{KEYRING, SIGNER, WATCHING, behind_proxy};
use crate::controller::STILL;
use crate::support::{Call, Fault, Payments, assert_says, eventually};

/// As many as a controller has workers.
const HANGING_KEYS: usize = 8;

#[test]
fn a_copy_that_always_conflicts_keeps_no_refresh_from_another_namespace() {
    let (payments, proxy) = behind_proxy(STILL);
    let meddler = payments.sandbox.consumer();
    payments.consumer.run_pod(payments.verifier("api", WATCHING));
    payments.wait_until(|key| key["status"]["copies"]["current"] == 2);
    let path = meddler.path("configmap", &payments.key_set());
    proxy.inject(move |call| (call.is_write() && call.path == path).then_some(Fault::Overtaken));

    payments.ask_to_revoke(&[payments.signing_kid()]);

    payments.consumer.wait_refreshed("api");
    // On a busy machine, the write may first be reported as unanswered.
    let key = payments
        .wait_until(|key| key["status"]["lingering"].to_string().contains("keeps changing"));
    assert_eq!(key["status"]["lingering"][0]["namespace"], meddler.name);
}

#[test]
fn a_mutating_policy_that_changes_the_signer_secret_is_named_and_stops_no_refresh() {
    let payments = Payments::announced(STILL);
    let (home, leaked) = (payments.home(), [payments.signing_kid()]);
    payments.consumer.run_pod(payments.verifier("api", WATCHING));
    home.apply(&format!(
        r#"
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata: {{name: {0}}}
spec:
  reinvocationPolicy: Never
  matchConstraints:
    namespaceSelector: {{matchLabels: {{kubernetes.io/metadata.name: {0}}}}}
    resourceRules: [{{apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [secrets]}}]
  mutations:
    - patchType: ApplyConfiguration
      applyConfiguration:
        expression: 'Object{{metadata: Object.metadata{{labels: {{"velero.io/exclude-from-backup": "true"}}}}}}'
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata: {{name: {0}}}
spec: {{policyName: {0}}}
"#,
        home.name
    ));
    eventually("the policy to be in force", || {
        let touched =
            home.patch("secret", SIGNER, json!({"metadata": {"labels": {"touched": "yes"}}}));
        touched["metadata"]["labels"]["velero.io/exclude-from-backup"] == "true"
    });

    payments.ask_to_revoke(&leaked);

    payments.consumer.wait_refreshed("api");
    payments.wait_until(|key| key["status"]["revoked"] == json!(leaked));
    assert_says(&payments.wait_for_reason("Ready", "WriteFailed"), &[SIGNER, "a policy changes"]);
}

#[test]
fn statuses_that_hang_keep_no_worker_from_another_key() {
    let (payments, proxy) = behind_proxy(STILL);
    let hangs = |call: &Call| call.path.contains("/hanging-") && call.path.ends_with("/status");
    proxy.inject(move |call| hangs(call).then_some(Fault::NeverAnswer));
    for number in 0..HANGING_KEYS {
        payments.home().apply(&format!(
            "{{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {{name: hanging-{number}}}, spec: {STILL}}}"
        ));
    }
    eventually("every status to hang", || {
        proxy.calls().iter().filter(|it| hangs(it)).count() >= HANGING_KEYS
    });

    payments.sandbox.consumer().wait_for("configmap", &payments.key_set(), |_| true);

    let abandoned = proxy.calls().into_iter().filter(|call| call.is_abandoned && hangs(call));
    // One that a newer status has replaced is abandoned too, but sooner.
    let waited_out: Vec<_> = abandoned.filter(|call| call.at.elapsed().as_secs() >= 40).collect();
    assert!(waited_out.is_empty(), "the controller first waited out {waited_out:#?}");
}

#[test]
fn a_signer_secret_that_cannot_take_another_key_holds_a_rotation() {
    let payments = Payments::announced(STILL);
    let (home, signing) = (payments.home(), payments.signing_kid());
    let single_key = || payments.consumer.text("configmap", &payments.key_set(), "public.pem");
    let before = single_key();
    home.patch("secret", SIGNER, json!({"immutable": true}));

    payments.request("rotate", "force:held");

    assert_says(&payments.wait_for_reason("Stalled", "Immutable"), &[SIGNER, "delete it"]);
    assert_eq!(single_key(), before);
    home.delete("secret", SIGNER);
    eventually("the rotation", || payments.signing_kid() != signing);
}

#[test]
fn a_pod_that_starts_while_an_output_is_immutable_is_named_after_it_is_replaced() {
    let payments = Payments::announced(STILL);
    let (consumer, set) = (&payments.consumer, payments.key_set());
    let passes = || payments.controller.metric("keywheel_reconciles_total", &[("result", "ok")]);
    let before = passes();
    consumer.patch("configmap", &set, json!({"immutable": true}));
    eventually("a pass", || passes() > before);

    consumer.run_pod(payments.verifier("api", WATCHING));

    let is_named = |key: &Value| key["status"]["warnings"][0]["reason"] == "StuckMounts";
    payments.wait_until(is_named);
    consumer.delete("configmap", &set);
    consumer.wait_for("configmap", &set, |copy| copy["immutable"].is_null());
    assert!(is_named(&payments.resource()));
}

#[test]
fn a_stuck_mount_is_not_forgotten_while_the_cache_lacks_its_pod() {
    let (payments, proxy) = behind_proxy(STILL);
    let (home, consumer) = (payments.home(), &payments.consumer);
    proxy.fail_all(Fault::Disconnect);
    proxy.inject(|call| (call.path == "/api/v1/pods").then_some(Fault::Disconnect));
    consumer.run_pod(payments.verifier("api", WATCHING));

    // As an earlier leader would have recorded it. A pod without a node counts as alone on one.
    let keyring = || -> Value {
        serde_json::from_str(&home.text("secret", KEYRING, "keyring.json").unwrap()).unwrap()
    };
    let mut stored = keyring();
    stored["keyring"]["stuckMounts"] = json!([{"place": {"set": consumer.name}, "node": "api", "keysFrom": "2020-01-01T00:00:00Z"}]);
    home.patch("secret", KEYRING, json!({"stringData": {"keyring.json": stored.to_string()}}));

    let is_forgotten = || keyring()["keyring"]["stuckMounts"].is_null();
    eventually("a pass", || {
        is_forgotten() || payments.resource()["status"]["warnings"][0]["reason"] == "StuckMounts"
    });
    assert!(!is_forgotten());
    consumer.delete("pod", "api");
    // The cache never had the pod, so its deletion starts no pass.
    payments.request("refresh", "now");
    eventually("the end of the record", is_forgotten);
    proxy.heal();
}
