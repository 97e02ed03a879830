//! Pointing a TokenIssuer at another SigningKey.

use serde_json::{Value, json};

use crate::support::{ApiError, Payments, assert_says, condition};

const KEY: &str = "{algorithm: ES256}";

impl Payments {
    fn point_issuer(&self, name: &str, key: &str) -> Result<(), ApiError> {
        self.sandbox.keys.try_apply(&format!(
            "{{apiVersion: keywheel.dev/v1, kind: TokenIssuer, metadata: {{name: {name}}},
              spec: {{signingKeyRef: {{name: {key}}}}}}}"
        ))
    }

    fn wait_for_issuer(&self, name: &str, reason: &str) -> Value {
        let keys = &self.sandbox.keys;
        keys.wait_for("TokenIssuer", name, |issuer| condition(issuer, "Ready")["reason"] == reason)
    }

    #[track_caller]
    fn assert_issuer_keeps_its_key(&self, name: &str) {
        let refusal = self.point_issuer(name, "other").expect_err("the edit was accepted").message;
        assert_says(&refusal, &["spec.signingKeyRef.name", "live token", "second TokenIssuer"]);
    }
}

#[test]
fn an_issuer_that_has_served_keeps_its_key_whatever_befalls_either() {
    let payments = Payments::with(KEY);
    let keys = &payments.sandbox.keys;
    payments.point_issuer("id", "payments").unwrap();
    payments.wait_for_issuer("id", "Serving");
    payments.assert_issuer_keeps_its_key("id");

    for secret in ["payments-keyring", "payments-signer"] {
        keys.delete("secret", secret);
        payments.wait_stalled("KeyringMissing");
    }
    payments.wait_for_issuer("id", "KeyNotReady");
    payments.assert_issuer_keeps_its_key("id");

    keys.delete("SigningKey", "payments");
    payments.wait_for_issuer("id", "KeyMissing");
    payments.assert_issuer_keeps_its_key("id");

    keys.patch("TokenIssuer", "id", json!({"spec": {"issuer": "https://ungranted.test"}}));
    payments.wait_for_issuer("id", "UrlNotGranted");
    payments.assert_issuer_keeps_its_key("id");
}

#[test]
fn an_issuer_that_has_never_served_can_be_pointed_at_another_key() {
    let payments = Payments::with(KEY);
    payments.sandbox.keys.apply(
        "{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: keyless},
          spec: {import: {secretRef: {name: absent}}}}",
    );

    for (key, reason) in
        [("typo", "KeyMissing"), ("keyless", "KeyNotReady"), ("payments", "Serving")]
    {
        payments.point_issuer("id", key).unwrap();
        payments.wait_for_issuer("id", reason);
    }

    payments.point_issuer("rival", "payments").unwrap();
    payments.wait_for_issuer("rival", "KeyTaken");
    payments.point_issuer("rival", "other").unwrap();
}

#[test]
fn an_issuer_that_serves_what_a_deleted_signing_key_left_keeps_that_key() {
    let payments = Payments::with(KEY);
    payments.sandbox.keys.delete("SigningKey", "payments");

    payments.point_issuer("id", "payments").unwrap();

    payments.wait_for_issuer("id", "KeyMissing");
    payments.assert_issuer_keeps_its_key("id");
}

#[test]
fn an_issuer_whose_status_an_earlier_release_wrote_keeps_its_key_if_the_name_resolved() {
    let mut payments = Payments::with(KEY);
    for (name, key, reason) in [("id", "payments", "Serving"), ("mistyped", "typo", "KeyMissing")] {
        payments.point_issuer(name, key).unwrap();
        payments.wait_for_issuer(name, reason);
    }
    payments.controller.kill();
    for status in ["id/status", "mistyped/status"] {
        payments.sandbox.keys.patch("TokenIssuer", status, json!({"status": {"hasServed": null}}));
    }

    payments.assert_issuer_keeps_its_key("id");
    payments.point_issuer("mistyped", "other").unwrap();
}
