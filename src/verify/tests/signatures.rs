use aws_lc_rs::hmac;
use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::json;

use super::{Key, claims, set, sign, trusting};
use crate::keys::Signer;
use crate::keys::encoding::base64url;
use crate::keys::testing::{assert_refused, changed, key, public_jwk, seeded};
use crate::verify::Algorithm::{self, ES256, EdDSA, PS256, RS256};

/// A token with a good signature over any header and payload.
fn handmade(key: &Key, header: &str, payload: &str) -> String {
    let signed = format!("{}.{}", base64url(header), base64url(payload));
    let signature = Signer::new(&key.0, "", ES256).unwrap().sign(signed.as_bytes()).unwrap();
    format!("{signed}.{}", base64url(signature))
}

#[tokio::test]
async fn a_key_verifies_its_own_algorithm_and_no_other() {
    for own in Algorithm::ALL {
        let verifier =
            trusting(public_jwk(key(own), "k", own, None).to_string()).build().await.unwrap();
        for used in Algorithm::ALL {
            let outcome = verifier.verify(&sign(key(used), "k", used, &claims())).await;
            match used == own {
                true => assert_eq!(outcome.unwrap().name(), "alice"),
                false => {
                    assert_refused(outcome, &format!("is {used}, but the key verifies only {own}"))
                }
            }
        }
    }
}

#[tokio::test]
async fn an_rsa_key_that_names_no_algorithm_verifies_rs256_or_what_is_allowed() {
    let builder = trusting(key(RS256).public().to_pem());
    let [rs256, ps256] = [RS256, PS256].map(|used| sign(key(used), "any", used, &claims()));

    let default = builder.clone().build().await.unwrap();
    default.verify(&rs256).await.unwrap();
    assert_refused(default.verify(&ps256).await, "verifies only RS256");

    let chosen = builder.clone().algorithm(PS256).build().await.unwrap();
    chosen.verify(&ps256).await.unwrap();
    assert_refused(chosen.verify(&rs256).await, "verifies only PS256");
    assert_refused(
        builder.algorithm(ES256).build().await,
        "RSA key cannot verify what is allowed: ES256",
    );
}

#[tokio::test]
async fn allowing_an_algorithm_does_not_lend_it_to_a_key_that_names_another() {
    let builder = trusting(public_jwk(key(RS256), "k", RS256, None).to_string());
    let verifier = builder.algorithm(RS256).algorithm(PS256).build().await.unwrap();
    let token = sign(key(PS256), "k", PS256, &claims());
    assert_refused(verifier.verify(&token).await, "verifies only RS256");
}

#[tokio::test]
async fn unsigned_tokens_and_an_hmac_by_the_public_key_are_refused() {
    let pem = key(RS256).public().to_pem();
    let verifier = trusting(pem.clone()).build().await.unwrap();
    for alg in ["none", "None", "HS256", "rs256"] {
        let signed =
            [json!({"alg": alg}), claims()].map(|part| base64url(part.to_string())).join(".");
        let mac = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, pem.as_bytes()), signed.as_bytes());
        for token in [format!("{signed}."), format!("{signed}.{}", base64url(mac))] {
            assert_refused(verifier.verify(&token).await, &format!("alg is {alg:?}; only RSA"));
        }
    }
}

