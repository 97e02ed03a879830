//! Revocation waits for no request that fails or hangs, and for no output that cannot be made.

use serde_json::json;

use super::{KEYRING, SIGNER, WATCHING, behind_proxy};
use crate::controller::{ON_REQUEST, STILL};
use crate::support::{Call, Fault, Namespace, Payments, Proxy};
use crate::support::{assert_says, condition, eventually, throughout};

/// More than a controller would write to at once.
const HANGING_NAMESPACES: usize = 20;

fn break_keyring_writes(proxy: &Proxy, fault: Fault) {
    proxy.inject(move |call| (call.is_write() && call.path.ends_with(KEYRING)).then_some(fault));
}

/// As when the API server has lost the service that decrypts them.
fn break_secret_reads(proxy: &Proxy) {
    proxy.inject(|call| {
        (!call.is_write() && call.path.contains("/secrets")).then_some(Fault::InternalError)
    });
}

/// Shows by the order of events that what has happened so far did not wait for a hanging request.
#[track_caller]
fn assert_still_hanging(proxy: &Proxy) {
    proxy.wait_for_victim(Call::is_write);
    let mut abandoned = proxy.calls();
    abandoned.retain(|call| call.is_abandoned && call.fault == Some(Fault::NeverAnswer));
    assert!(abandoned.is_empty(), "the controller first waited out {abandoned:#?}");
}

impl Payments {
    #[track_caller]
    fn assert_signer_stays_within_source_set(&self) {
        throughout(2, "the source set has the key that signs", || {
            let signing = self.home().text("secret", SIGNER, "kid");
            signing.is_none_or(|kid| self.source_kids().contains(&kid))
        });
    }
}

#[test]
fn a_key_is_revoked_while_writes_of_the_keyring_fail() {
    let (payments, proxy) = behind_proxy(STILL);
    let (leaked, standby) = ([payments.signing_kid()], payments.kid_in_phase("Next"));
    break_keyring_writes(&proxy, Fault::InternalError);

    payments.ask_to_revoke(&leaked);

    payments.wait_all_clean(&leaked);
    assert_eq!(payments.signing_kid(), standby);
    assert_says(&payments.wait_for_reason("Ready", "WriteFailed"), &[KEYRING, "the test's proxy"]);
}

#[test]
fn revoking_every_key_while_writes_of_the_keyring_fail_needs_no_recovery_afterwards() {
    let (payments, proxy) = behind_proxy(STILL);
    let leaked = payments.source_kids();
    break_keyring_writes(&proxy, Fault::InternalError);
    payments.ask_to_revoke(&leaked);
    payments.wait_all_clean(&leaked);
    let signing = payments.signing_kid();

    proxy.heal();

    assert_eq!(payments.wait_untroubled()["status"]["activeKid"], signing);
    payments.force_rotation();
    payments.wait_all_clean(&leaked);
    assert!(payments.published_kids().contains(&signing), "its tokens are still live");
}

#[test]
fn the_sets_lose_a_revoked_key_while_no_secret_can_be_read() {
    let (payments, proxy) = behind_proxy(STILL);
    let leaked = [payments.signing_kid()];
    break_secret_reads(&proxy);

    payments.ask_to_revoke(&leaked);

    payments.wait_clean(payments.home(), &leaked);
    payments.wait_clean(&payments.consumer, &leaked);
    payments.wait_for_reason("Ready", "ReadFailed");
    let status = payments.wait_spec_seen()["status"].take();
    assert!(status["revoked"].is_null(), "the signer Secret still has the key: {status}");

    proxy.heal();
    payments.wait_all_clean(&leaked);
    assert_eq!(payments.wait_untroubled()["status"]["revoked"], json!(leaked));
}

#[test]
fn a_controller_that_starts_while_no_secret_can_be_read_takes_a_revoked_key_out_of_the_sets() {
    let (mut payments, proxy) = behind_proxy(STILL);
    let leaked = [payments.signing_kid()];
    break_secret_reads(&proxy);
    payments.controller.restart();

    payments.ask_to_revoke(&leaked);

    payments.wait_clean(payments.home(), &leaked);
    payments.wait_clean(&payments.consumer, &leaked);
    let age = payments.controller.metric("keywheel_controller_view_age_seconds", &[]);
    assert!(age >= Some(10.0), "it has never seen the Secrets, and yet reports {age:?}");
}

#[test]
fn copies_come_and_go_while_no_secret_can_be_read() {
    let (payments, proxy) = behind_proxy(STILL);
    let active = payments.signing_kid();
    break_secret_reads(&proxy);

    let newcomer = payments.sandbox.consumer();
    payments.withdraw_consent();

    newcomer.wait_for("configmap", &payments.key_set(), |_| true);
    payments.wait_copy_gone();
    payments.wait_for_reason("Ready", "ReadFailed");
    assert_eq!(payments.resource()["status"]["activeKid"], active);
}

#[test]
fn a_key_is_revoked_without_a_keyring_while_pods_cannot_be_listed() {
    let (payments, proxy) = behind_proxy(STILL);
    let leaked = [payments.signing_kid()];
    payments.lose_keyring();
    proxy.inject(|call| {
        (call.path.ends_with("/pods") && call.watch_from.is_none()).then_some(Fault::InternalError)
    });

    payments.ask_to_revoke(&leaked);

    payments.wait_all_clean(&leaked);
    payments.wait_until(|key| key["status"]["revoked"] == json!(leaked));
}

