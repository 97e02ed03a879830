use crate::support::{Payments, Run, advised, assert_says};

#[test]
fn it_keeps_the_signers_key_and_acts_only_on_a_stall_and_a_yes() {
    let payments = Payments::with("{algorithm: ES256}");
    let active = payments.signing_kid();
    assert_says(&payments.keywheel("recover payments --yes").failure(), &["is not stalled"]);
    payments.sandbox.keys.delete("secret", "payments-keyring");
    payments.wait_stalled("KeyringMissing");

    let stalled = payments.keywheel("rotate payments").failure();
    assert_says(&stalled, &["stalled"]);
    let promise = format!("Key {active}, in the signer Secret, goes on signing");
    let declined = payments.answer("recover payments", "n\n").failure();
    assert_says(&declined, &[&promise, "nothing was changed"]);
    assert!(payments.resource()["metadata"]["annotations"].is_null());
    let said =
        payments.sandbox.cluster.terminal(advised(&stalled, "keywheel recover")).feed("y\n").ok();

    assert_says(&said, &[&format!("signs with {active}")]);
    assert_eq!(payments.signing_kid(), active);
    assert!(payments.sandbox.keys.get("secret", "payments-keyring").is_some());
}

#[test]
fn it_refuses_a_stall_that_it_would_not_end() {
    let payments = Payments::absent();
    payments
        .sandbox
        .keys
        .apply("{apiVersion: v1, kind: Secret, metadata: {name: payments-signer}}");
    payments.apply("{algorithm: ES256}");
    payments.wait_stalled("NameTaken");

    let error = payments.keywheel("recover payments --yes").failure();

    assert_says(&error, &["would not help", "payments-signer"]);
}

#[test]
fn it_warns_of_a_new_key_when_the_signer_secret_is_gone_too() {
    let mut payments = Payments::with("{algorithm: ES256}");
    let lost = payments.published_kids();
    payments.controller.kill();
    payments.sandbox.keys.delete("secret", "payments-keyring");
    payments.sandbox.keys.delete("secret", "payments-signer");
    payments.controller.restart();
    payments.wait_stalled("KeyringMissing");

    let output = payments.keywheel("recover payments --yes");

    assert_says(&output.stderr, &["a NEW key signs at once"]);
    output.ok();
    assert!(!lost.contains(&payments.signing_kid()));
}
