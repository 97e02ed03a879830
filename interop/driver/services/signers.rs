//! What each signer puts in a token, and what it does when its file is of no use.

use serde_json::json;

use super::fleet::{self, LIFETIME, Service};
use super::mount::{Files, Mount};
use crate::site::{NAME, Site};
use crate::support::{Run, assert_says, unix_now};
use crate::verifier::part;

#[test]
fn each_signer_keeps_its_last_good_key_and_then_takes_the_next() {
    let site = Site::new(&json!({}));
    let first = Files::of_signer(&site);
    site.rotate(&["--force"]);
    let (second, key_set) = (Files::of_signer(&site), Mount::new(&Files::of_key_set(&site)));
    let mut verifier = fleet::verifiers(&site.url, key_set.path("jwks.json")).pop().unwrap();
    let mount = Mount::new(&first);
    let mut signers = fleet::signers(&site.url, mount.path("key.jwk"));
    let mut assert_signs_with = |secret: &Files, state: &str| {
        for signer in &mut signers {
            let (token, language) = (signer.must("alice"), signer.language);
            assert_eq!(part(&token, 0)["kid"], secret.text("kid"), "{language}, {state}");
            assert_eq!(verifier.must(&token), "alice");
        }
    };

    for (fault, files) in unusable(&second) {
        mount.swap(&files);
        assert_signs_with(&first, fault);
    }
    mount.swap(&second);
    assert_signs_with(&second, "mended");
}

#[test]
fn no_signer_starts_without_a_key_or_quotes_a_damaged_one() {
    let site = Site::new(&json!({"algorithm": "ES256"}));
    let secret = Files::of_signer(&site);
    let private = secret.json("key.jwk")["d"].as_str().unwrap()[..8].to_owned();
    let edited = |old, new| secret.with("key.jwk", secret.text("key.jwk").replace(old, new));

    // Node quotes the text around a fault in JSON, and PyJWT a whole key that has no type.
    for files in [Files::default(), edited(r#""d":""#, r#""d":?"#), edited(r#""kty""#, r#""type""#)]
    {
        let mount = Mount::new(&files);
        let file = mount.path("key.jwk");
        for (language, mut command) in fleet::commands("signer", &site.url, &[&file]) {
            let error = command.run().failure();
            assert_says(&error, &[file.to_str().unwrap()]);
            assert!(!error.contains(&private), "{language} quotes the key: {error}");
        }
    }
}

#[test]
fn each_signer_cuts_a_lifetime_to_the_limit_that_its_file_now_states() {
    let limit = |duration| json!({"rotation": {"maxTokenLifetime": duration}});
    let site = Site::new(&limit("10m"));
    let secret = Files::of_signer(&site);
    let mount = Mount::new(&secret);
    let mut signers = fleet::signers(&site.url, mount.path("key.jwk"));
    assert_tokens_last(&mut signers, &site, 600);

    site.sandbox.keys.patch("SigningKey", NAME, json!({"spec": limit("12m")}));
    mount.swap(&Files::of_signer_when(&site, |jwk| *jwk != secret.json("key.jwk")));
    assert_tokens_last(&mut signers, &site, 720);

    let mut unlimited = secret.json("key.jwk");
    unlimited.as_object_mut().unwrap().remove("max_token_lifetime");
    mount.swap(&secret.with("key.jwk", unlimited.to_string()));
    assert_tokens_last(&mut signers, &site, LIFETIME.as_secs());
}

#[track_caller]
fn assert_tokens_last(signers: &mut [Service], site: &Site, seconds: u64) {
    for signer in signers {
        let (before, claims, after) = (unix_now(), part(&signer.must("alice"), 1), unix_now());
        let signed_at = claims["exp"].as_u64().unwrap() - seconds;
        assert!((before..=after).contains(&signed_at), "{}: {claims}", signer.language);
        let (iat, exp) = (signed_at - 5, signed_at + seconds);
        let expected =
            json!({"iss": site.url, "sub": "alice", "aud": "wallet", "iat": iat, "exp": exp});
        assert_eq!(claims, expected, "{}", signer.language);
    }
}

fn unusable(secret: &Files) -> Vec<(&'static str, Files)> {
    let without = |members: &[&str]| {
        let mut jwk = secret.json("key.jwk");
        jwk.as_object_mut().unwrap().retain(|name, _| !members.contains(&name.as_str()));
        secret.with("key.jwk", jwk.to_string())
    };
    let mut versions = secret.spoiled("key.jwk");
    versions.extend([
        ("public", without(&["d", "p", "q", "dp", "dq", "qi"])),
        ("with no kid", without(&["kid"])),
        ("with no alg", without(&["alg"])),
    ]);
    versions
}
