//! The status and the exit codes report what was read back, and not what was intended.

use serde_json::{Value, json};

use super::{KEYRING, SIGNER, WATCHING, behind_proxy};
use crate::controller::STILL;
use crate::support::{Fault, Namespace, Payments, assert_says, condition, eventually, throughout};

fn managed_by(manager: &str) -> Value {
    json!({"metadata": {"labels": {"app.kubernetes.io/managed-by": manager}}})
}

fn finalizers(names: &[&str]) -> Value {
    json!({"metadata": {"finalizers": names}})
}

impl Payments {
    /// Checks that `revoke` fails, and that it and the status name the object, until `mend` has run.
    #[track_caller]
    fn assert_revoke_names(&self, kind: &str, at: &Namespace, name: &str, mend: impl FnOnce()) {
        let leaked = self.signing_kid();
        let revoke = |timeout| {
            self.keywheel(&format!("revoke payments --only {leaked} --yes --timeout {timeout}"))
        };
        let object = format!("{kind} {}/{name}", at.name);
        // On a slow machine, the first runs may end before the controller has answered.
        eventually(&format!("revoke to name {object}"), || {
            let said = revoke("1s").failure();
            assert!(!said.contains("every copy is clean"), "{said}");
            said.contains(&object).then_some(()).ok_or(said)
        });
        self.wait_until(|key| {
            let lingering = key["status"]["lingering"].as_array();
            matches!(lingering.map(Vec::as_slice), Some([only])
                if only["kind"] == kind && only["namespace"] == at.name && only["name"] == name)
        });

        mend();

        self.wait_until(|key| key["status"]["revoked"][0] == leaked);
        revoke("3m").ok();
        assert_ne!(self.signing_kid(), leaked);
        assert!(!self.kids_in(at).unwrap_or_default().contains(&leaked));
    }
}

#[test]
fn revoke_fails_and_names_a_relabelled_source_set() {
    let payments = Payments::announced(STILL);
    let (home, set, leaked) = (payments.home(), payments.key_set(), [payments.signing_kid()]);
    home.patch("configmap", &set, managed_by("Helm"));
    payments.wait_stalled("NameTaken");

    payments.assert_revoke_names("ConfigMap", home, &set, || {
        payments.wait_clean(&payments.consumer, &leaked);
        home.patch("configmap", &set, managed_by("keywheel"));
    });
}

#[test]
fn revoke_fails_and_names_a_relabelled_copy_whose_consent_is_withdrawn() {
    let payments = Payments::announced(STILL);
    let (consumer, set) = (&payments.consumer, payments.key_set());
    consumer.patch("configmap", &set, managed_by("Helm"));
    payments.withdraw_consent();
    payments.wait_until(|key| key["status"]["copies"]["wanted"] == 0);

    payments
        .assert_revoke_names("ConfigMap", consumer, &set, || consumer.delete("configmap", &set));
}

#[test]
fn revoke_fails_and_names_a_copy_that_has_lost_all_its_metadata_and_its_jwks() {
    let payments = Payments::announced(STILL);
    let (consumer, set) = (&payments.consumer, payments.key_set());
    let bare =
        json!({"metadata": {"labels": null, "annotations": null}, "data": {"jwks.json": "?"}});
    consumer.patch("configmap", &set, bare);

    payments
        .assert_revoke_names("ConfigMap", consumer, &set, || consumer.delete("configmap", &set));
}

#[test]
fn revoke_fails_and_names_an_immutable_copy_with_a_finalizer() {
    let payments = Payments::announced(STILL);
    let (consumer, set) = (&payments.consumer, payments.key_set());
    consumer.patch("configmap", &set, finalizers(&["example.com/stay"]));
    consumer.patch("configmap", &set, json!({"immutable": true}));

    payments.assert_revoke_names("ConfigMap", consumer, &set, || {
        consumer.patch("configmap", &set, finalizers(&[]));
    });
}

#[test]
fn revoke_fails_and_names_an_immutable_signer_secret() {
    let payments = Payments::announced(STILL);
    let (home, leaked) = (payments.home(), [payments.signing_kid()]);
    home.patch("secret", SIGNER, json!({"immutable": true}));

    payments.assert_revoke_names("Secret", home, SIGNER, || {
        payments.wait_clean(&payments.consumer, &leaked);
        assert_says(&payments.wait_for_reason("Stalled", "Immutable"), &[SIGNER, "delete it"]);
        home.delete("secret", SIGNER);
    });
}

#[test]
fn revoke_run_again_before_the_status_has_caught_up_does_not_deny_the_revocation() {
    let mut payments = Payments::announced(STILL);
    let leaked = payments.signing_kid();
    payments.home().patch("secret", SIGNER, json!({"immutable": true}));
    payments.ask_to_revoke(std::slice::from_ref(&leaked));
    payments.wait_until(|key| key["status"]["lingering"][0]["name"] == SIGNER);
    payments.controller.kill();
    payments.home().delete("secret", SIGNER);

    let output = payments.keywheel(&format!("revoke payments --only {leaked} --yes --timeout 1s"));

    let said = output.failure();
    assert!(!said.contains("nothing was revoked"), "{said}");
}

