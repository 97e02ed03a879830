//! Mistakes that would otherwise be silent.

use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256};
use serde_json::{Value, json};

use super::{KEYRING, WATCHING};
use crate::controller::{ON_REQUEST, STILL};
use crate::support::{Payments, assert_says, condition, eventually, throughout};

const FAR_FUTURE: &str = "2999-01-01T00:00:00Z";

/// The arguments of the first `keywheel` command that a message quotes.
fn command_in(message: &str) -> &str {
    message.split('`').find_map(|part| part.strip_prefix("keywheel ")).unwrap()
}

impl Payments {
    /// Waits for the warning in each place that shows one, and returns its message.
    #[track_caller]
    fn wait_warned(&self, reason: &str) -> String {
        let key = self.wait_until(|key| key["status"]["warnings"][0]["reason"] == reason);
        let message = key["status"]["warnings"][0]["message"].as_str().unwrap();
        assert_eq!(key["status"]["conditions"], json!([condition(&key, "Ready")]));
        assert_eq!(condition(&key, "Ready")["reason"], "Published");

        eventually("a Warning event", || {
            let events = self.home().list("event");
            events.iter().any(|event| event["reason"] == reason && event["type"] == "Warning")
        });
        eventually("the metric", || self.warning_metric(reason) == Some(1.0));
        for line in ["status", "status payments"] {
            assert_says(&self.keywheel(line).stdout, &[reason, message]);
        }
        message.to_owned()
    }

    #[track_caller]
    fn wait_warning_gone(&self, reason: &str) {
        self.wait_until(|key| key["status"]["warnings"].is_null());
        eventually("the metric to go", || self.warning_metric(reason) != Some(1.0));
    }

    fn warning_metric(&self, reason: &str) -> Option<f64> {
        self.controller.metric("keywheel_key_warning", &[("name", "payments"), ("reason", reason)])
    }
}

#[test]
fn a_kid_that_matches_no_key_is_a_warning_and_is_not_reported_as_revoked() {
    let payments = Payments::announced(STILL);
    let (signing, next) = (payments.signing_kid(), payments.kid_in_phase("Next"));
    let mistyped = format!("{signing}x");

    payments.ask_to_revoke(&[mistyped.clone(), next.clone()]);

    let key = payments.wait_until(|key| key["status"]["revoked"].is_array());
    assert_eq!(key["status"]["revoked"], json!([next]));
    let message = payments.wait_warned("UnknownKid");
    assert!(message.contains(&mistyped) && !message.contains(&next), "{message}");
    assert_eq!(payments.signing_kid(), signing);

    payments.ask_to_revoke(&[next]);
    payments.wait_warning_gone("UnknownKid");
}

#[test]
fn an_import_that_comes_after_the_first_key_is_a_warning_whose_way_out_works() {
    const IMPORT: &str = "{algorithm: ES256, import: {secretRef: {name: legacy}, kid: legacy-1}}";
    let payments = Payments::announced(STILL);
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256).unwrap().serialize_pem();
    payments.home().put_secret("legacy", &[("key.pem", key.as_bytes())]);

    payments.apply(IMPORT);

    let message = payments.wait_warned("ImportIgnored");
    assert_ne!(payments.signing_kid(), "legacy-1");

    payments.home().delete("SigningKey", "payments");
    payments.answer(command_in(&message), "y\n").ok();
    payments.apply(IMPORT);
    assert_eq!(payments.wait_untroubled()["status"]["activeKid"], "legacy-1");
    payments.wait_warning_gone("ImportIgnored");
}

#[test]
fn a_labelled_pod_whose_namespace_has_lost_its_consent_is_a_warning() {
    let payments = Payments::announced(STILL);
    let (consumer, label) = (&payments.consumer, payments.sandbox.trust_label());
    consumer.run_pod(payments.verifier("api", WATCHING));

    payments.withdraw_consent();

    let message = payments.wait_warned("PodsWithoutCopy");
    assert_says(&message, &[&format!("{}/api", consumer.name), &format!("{label}=true")]);
    consumer.label(&label, Some("true"));
    payments.wait_warning_gone("PodsWithoutCopy");
}

#[test]
fn future_times_in_the_keyring_are_a_warning_whose_way_out_lets_rotation_go_on() {
    let payments = Payments::announced(ON_REQUEST);
    let (home, first) = (payments.home(), payments.signing_kid());
    let mut stored: Value =
        serde_json::from_str(&home.text("secret", KEYRING, "keyring.json").unwrap()).unwrap();
    stored["keyring"]["active"]["activatedAt"] = FAR_FUTURE.into();
    stored["keyring"]["next"]["announcedAt"] = FAR_FUTURE.into();

    home.patch("secret", KEYRING, json!({"stringData": {"keyring.json": stored.to_string()}}));

    let message = payments.wait_warned("KeyringInFuture");
    assert_says(&message, &[FAR_FUTURE, "clock"]);
    payments.change_spec(json!({"rotation": {"every": "1s"}}));
    payments.wait_spec_seen();
    throughout(2, "the rotation waits", || payments.signing_kid() == first);

    payments.keywheel(command_in(&message)).ok();
    eventually("the rotation", || payments.signing_kid() != first);
    payments.wait_warning_gone("KeyringInFuture");
}

#[test]
fn a_future_time_on_a_pod_is_a_warning_and_does_not_stop_its_refresh() {
    let payments = Payments::announced(STILL);
    let consumer = &payments.consumer;
    consumer.run_pod(payments.verifier("api", WATCHING));

    consumer.annotate("pod", "api", "keywheel.dev/refreshed-at", FAR_FUTURE);

    assert_says(&payments.wait_warned("PodsInFuture"), &[&format!("{}/api", consumer.name)]);
    payments.ask_to_revoke(&[payments.signing_kid()]);
    eventually("a refresh", || consumer.wait_refreshed("api") != FAR_FUTURE);
    payments.wait_warning_gone("PodsInFuture");
}