#[tokio::test]
async fn only_the_key_that_the_kid_names_is_tried() {
    let (a, b) = (Key::named("a"), Key::named("b"));
    let verifier = trusting(set(&[&a, &b])).build().await.unwrap();

    verifier.verify(&b.token()).await.unwrap();
    assert_refused(verifier.verify(&sign(&b.0, "a", ES256, &claims())).await, "signature is wrong");
    let unknown = verifier.verify(&sign(&b.0, "c\n", ES256, &claims())).await;
    assert_refused(unknown, r#"kid "c\n" is unknown; the set has "a", "b""#);
}

#[tokio::test]
async fn a_token_without_a_kid_is_tried_against_every_key_of_the_set_and_never_its_own() {
    let (a, b, stranger) = (Key::named("a"), Key::named("b"), Key::named("c"));
    let verifier = trusting(set(&[&a, &b])).build().await.unwrap();
    let header = json!({"alg": "ES256", "jwk": stranger.jwk()}).to_string();
    let token = |key| handmade(key, &header, &claims().to_string());

    verifier.verify(&token(&b)).await.unwrap();
    assert_refused(verifier.verify(&token(&stranger)).await, "signature is wrong");
}

#[tokio::test]
async fn ed25519_is_another_name_for_eddsa_in_a_key_and_in_a_token() {
    let signer = Signer::new(key(EdDSA), "k", EdDSA).unwrap();
    for (in_key, in_token) in [("EdDSA", "Ed25519"), ("Ed25519", "EdDSA"), ("Ed25519", "Ed25519")] {
        let jwk = changed(public_jwk(key(EdDSA), "k", EdDSA, None), json!({"alg": in_key}));
        let signed =
            [json!({"alg": in_token}), claims()].map(|it| base64url(it.to_string())).join(".");
        let token = format!("{signed}.{}", base64url(signer.sign(signed.as_bytes()).unwrap()));
        trusting(jwk.to_string())
            .algorithm(EdDSA)
            .build()
            .await
            .unwrap()
            .verify(&token)
            .await
            .unwrap();
    }
}

#[tokio::test]
async fn keys_without_a_kid_can_be_allowed_and_never_stand_in_for_a_named_one() {
    let [old, new, named] = ["old", "new", "named"].map(Key::named);
    let unnamed = |key: &Key| changed(key.jwk(), json!({"kid": null}));
    let builder =
        trusting(json!({"keys": [unnamed(&old), unnamed(&new), named.jwk()]}).to_string());
    assert_refused(builder.clone().build().await, "or call Builder::allow_keys_without_kid");

    let verifier = builder.allow_keys_without_kid().build().await.unwrap();
    for key in [&old, &new, &named] {
        verifier.verify(&key.token()).await.unwrap();
    }
    assert_refused(
        verifier.verify(&sign(&old.0, "named", ES256, &claims())).await,
        "signature is wrong",
    );
}

#[tokio::test]
async fn each_malformed_token_has_its_own_message() {
    let key = Key::named("k");
    let verifier = key.builder().build().await.unwrap();
    let with_header = |header| handmade(&key, header, &claims().to_string());
    let with_payload = |payload| handmade(&key, r#"{"alg":"ES256"}"#, payload);
    let cases = [
        (String::new(), "is empty"),
        ("a.b".into(), "and has 2"),
        (base64url(r#"{"alg":"dir","enc":"A256GCM"}"#) + "..b.c.d", "is encrypted"),
        (key.token().repeat(2), "and has 5"),
        (
            json!({"access_token": key.token(), "id_token": key.token()}).to_string(),
            "only the `access_token`",
        ),
        (format!("\"{}\"", key.token()), "has quotes in or around it"),
        (format!("Bearer {}", key.token()), "has white space"),
        (key.token() + "\n", "a line end"),
        ("a".repeat(70_000), "longer than 65536 bytes"),
        ("!.b.c".into(), "header is not unpadded base64url"),
        (key.token() + "==", "signature is not unpadded base64url"),
        (with_header("{}"), "has no `alg`"),
        (with_header(r#"["ES256","k",null]"#), "header is not a JSON object"),
        (with_header(r#"{"alg":"none","alg":"ES256"}"#), "with each member once"),
        (with_header(r#"{"alg":"ES256","kid":7}"#), "`kid` is not a string"),
        (with_header(r#"{"alg":"ES256","crit":["b64"],"b64":false}"#), "has `crit`"),
        (with_payload("text"), "payload is not a JSON object"),
        (with_payload(r#"{"sub":"a","exp":1,"exp":9999999999}"#), "with each member once"),
    ];
    for (token, words) in cases {
        assert_refused(verifier.verify(&token).await, words);
    }
}

#[test]
fn no_change_to_a_token_leaves_it_valid() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let key = Key::named("k");
    let (verifier, token) = (runtime.block_on(key.builder().build()).unwrap(), key.token());
    proptest!(seeded(2000), |(place: Index, removed in 0..3_usize, added in "[A-Za-z0-9._=-]?|\\PC{0,3}")| {
        let (mut altered, start) = (token.clone(), place.index(token.len()));
        altered.replace_range(start..token.len().min(start + removed), &added);
        prop_assert_eq!(runtime.block_on(verifier.verify(&altered)).is_ok(), altered == token);
    });
}

#[tokio::test]
async fn an_empty_kid_is_none_in_a_key_and_in_a_token() {
    let key = Key::named("k");
    for (in_key, in_token) in [("", "k"), ("k", ""), ("", "")] {
        let verifier =
            trusting(changed(key.jwk(), json!({"kid": in_key})).to_string()).build().await.unwrap();
        verifier.verify(&sign(&key.0, in_token, ES256, &claims())).await.unwrap();
    }
}