#[test]
fn a_withdrawn_copy_that_a_finalizer_holds_loses_a_revoked_key() {
    let payments = Payments::announced(STILL);
    let (consumer, set, leaked) = (&payments.consumer, payments.key_set(), payments.source_kids());
    consumer.patch("configmap", &set, finalizers(&["example.com/stay"]));
    payments.withdraw_consent();
    consumer.wait_for("configmap", &set, |copy| copy["metadata"]["deletionTimestamp"].is_string());

    payments.keywheel("revoke payments --yes").ok();

    let held = payments.kids_in(consumer).unwrap();
    assert!(!held.iter().any(|kid| leaked.contains(kid)), "{held:?}");
}

#[test]
fn an_immutable_copy_that_could_not_be_created_again_is_not_deleted() {
    let payments = Payments::announced(STILL);
    let (consumer, set) = (&payments.consumer, payments.key_set());
    consumer.apply(
        "{apiVersion: v1, kind: ResourceQuota, metadata: {name: none}, spec: {hard: {configmaps: '0'}}}",
    );
    let api = &consumer.cluster.api;
    let trial = format!("{}?dryRun=All", api.collection("configmap", &consumer.name));
    eventually("the quota to be in force", || {
        let created = api.post(&trial, &json!({"metadata": {"name": "probe"}}));
        created.is_err_and(|error| error.message.contains("exceeded quota"))
    });
    let immutable = consumer.patch("configmap", &set, json!({"immutable": true}));

    payments.force_rotation();

    let key = payments.wait_until(|key| key["status"]["copies"]["failures"].is_array());
    assert_eq!(consumer.get("configmap", &set), Some(immutable));
    assert_says(&key["status"]["copies"]["failures"].to_string(), &["immutable", "exceeded quota"]);

    consumer.delete("ResourceQuota", "none");
    eventually("the copy to follow", || payments.published_kids().len() == 3);
}

#[test]
fn a_pod_that_mounted_an_immutable_copy_is_named_even_after_the_copy_is_replaced() {
    let payments = Payments::announced(STILL);
    let (consumer, leaked) = (&payments.consumer, [payments.signing_kid()]);
    consumer.run_pod(payments.verifier("api", WATCHING));
    consumer.patch("configmap", &payments.key_set(), json!({"immutable": true}));

    payments.ask_to_revoke(&leaked);

    payments.wait_clean(consumer, &leaked);
    let key = payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == 1);
    let pod = format!("{}/api", consumer.name);
    assert_says(&key["status"]["warnings"].to_string(), &[&pod, "immutable"]);
    assert_says(&payments.keywheel("refresh payments").failure(), &[&pod, "immutable"]);

    consumer.delete("pod", "api");
    payments.wait_until(|key| key["status"]["warnings"].is_null());
}

#[test]
fn a_409_that_is_neither_a_taken_name_nor_a_stale_version_is_reported_as_a_refusal() {
    let (payments, proxy) = behind_proxy(STILL);
    let newcomer = payments.sandbox.namespace();
    let faults = [(&payments.consumer, "ChangeFreeze"), (&newcomer, "Conflict")]
        .map(|(at, reason)| (format!("/{}/configmaps", at.name), Fault::Conflict(reason)));
    proxy.inject(move |call| {
        let fault = faults.iter().find(|(path, _)| call.is_write() && call.path.contains(path));
        fault.map(|(_, fault)| *fault)
    });

    // One copy is to be created, and the other replaced.
    newcomer.label(&payments.sandbox.trust_label(), Some("true"));
    payments.force_rotation();

    let key = payments.wait_until(|key| key["status"]["copies"]["failures"][1].is_object());
    for failure in key["status"]["copies"]["failures"].as_array().unwrap() {
        assert_says(failure["message"].as_str().unwrap(), &["said the test's proxy"]);
    }
    proxy.heal();
    payments.wait_until(|key| key["status"]["copies"]["current"] == 2);
}

/// `block` keeps the keyring from being written, and `unblock` undoes that.
fn raise_lifetime_unrecorded<T>(block: impl Fn(&Payments) -> T, unblock: impl Fn(&Payments, T)) {
    let payments = Payments::announced(STILL);
    let blocked = block(&payments);

    payments.change_spec(json!({"rotation": {"maxTokenLifetime": "48h"}}));

    assert_eq!(condition(&payments.wait_spec_seen(), "Ready")["status"], "False");
    throughout(1, "the new lifetime is not vouched for", || {
        payments.resource()["status"]["observedGeneration"] == 1
    });
    unblock(&payments, blocked);
    assert_eq!(payments.wait_untroubled()["status"]["observedGeneration"], 2);
}

#[test]
fn the_observed_generation_stays_behind_a_lifetime_that_was_raised_in_a_stall() {
    raise_lifetime_unrecorded(Payments::lose_keyring, |payments, backup| {
        payments.home().restore(&backup);
    });
}

#[test]
fn the_observed_generation_stays_behind_a_lifetime_that_the_keyring_refused() {
    raise_lifetime_unrecorded(
        |payments| payments.home().freeze("secret", KEYRING),
        |_, frozen| drop(frozen),
    );
}
