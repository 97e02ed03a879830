//! What each verifier refuses, and what it does when its file changes or is of no use.

use std::thread::sleep;
use std::time::Duration;

use aws_lc_rs::hmac::{self, HMAC_SHA256};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64URL, Engine};
use jsonwebtoken::Algorithm::{self, PS256, RS256};
use jsonwebtoken::{EncodingKey, Header};
use pkcs8::PrivateKeyInfoRef;
use pkcs8::der::Decode;
use serde_json::{Value, json};

use super::fleet::{self, Service};
use super::mount::{Files, Mount};
use crate::site::{NAME, Site};
use crate::support::{CLIENT, LocalKey, Run, assert_says, eventually, unix_now};
use crate::verifier::{part, tampered};

/// The library reads its file for an unknown kid at most this often.
const MISS_PAUSE: Duration = Duration::from_millis(100);

#[test]
fn each_verifier_checks_the_signature_the_algorithm_and_the_claims() {
    let site = Site::new(&json!({"algorithm": "RS256"}));
    let (secret, key_set) = (Files::of_signer(&site), Files::of_key_set(&site));
    let mount = Mount::new(&key_set);
    let mut verifiers = fleet::verifiers(&site.url, mount.path("jwks.json"));

    let pem = pem::parse(secret.text("key.pem")).unwrap();
    let info = PrivateKeyInfoRef::from_der(pem.contents()).unwrap();
    let (key, now) = (EncodingKey::from_rsa_der(info.private_key.as_bytes()), unix_now());
    let sign = |algorithm: Algorithm, changes: Value| {
        let mut claims = json!({"iss": site.url, "sub": CLIENT, "aud": "wallet", "exp": now + 900});
        let members = claims.as_object_mut().unwrap();
        members.extend(changes.as_object().unwrap().clone());
        members.retain(|_, value| !value.is_null());
        let header = Header { kid: Some(secret.text("kid").into()), ..Header::new(algorithm) };
        jsonwebtoken::encode(&header, &claims, &key).unwrap()
    };
    let with = |changes| sign(RS256, changes);
    let good = with(json!({}));
    let under = |header: Value, signature: &str| {
        let claims = good.split('.').nth(1).unwrap();
        format!("{}.{claims}.{signature}", BASE64URL.encode(header.to_string()))
    };
    let public_key_as_secret = hmac::Key::new(HMAC_SHA256, key_set.text("public.pem").as_bytes());
    let unsigned = under(json!({"alg": "HS256", "kid": secret.text("kid")}), "");
    let mac = hmac::sign(&public_key_as_secret, unsigned.trim_end_matches('.').as_bytes());

    for (fault, token) in [
        ("another issuer", with(json!({"iss": format!("{}/", site.url)}))),
        ("no issuer", with(json!({"iss": null}))),
        ("another audience", with(json!({"aud": "ledger"}))),
        ("no audience", with(json!({"aud": null}))),
        ("a past exp", with(json!({"exp": now - 120}))),
        ("no exp", with(json!({"exp": null}))),
        ("a future nbf", with(json!({"nbf": now + 800}))),
        ("changed claims", tampered(&good)),
        ("an algorithm that is not its key's", sign(PS256, json!({}))),
        ("an HMAC", unsigned + &BASE64URL.encode(mac)),
        ("no signature", under(json!({"alg": "none", "kid": secret.text("kid")}), "")),
        ("a list for a kid", under(json!({"alg": "RS256", "kid": []}), "AAAA")),
        ("null for a header", under(Value::Null, "AAAA")),
        ("no parts", "token".to_owned()),
    ] {
        for verifier in &mut verifiers {
            assert!(verifier.ask(&token).is_err(), "{} took {fault}", verifier.language);
        }
    }
    for token in [good, with(json!({"aud": ["ledger", "wallet"]})), site.issuer.wait_for_token()] {
        assert_all_accept(&mut verifiers, &token, "the set is sound");
    }
}

