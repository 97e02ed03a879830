//! Revocation waits for nothing, and is for good.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use super::STILL;
use crate::support::{Fault, Payments, eventually, throughout};

impl Payments {
    /// Returns once the status says that they are gone, and checks that they are.
    pub(super) fn revoke_kids(&self, kids: &[String]) {
        self.change_spec(json!({"revoked": kids}));
        self.wait_until(|key| {
            key["status"]["observedGeneration"] == key["metadata"]["generation"]
                && kids.iter().all(|kid| key["status"]["revoked"].to_string().contains(kid))
        });
        self.assert_gone(kids);
    }

    /// As GitOps would. Returns once no pass can have the old spec.
    fn revert_revocations(&self) {
        self.change_spec(json!({"revoked": []}));
        self.wait_until(|key| key["status"]["observedGeneration"] == key["metadata"]["generation"]);
    }

    fn assert_gone(&self, kids: &[String]) {
        let signing = self.signing_kid();
        for published in [self.source_kids(), self.published_kids()] {
            assert!(published.contains(&signing), "{signing} is not in {published:?}");
            assert!(!kids.iter().any(|kid| published.contains(kid)), "{published:?}");
        }
    }
}

#[test]
fn revoking_the_active_key_promotes_the_announced_standby() {
    let payments = Payments::with(STILL);
    let standby = payments.kid_in_phase("Next");
    payments.revoke_kids(&[payments.signing_kid()]);
    assert_eq!(payments.signing_kid(), standby);
    payments.wait_for_event("KeyRevoked");
}

#[test]
fn every_key_can_be_revoked_at_once_while_suspended_and_stays_so_when_the_spec_is_reverted() {
    let payments = Payments::with("{}");
    payments.force_rotation();
    payments.change_spec(json!({"suspend": true}));
    let all = payments.source_kids();
    payments.revoke_kids(&all);

    payments.revert_revocations();
    assert_eq!(payments.wait_untroubled()["status"]["revoked"].as_array().unwrap().len(), 3);
    payments.assert_gone(&all);
}

#[test]
fn revocation_does_not_wait_for_a_stall_and_outlives_the_restored_keyring() {
    let payments = Payments::with(STILL);
    let home = payments.home();
    let leaked = payments.signing_kid();
    let certificate = home.text("secret", "payments-signer", "cert.pem").unwrap();
    payments.force_rotation();
    let backup = home.back_up("secret", "payments-keyring");
    home.delete("secret", "payments-keyring");
    payments.wait_stalled("KeyringMissing");

    payments.revoke_kids(std::slice::from_ref(&leaked));
    let certificates =
        payments.consumer.text("configmap", &payments.key_set(), "certs.pem").unwrap();
    assert_eq!(certificates.matches("BEGIN").count(), 2);
    assert!(!certificates.contains(&certificate));

    payments.revert_revocations();
    home.restore(&backup);
    assert_eq!(payments.wait_untroubled()["status"]["revoked"], json!([leaked]));
    payments.assert_gone(&[leaked]);
}

#[test]
fn revoking_everything_during_a_stall_leaves_an_emergency_key_that_recovery_keeps() {
    let payments = Payments::with(STILL);
    let (home, all) = (payments.home(), payments.source_kids());
    let public =
        |kind| payments.consumer.get("configmap", &payments.key_set()).unwrap()[kind].take();
    let (text, binary) = (public("data"), public("binaryData"));
    let damage = json!({"data": {"keyring.json": BASE64_STANDARD.encode("{")}});
    home.patch("secret", "payments-keyring", damage);
    payments.wait_stalled("KeyringUnreadable");

    payments.revoke_kids(&all);
    assert_ne!(public("data")["public.pem"], text["public.pem"]);
    assert_ne!(public("binaryData")["public.cer"], binary["public.cer"]);
    let (emergency, versions) = (payments.signing_kid(), payments.output_versions());
    throughout(2, "nothing churns", || payments.output_versions() == versions);

    payments.revert_revocations();
    payments.recover();
    assert_eq!(payments.signing_kid(), emergency);
    payments.assert_gone(&all);
}

