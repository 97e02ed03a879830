use super::{ISSUER, Runbook, credentials, deploy};
use crate::support::{Payments, assert_says, eventually};

#[test]
fn either_way_of_revoking_stops_the_leaked_keys_tokens() {
    let runbook = Runbook::open("leaked-key");

    for (way, keys_revoked) in [("Every key", 2), ("The Active key alone", 1)] {
        let payments = Payments::with("{algorithm: ES256}");
        deploy(&payments.consumer, "api");
        let leaked = payments.signing_kid();
        runbook.follow(&payments, "1. Close the leak");
        assert!(runbook.verifies(&payments, "leaked.jwt"));
        payments.sandbox.keys.apply(ISSUER);
        let [leaked_secret, _] = credentials(&payments);
        runbook.follow(&payments, "Replace what leaked with the key");
        assert_ne!(credentials(&payments)[0], leaked_secret);

        runbook.follow(&payments, way);

        assert_says(&runbook.follow(&payments, "3. Commit the record"), &["revoked:", &leaked]);
        runbook.follow(&payments, "4. Make services forget the key");
        assert_says(&runbook.follow(&payments, "5. Check"), &["Revoked:", &leaked]);
        assert_eq!(payments.resource()["spec"]["revoked"].as_array().unwrap().len(), keys_revoked);
    }

    runbook.assert_every_command_ran();
}

#[test]
fn until_the_revocation_a_service_that_checks_iss_accepts_the_test_token() {
    let runbook = Runbook::open("leaked-key");
    let payments = Payments::with("{algorithm: ES256}");
    let assert_accepted_as_from = |issuer: &str| {
        runbook.follow(&payments, "1. Close the leak");
        runbook.write("keys.json", &payments.jwks());
        let service = r#"keywheel verify --keys keys.json --iss "$(<iss)" --audience wallet"#;
        runbook.write("iss", issuer);
        runbook.shell(&payments, &format!("{service} < leaked.jwt")).ok();
    };

    // The page's stand-in for the `iss` of a service that signs by itself.
    assert_accepted_as_from("https://login.example.com");

    let keys = &payments.sandbox.keys;
    keys.apply(ISSUER);
    eventually("the issuer in the set", || keys.text("configmap", &payments.key_set(), "issuer"));
    assert_accepted_as_from(&payments.sandbox.issuer_url("payments"));
}

#[test]
fn the_check_is_not_passed_by_a_token_that_has_only_expired() {
    let runbook = Runbook::open("leaked-key");
    let payments = Payments::with("{algorithm: ES256}");
    runbook
        .write("leaked.jwt", &payments.keywheel("token payments --subject a --lifetime 1s").ok());
    eventually("the token to expire", || !runbook.verifies(&payments, "leaked.jwt"));

    let output = runbook.attempt(&payments, "5. Check");

    assert_says(&output.stdout, &[r#""sub": "check""#]);
    output.failure();
}
