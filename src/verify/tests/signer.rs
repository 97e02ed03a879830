use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Key, mount, now, trusting};
use crate::keys::testing::{Workshop, assert_refused, changed, key, private_jwk, public_jwk};
use crate::verify::Algorithm::{self, ES256, RS256};
use crate::verify::TokenSigner;
use crate::verify::token::Token;

const ISSUER: &str = "https://id.example.com";
const HOUR: Duration = Duration::from_secs(3600);

fn jwk_of(key: &Key) -> Value {
    private_jwk(&key.0, key.1, ES256)
}

async fn mounted(jwk: &Value) -> (Workshop, TokenSigner) {
    let folder = Workshop::after("");
    mount(&folder, "first", "key.jwk", &jwk.to_string());
    let signer = TokenSigner::open(folder.path("key.jwk"), ISSUER).await.unwrap();
    (folder, signer)
}

async fn token(signer: &TokenSigner) -> String {
    signer.sign(&json!({"sub": "alice"}), HOUR).await.unwrap()
}

fn payload(token: &str) -> String {
    Token::parse(token).unwrap().payload().unwrap()
}

/// Checks `exp` against the clock on both sides of the signing, and returns the claims.
async fn assert_lives(signer: &TokenSigner, claims: Value, asked: Duration, seconds: i64) -> Value {
    let (before, token, after) = (now(), signer.sign(&claims, asked).await.unwrap(), now());
    let claims: Value = serde_json::from_str(&payload(&token)).unwrap();
    assert!((before..=after).contains(&(claims["exp"].as_i64().unwrap() - seconds)), "{claims}");
    claims
}

#[tokio::test]
async fn each_algorithm_signs_a_token_that_names_its_key() {
    for algorithm in Algorithm::ALL {
        let (_folder, signer) = mounted(&private_jwk(key(algorithm), "a", algorithm)).await;
        let token = token(&signer).await;

        let keys = public_jwk(key(algorithm), "a", algorithm, None).to_string();
        let verifier = trusting(keys).issuer(ISSUER).build().await.unwrap();
        assert_eq!(verifier.verify(&token).await.unwrap().name(), "alice");
        assert_eq!(Token::parse(&token).unwrap().kid.as_deref(), Some("a"));
    }
}

#[tokio::test]
async fn the_first_token_after_a_swap_has_the_new_key() {
    let (old, new) = (Key::named("old"), Key::named("new"));
    let (folder, signer) = mounted(&jwk_of(&old)).await;
    old.builder().build().await.unwrap().verify(&token(&signer).await).await.unwrap();

    mount(&folder, "second", "key.jwk", &jwk_of(&new).to_string());
    new.builder().build().await.unwrap().verify(&token(&signer).await).await.unwrap();
}

#[tokio::test]
async fn the_last_good_key_signs_until_the_file_is_mended() {
    let (old, new) = (Key::named("old"), Key::named("new"));
    let (folder, signer) = mounted(&jwk_of(&old)).await;
    let verifier = old.builder().build().await.unwrap();

    let whole = jwk_of(&new).to_string();
    for damaged in ["", &whole[..whole.len() / 2], &new.jwk().to_string()] {
        folder.write("key.jwk", damaged);
        verifier.verify(&token(&signer).await).await.unwrap();
    }
    folder.run("rm first/key.jwk");
    verifier.verify(&token(&signer).await).await.unwrap();

    mount(&folder, "second", "key.jwk", &whole);
    new.builder().build().await.unwrap().verify(&token(&signer).await).await.unwrap();
}

#[tokio::test]
async fn a_lifetime_is_cut_to_the_limit_that_the_file_now_states() {
    let jwk = jwk_of(&Key::named("a"));
    let (folder, signer) = mounted(&jwk).await;
    assert_lives(&signer, json!({}), HOUR, 3600).await;

    let limited = changed(jwk, json!({"max_token_lifetime": 600}));
    mount(&folder, "second", "key.jwk", &limited.to_string());
    assert_lives(&signer, json!({}), HOUR, 600).await;
    assert_lives(&signer, json!({}), Duration::MAX, 600).await;
    assert_lives(&signer, json!({}), Duration::from_millis(90_900), 90).await;
}

#[tokio::test]
async fn the_callers_claims_are_kept_but_cannot_set_the_issuer_or_the_times() {
    let (_folder, signer) = mounted(&jwk_of(&Key::named("a"))).await;

    let given = json!({"groups": ["Debtor"], "iss": "another", "iat": 1, "exp": u32::MAX});
    let claims = assert_lives(&signer, given, HOUR, 3600).await;
    let exp = claims["exp"].as_i64().unwrap();
    assert_eq!(claims, json!({"groups": ["Debtor"], "iss": ISSUER, "iat": exp - 3605, "exp": exp}));

    let token = signer.sign(&BTreeMap::from([("id", u128::MAX)]), HOUR).await.unwrap();
    assert!(payload(&token).contains(&u128::MAX.to_string()));
}

#[tokio::test]
async fn claims_that_are_no_object_and_a_lifetime_of_no_seconds_are_refused() {
    let (_folder, signer) = mounted(&jwk_of(&Key::named("a"))).await;
    assert_refused(signer.sign(&["alice"], HOUR).await, "not a JSON object");
    assert_refused(signer.sign(&json!({}), Duration::from_millis(900)).await, "a second or more");
}

#[tokio::test]
async fn opening_names_the_file_and_its_fault_but_no_private_number() {
    let (folder, jwk) = (Workshop::after(""), private_jwk(key(RS256), "a", RS256));
    let open = async || TokenSigner::open(folder.path("key.jwk"), ISSUER).await;
    assert_refused(open().await, &folder.path("key.jwk").display().to_string());

    let private = jwk["d"].as_str().unwrap();
    for (changes, words) in [
        (json!({"d": null}), "`d` is missing"),
        (json!({"kid": null}), "no `kid`"),
        (json!({"alg": null}), "no `alg`"),
        (json!({"alg": "ES256"}), "does not work with ES256"),
        (json!({"dp": jwk["dq"]}), "damaged"),
        (json!({"p": "AA"}), "damaged"),
        (json!({"max_token_lifetime": private}), "not valid JSON"),
    ] {
        folder.write("key.jwk", changed(jwk.clone(), changes).to_string());
        let error = open().await.unwrap_err().to_string();
        assert!(error.contains(words) && !error.contains(private), "{error}");
    }
}