#[test]
fn a_frozen_signer_keeps_no_revoked_key_in_the_sets() {
    let payments = Payments::with(STILL);
    let leaked = payments.signing_kid();
    let frozen = payments.home().freeze("secret", "payments-signer");
    payments.change_spec(json!({"revoked": [leaked]}));
    eventually("the copy to be clean", || !payments.published_kids().contains(&leaked));
    payments.wait_for_reason("Ready", "WriteFailed");
    assert!(payments.resource()["status"]["revoked"].is_null());

    drop(frozen);
    payments.revoke_kids(&[leaked]);
}

#[test]
fn revocation_does_not_wait_for_a_keyring_that_may_not_be_written() {
    let payments = Payments::with(STILL);
    let (leaked, standby) = (payments.signing_kid(), payments.kid_in_phase("Next"));
    let frozen = payments.home().freeze("secret", "payments-keyring");
    payments.revoke_kids(std::slice::from_ref(&leaked));
    assert_eq!(payments.signing_kid(), standby);

    payments.revert_revocations();
    drop(frozen);
    assert_eq!(payments.wait_untroubled()["status"]["activeKid"], standby);
    payments.assert_gone(&[leaked]);
}

#[test]
fn an_emergency_key_that_reaches_the_signer_late_is_still_published() {
    let payments = Payments::with(STILL);
    let leaked = payments.signing_kid();
    payments.home().delete("secret", "payments-keyring");
    let frozen = payments.home().freeze("secret", "payments-signer");
    payments.change_spec(json!({"revoked": [leaked]}));
    eventually("the copy to be clean", || !payments.published_kids().contains(&leaked));
    drop(frozen);
    payments.revoke_kids(&[leaked]);
}

#[test]
fn a_revocation_that_only_the_copies_remember_outlives_a_restore_of_the_whole_namespace() {
    let mut payments = Payments::with(STILL);
    let (home, leaked) = (payments.home().clone(), payments.signing_kid());
    let set = payments.key_set();
    let objects =
        [("secret", "payments-keyring"), ("secret", "payments-signer"), ("configmap", &set)];
    let backup = objects.map(|(kind, name)| home.back_up(kind, name));
    payments.revoke_kids(std::slice::from_ref(&leaked));

    payments.revert_revocations();
    payments.controller.kill();
    backup.iter().for_each(|object| home.restore(object));
    payments.controller.restart();
    payments.wait_stalled("KeyringOutdated");
    payments.assert_gone(&[leaked]);
}

#[test]
fn revocation_does_not_wait_for_evidence_that_cannot_be_had() {
    let (payments, proxy) = Payments::absent_behind_proxy(&[]);
    payments.apply(STILL);
    payments.wait_untroubled();
    proxy.inject(|call| call.path.contains("/pods").then_some(Fault::InternalError));
    payments.request("rotate", "force:now");
    payments.wait_for_reason("Ready", "ReadFailed");

    let leaked = payments.signing_kid();
    payments.change_spec(json!({"revoked": [leaked]}));
    eventually("the copy to be clean", || !payments.published_kids().contains(&leaked));
}

#[test]
fn a_copy_whose_annotations_are_full_still_loses_a_revoked_key() {
    let payments = Payments::with(STILL);
    let padding = "x".repeat(256 * 1024 - 80);
    payments.consumer.annotate("configmap", &payments.key_set(), "pad", &padding);
    payments.revoke_kids(&[payments.signing_kid()]);
}

#[test]
fn an_unwanted_copy_that_lingers_counts_as_stale_once_the_keys_change() {
    let payments = Payments::with(STILL);
    let (consumer, set) = (&payments.consumer, payments.key_set());
    consumer.patch("configmap", &set, json!({"metadata": {"finalizers": ["example.com/stay"]}}));
    consumer.label(&payments.sandbox.trust_label(), None);
    consumer.wait_for("configmap", &set, |copy| copy["metadata"]["deletionTimestamp"].is_string());
    payments.force_rotation();
    payments.wait_until(|key| {
        key["status"]["copies"] == json!({"wanted": 0, "current": 0, "stale": 1})
    });
}
