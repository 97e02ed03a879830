use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use serde_json::{Value, json};

use crate::support::{Payments, Run, Sandbox, assert_says, eventually, keywheel};

/// Signs a token, and returns its claims as another library finds them with the consumer's copy.
fn claims(payments: &Payments, flags: &str) -> Value {
    let token = payments.keywheel(&format!("token payments --subject alice{flags}")).ok();
    let header = jsonwebtoken::decode_header(token.trim()).unwrap();
    let set: JwkSet = serde_json::from_str(&payments.jwks()).unwrap();
    let key = DecodingKey::from_jwk(set.find(&header.kid.unwrap()).unwrap()).unwrap();
    let mut validation = Validation::new(header.alg);
    validation.validate_aud = false;
    jsonwebtoken::decode(token.trim(), &key, &validation).unwrap().claims
}

/// `iat` is five seconds early, for verifiers whose clocks are behind.
fn lifetime(claims: &Value) -> u64 {
    claims["exp"].as_u64().unwrap() - claims["iat"].as_u64().unwrap() - 5
}

#[test]
fn a_token_has_the_claims_asked_for_with_their_json_types() {
    let payments = Payments::with("{}");

    let flags = r#" --audience wallet --claim limit=2500 --claim zip=01234 --claim groups=["a=b"]"#;
    let token = claims(&payments, flags);

    let chosen = ["sub", "aud", "limit", "zip", "groups"].map(|name| &token[name]);
    assert_eq!(json!(chosen), json!(["alice", "wallet", 2500, "01234", ["a=b"]]));
    assert_eq!(lifetime(&token), 900);
    let other = claims(&payments, " --audience a --audience b");
    assert_eq!(other["aud"], json!(["a", "b"]));
    assert_ne!(other["jti"], token["jti"]);
}

#[test]
fn no_token_outlives_what_its_key_allows() {
    let payments = Payments::with("{algorithm: EdDSA, rotation: {maxTokenLifetime: 10m}}");

    assert_eq!(lifetime(&claims(&payments, "")), 600);
    assert_eq!(lifetime(&claims(&payments, " --lifetime 5m")), 300);
    for refused in ["10m1s", "0s"] {
        let output = payments.keywheel(&format!("token payments --subject a --lifetime {refused}"));
        assert_says(&output.failure(), &["from 1s to 10m", "maxTokenLifetime"]);
    }
}

#[test]
fn a_key_with_an_issuer_signs_in_its_name() {
    let payments = Payments::with("{algorithm: ES256}");
    assert_eq!(claims(&payments, "").get("iss"), None);

    payments.sandbox.keys.apply(include_str!("../../../examples/token-issuer.yaml"));

    let issuer = eventually("an iss", || claims(&payments, "").get("iss").cloned());
    assert_eq!(issuer, payments.sandbox.issuer_url("payments"));
}

#[test]
fn a_token_with_no_iss_comes_with_advice() {
    let payments = Payments::with("{algorithm: ES256}");
    let advice = |flags| payments.keywheel(&format!("token payments --subject a{flags}")).stderr;

    assert_says(&advice(""), &["no iss", "/payments", "--claim iss="]);
    assert_eq!(advice(" --claim iss=https://login.example.com"), "");
}

#[test]
fn a_lowered_limit_applies_before_the_next_rotation() {
    let payments = Payments::with("{algorithm: ES256}");
    payments.apply("{algorithm: ES256, rotation: {maxTokenLifetime: 5m}}");
    payments.sandbox.keys.wait_ready("SigningKey", "payments");

    assert_eq!(lifetime(&claims(&payments, "")), 300);
    let output = payments.keywheel("token payments --subject alice --lifetime 24h");
    assert_says(&output.failure(), &["from 1s to 5m"]);
}

#[test]
fn verify_notes_a_token_that_lives_longer_than_the_served_keys_allow() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer(
        "payments",
        &json!({"algorithm": "ES256", "rotation": {"maxTokenLifetime": "10m"}}),
    );
    let _daemons = (sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"]));
    let token = issuer.wait_for_token();
    let notes = |source: &[&str]| {
        let output = keywheel(&["verify", &token]).args(source).run();
        assert!(output.succeeded(), "{output:?}");
        output.stderr
    };
    assert_eq!(notes(&["--issuer", &issuer.url]), "");

    sandbox.keys.patch(
        "SigningKey",
        "payments",
        json!({"spec": {"rotation": {"maxTokenLifetime": "598s"}}}),
    );
    let says = "longer than its SigningKey's maxTokenLifetime, 9m58s";
    eventually("a note", || notes(&["--issuer", &issuer.url]).contains(says));
    assert_says(&notes(&["--keys", &issuer.jwks_url()]), &[says]);
}