#[test]
fn a_key_is_revoked_while_a_write_of_the_keyring_hangs() {
    let (payments, proxy) = behind_proxy(STILL);
    let leaked = [payments.signing_kid()];
    payments.consumer.run_pod(payments.verifier("api", WATCHING));
    break_keyring_writes(&proxy, Fault::NeverAnswer);

    payments.ask_to_revoke(&leaked);

    payments.wait_all_clean(&leaked);
    payments.consumer.wait_refreshed("api");
    assert_still_hanging(&proxy);
}

#[test]
fn a_keystore_that_cannot_be_made_keeps_no_revoked_key_in_any_output() {
    let payments = Payments::absent();
    let home = payments.home();
    home.put_secret("store", &[("password", b"changeit")]);
    payments.apply("{algorithm: ES256, keystore: {passwordSecretRef: {name: store}}}");
    payments.wait_announced();
    let leaked = [payments.signing_kid()];
    let keystore = || home.get("secret", SIGNER).unwrap()["data"]["keystore.p12"].take();
    let leaked_keystore = keystore();

    // PKCS#12 has no way to spell a character outside the Basic Multilingual Plane.
    payments.change_spec(json!({"keystore": {"alias": "jwt-🔑"}, "revoked": leaked}));

    payments.wait_all_clean(&leaked);
    assert_ne!(keystore(), leaked_keystore);
    let key = payments.wait_spec_seen();
    assert_says(&key["status"]["conditions"].to_string(), &["keystore", "alias"]);

    payments.change_spec(json!({"keystore": {"alias": "jwt"}}));
    payments.wait_untroubled();
    assert!(keystore().is_string());
}

#[test]
fn a_revocation_outwaits_a_webhook_that_hangs_and_then_fails_open() {
    let payments = Payments::announced(STILL);
    let leaked = [payments.signing_kid()];
    let _webhook = payments.consumer.hang_config_map_updates();

    payments.ask_to_revoke(&leaked);

    payments.wait_all_clean(&leaked);
    assert_eq!(payments.wait_untroubled()["status"]["copies"]["current"], 1);
}

/// Revokes a key while the writes of `resource` hang in every namespace but the last.
fn revoke_past_hanging(resource: &'static str) {
    let (payments, proxy) = behind_proxy(STILL);
    let namespaces: Vec<Namespace> =
        (0..=HANGING_NAMESPACES).map(|_| payments.sandbox.consumer()).collect();
    namespaces.iter().for_each(|at| at.run_pod(payments.verifier("api", WATCHING)));
    payments.wait_until(|key| key["status"]["copies"]["current"] == namespaces.len() + 1);
    let (healthy, hanging) = namespaces.split_last().unwrap();
    let hanging: Vec<_> = hanging.iter().map(|at| format!("/{}/{resource}", at.name)).collect();
    proxy.inject(move |call| {
        let hangs = call.is_write() && hanging.iter().any(|path| call.path.contains(path));
        hangs.then_some(Fault::NeverAnswer)
    });
    let leaked = [payments.signing_kid()];

    payments.ask_to_revoke(&leaked);

    payments.wait_clean(healthy, &leaked);
    healthy.wait_refreshed("api");
    assert_still_hanging(&proxy);
    payments.wait_until(|key| key["status"]["refresh"]["unreachable"] == HANGING_NAMESPACES);
}

#[test]
fn namespaces_whose_copies_hang_delay_neither_the_copy_nor_the_pods_of_another() {
    revoke_past_hanging("configmaps");
}

#[test]
fn namespaces_whose_pods_hang_delay_neither_the_copy_nor_the_pods_of_another() {
    revoke_past_hanging("pods");
}

#[test]
fn neither_max_hold_nor_force_gives_the_signer_a_key_that_the_source_set_lacks() {
    let payments = Payments::announced(ON_REQUEST);
    let frozen = payments.home().freeze("configmap", &payments.key_set());
    payments.rotate_with("force:to the last key that the set has");
    let last = payments.signing_kid();

    payments.change_spec(json!({"rotation": {"maxHold": "1s"}}));
    payments.request("rotate", "held");
    payments.wait_until(|key| key["status"]["lastHandledRotate"] == "held");
    payments.assert_signer_stays_within_source_set();
    payments.request("rotate", "force:held");
    payments.wait_until(|key| key["status"]["lastHandledRotate"] == "force:held");
    payments.assert_signer_stays_within_source_set();
    assert_says(&payments.resource()["status"]["holds"].to_string(), &[&payments.key_set()]);

    drop(frozen);
    eventually("the rotation", || payments.signing_kid() != last);
}

/// Revokes every key while the source set may not be written.
fn revoke_all_past_frozen_source_set(payments: &Payments) {
    let leaked = payments.source_kids();
    let frozen = payments.home().freeze("configmap", &payments.key_set());

    payments.ask_to_revoke(&leaked);

    payments.wait_clean(&payments.consumer, &leaked);
    payments.assert_signer_stays_within_source_set();
    let key = payments.wait_spec_seen();
    assert_eq!(condition(&key, "Ready")["status"], "False");
    assert!(key["status"]["revoked"].is_null(), "{key}");

    drop(frozen);
    payments.wait_all_clean(&leaked);
}

#[test]
fn revoking_every_key_gives_the_signer_no_key_that_the_source_set_lacks() {
    revoke_all_past_frozen_source_set(&Payments::announced(STILL));
}

#[test]
fn revoking_every_key_in_a_stall_gives_the_signer_no_key_that_the_source_set_lacks() {
    let payments = Payments::announced(STILL);
    payments.lose_keyring();
    revoke_all_past_frozen_source_set(&payments);
}