#[test]
fn each_verifier_keeps_its_last_good_keys_and_then_takes_the_next() {
    let site = Site::new(&json!({"algorithm": "ES256"}));
    let (old, first) = (site.issuer.wait_for_token(), Files::of_key_set(&site));
    let mount = Mount::new(&first);
    let mut verifiers = fleet::verifiers(&site.url, mount.path("jwks.json"));
    let (new, second) = revoke_every_key(&site);

    let unknown_type = json!({"kty": "AKP", "alg": "ML-DSA-44", "kid": "later", "pub": "AAAA"});
    let set_of = |keys: Value| second.with("jwks.json", json!({"keys": keys}).to_string());
    let mut unusable = second.spoiled("jwks.json");
    unusable.push(("a set of no keys", set_of(json!([]))));
    unusable.push(("a set of no known type", set_of(json!([unknown_type]))));
    for (fault, files) in unusable {
        mount.swap(&files);
        sleep(MISS_PAUSE);
        // The unknown kid makes each read its file.
        for verifier in &mut verifiers {
            assert!(verifier.ask(&new).is_err(), "{}, when {fault}", verifier.language);
        }
        assert_all_accept(&mut verifiers, &old, fault);
    }

    let mut keys = second.json("jwks.json")["keys"].take();
    keys.as_array_mut().unwrap().insert(0, unknown_type);
    mount.swap(&set_of(keys));
    for verifier in &mut verifiers {
        eventually(&format!("{} to drop its keys", verifier.language), || {
            verifier.ask(&old).is_err()
        });
    }
    assert_all_accept(&mut verifiers, &new, "one key is of an unknown type");
}

#[test]
fn each_verifier_takes_an_unannounced_key_in_the_first_token_after_a_swap() {
    let site = Site::new(&json!({"algorithm": "ES256"}));
    let mount = Mount::new(&Files::of_key_set(&site));
    let mut verifiers = fleet::verifiers(&site.url, mount.path("jwks.json"));
    let (new, key_set) = revoke_every_key(&site);

    // Each has then just read its file, so its timer cannot be what finds the key.
    let stranger = LocalKey::named("stranger").token(json!({}));
    for verifier in &mut verifiers {
        verifier.ask(&stranger).unwrap_err();
    }
    sleep(MISS_PAUSE);
    mount.swap(&key_set);
    assert_all_accept(&mut verifiers, &new, "the set has just been swapped");
}

#[test]
fn no_verifier_starts_without_keys_or_without_an_issuer() {
    let (issuer, none) = ("https://id.example.com", Files::default());
    for files in [none.clone(), none.with("jwks.json", r#"{"keys": []}"#)] {
        let mount = Mount::new(&files);
        let file = mount.path("jwks.json");
        for (_, mut command) in fleet::commands("verifier", issuer, &[&file]) {
            assert_says(&command.run().failure(), &[file.to_str().unwrap()]);
        }
    }

    let mount = Mount::new(&none.with("jwks.json", LocalKey::named("a").jwks()));
    for (_, mut command) in fleet::commands("verifier", "", &[&mount.path("jwks.json")]) {
        assert_says(&command.run().failure(), &["needs an issuer"]);
    }
}

/// Returns a token of a key that no earlier set held, and the set that holds it.
fn revoke_every_key(site: &Site) -> (String, Files) {
    let revoked = site.issuer.served_kids();
    site.keywheel(&["revoke", NAME, "--yes"]).run().ok();
    let is_new = |token: &String| revoked.iter().all(|kid| part(token, 0)["kid"] != *kid);
    let token = eventually("a token of a new key", || site.issuer.token().ok().filter(is_new));
    (token, Files::of_key_set(site))
}

#[track_caller]
fn assert_all_accept(verifiers: &mut [Service], token: &str, state: &str) {
    for verifier in verifiers {
        assert_eq!(verifier.ask(token).as_deref(), Ok(CLIENT), "{}: {state}", verifier.language);
    }
}
