//! A stall stops rotation and nothing else.

use serde_json::json;

use super::{KEYRING, SIGNER, WATCHING, wait_for_next_second};
use crate::controller::STILL;
use crate::support::pods::READ_ONCE;
use crate::support::{Certified, Payments, Sandbox, Setup};
use crate::support::{assert_says, condition, eventually, throughout};

impl Payments {
    fn replace_controller(&mut self) {
        self.controller.restart();
        eventually("a pass", || self.controller.metric("keywheel_reconciles_total", &[]));
    }
}

#[test]
fn copies_come_and_go_with_consent() {
    let payments = Payments::announced(STILL);
    let jwks = payments.jwks();
    payments.lose_keyring();

    let newcomer = payments.sandbox.consumer();
    payments.withdraw_consent();

    let copy = newcomer.wait_for("configmap", &payments.key_set(), |_| true);
    assert_eq!(copy["data"]["jwks.json"], jwks);
    payments.wait_copy_gone();
    let key = payments.wait_until(|key| {
        key["status"]["copies"] == json!({"wanted": 1, "current": 1, "stale": 0})
    });
    assert_eq!(condition(&key, "Stalled")["reason"], "KeyringMissing");
}

#[test]
fn the_sets_follow_the_issuer_and_the_servers_ca() {
    let sandbox =
        Sandbox::with(Setup { chart_settings: &["tls.secretName=mine"], ..Setup::default() });
    let payments = Payments::in_sandbox(sandbox, &["--tls-secret=mine", "--own-tls=false"]);
    payments.apply(STILL);
    payments.wait_announced();
    let jwks = payments.jwks();
    payments.lose_keyring();
    let wait_for_file = |name: &str, text: &str| {
        for namespace in [payments.home(), &payments.consumer] {
            namespace.wait_for("configmap", &payments.key_set(), |set| set["data"][name] == text);
        }
    };

    payments.home().apply(
        "{apiVersion: keywheel.dev/v1, kind: TokenIssuer, metadata: {name: login}, \
         spec: {signingKeyRef: {name: payments}}}",
    );
    wait_for_file("issuer", &payments.sandbox.issuer_url("login"));
    for ca in ["First", "Second"].map(Certified::root) {
        payments.sandbox.system.put_secret("mine", &[("ca.crt", ca.certificate.as_bytes())]);
        wait_for_file("ca.crt", &ca.certificate);
    }

    assert_eq!(payments.jwks(), jwks);
}

#[test]
fn outputs_are_repaired_while_the_keyring_may_not_be_written() {
    let payments = Payments::announced(STILL);
    let (home, set) = (payments.home(), payments.key_set());
    let _frozen = home.freeze("secret", KEYRING);
    payments.request("rotate", "force:refused");
    payments.wait_for_reason("Ready", "WriteFailed");

    for (namespace, kind, name) in [
        (home, "secret", SIGNER),
        (home, "configmap", &set),
        (&payments.consumer, "configmap", &set),
    ] {
        let data = namespace.get(kind, name).unwrap()["data"].take();
        namespace.delete(kind, name);
        assert_eq!(namespace.wait_for(kind, name, |_| true)["data"], data);
    }
}

#[test]
fn the_refresh_command_reaches_pods_and_the_next_controller_does_not_repeat_it() {
    let mut payments = Payments::announced(STILL);
    let consumer = payments.consumer.clone();
    consumer.run_pod(payments.verifier("api", WATCHING));
    let backup = payments.lose_keyring();

    assert_says(&payments.keywheel("refresh payments").ok(), &["every labelled pod reached"]);

    let refreshed_at = consumer.refreshed_at("api");
    assert!(refreshed_at.is_some());
    wait_for_next_second();
    consumer.run_workload("Deployment", payments.verifier("younger", READ_ONCE));
    let is_left_alone = || {
        consumer.refreshed_at("api") == refreshed_at && consumer.restarted_at("younger").is_none()
    };
    payments.replace_controller();
    throughout(1, "a new controller leaves the pods alone", is_left_alone);
    payments.home().restore(&backup);
    payments.wait_untroubled();
    throughout(1, "the end of the stall leaves the pods alone", is_left_alone);
}

#[test]
fn the_next_controller_finishes_the_refresh_that_a_revocation_began() {
    let mut payments = Payments::announced(STILL);
    let consumer = payments.consumer.clone();
    consumer.run_pod(payments.verifier("api", WATCHING));
    consumer.run_workload("Deployment", payments.verifier("app", READ_ONCE));
    let leaked = [payments.signing_kid()];
    payments.lose_keyring();
    let frozen = [consumer.freeze("pod", "api"), consumer.freeze("deployment", "app")];
    payments.ask_to_revoke(&leaked);
    payments.wait_until(|key| key["status"]["revoked"] == json!(leaked));

    payments.controller.kill();
    drop(frozen);
    assert_eq!((consumer.refreshed_at("api"), consumer.restarted_at("app")), (None, None));
    payments.replace_controller();

    consumer.wait_refreshed("api");
    consumer.wait_rolled("deployment", "app");
}
