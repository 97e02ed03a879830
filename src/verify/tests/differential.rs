//! Our verdicts against those of the `jsonwebtoken` crate.

use jsonwebtoken::{DecodingKey, Validation};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};

use super::{now, trusting};
use crate::keys::Signer;
use crate::keys::encoding::base64url;
use crate::keys::testing::{changed, key, public_jwk, seeded};
use crate::verify::Algorithm;

const CASES: u32 = 4000;

/// Mostly the good value, so that many tokens are valid or have one flaw alone. A null leaves the member out.
fn mostly(good: Value, others: Value) -> impl Strategy<Value = Value> {
    prop_oneof![5 => Just(good), 1 => select(others.as_array().unwrap().clone())]
}

/// No time is within an hour of now, so both verifiers' leeway is of no account.
fn claims() -> impl Strategy<Value = Value> {
    let (past, future) = (now() - 3600, now() + 7200);
    let members = (
        mostly(
            json!(future),
            json!([
                past,
                future as f64 + 0.5,
                past as f64 + 0.5,
                0,
                -1,
                null,
                "soon",
                future.to_string(),
                true
            ]),
        ),
        mostly(json!(null), json!([past, future - 60, past as f64 + 0.5, 0, "now"])),
        mostly(json!("id"), json!(["other", "ID", "id/", "", null, 7])),
        mostly(
            json!("shop"),
            json!([["shop"], ["web", "shop"], ["web"], "web", "shop web", [], null, 7, [["shop"]]]),
        ),
        mostly(json!("alice"), json!([null, "b\u{f6}b\n", 7, ["alice"]])),
    );
    members.prop_map(|(exp, nbf, iss, aud, sub)| {
        changed(json!({}), json!({"exp": exp, "nbf": nbf, "iss": iss, "aud": aud, "sub": sub}))
    })
}

#[test]
fn both_verifiers_accept_the_same_tokens() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    // That crate has no ES512.
    let algorithms = Algorithm::ALL.into_iter().filter(|algorithm| *algorithm != Algorithm::ES512);
    let parties: Vec<_> = algorithms
        .map(|algorithm| {
            let jwk = public_jwk(key(algorithm), "k", algorithm, None);
            let ours =
                runtime.block_on(trusting(jwk.to_string()).issuer("id").audience("shop").build());
            let theirs = DecodingKey::from_jwk(&serde_json::from_value(jwk).unwrap()).unwrap();
            let mut rules = Validation::new(algorithm.name().parse().unwrap());
            rules.set_issuer(&["id"]);
            rules.set_audience(&["shop"]);
            rules.set_required_spec_claims(&["exp", "iss", "aud", "sub"]);
            rules.validate_nbf = true;
            (Signer::new(key(algorithm), "k", algorithm).unwrap(), ours.unwrap(), theirs, rules)
        })
        .collect();

    let accepted = std::cell::Cell::new(0);
    let header = (
        mostly(
            json!(null),
            json!([{"alg": "none"}, {"alg": "HS256"}, {"alg": "RS256"}, {"alg": "es256"}, {"alg": null}, {"kid": null}, {"kid": 7}, {"typ": "at+jwt"}, {"own": "x"}]),
        ),
        prop::option::weighted(0.15, any::<Index>()),
    );
    let damage = prop::option::weighted(0.2, (any::<Index>(), 0..3_usize, "[A-Za-z0-9._= +/-]?"));
    proptest!(seeded(CASES), |(party: Index, (changes, stranger) in header, claims in claims(), damage in damage)| {
        let (own, ours, theirs, rules) = party.get(&parties);
        let signer = stranger.map_or(own, |other| &other.get(&parties).0);
        let header = json!({"alg": own.algorithm(), "kid": "k"});
        let header = if changes.is_null() { header } else { changed(header, changes) };
        let signed = [header, claims].map(|part| base64url(part.to_string())).join(".");
        let mut token = format!("{signed}.{}", base64url(signer.sign(signed.as_bytes()).unwrap()));
        if let Some((place, removed, added)) = damage {
            let start = place.index(token.len());
            token.replace_range(start..token.len().min(start + removed), &added);
        }

        let our_verdict = runtime.block_on(ours.verify(&token)).map(|caller| caller.claims::<Value>().unwrap());
        let their_verdict = jsonwebtoken::decode::<Value>(&token, theirs, rules).map(|it| it.claims);
        prop_assert_eq!(our_verdict.as_ref().ok(), their_verdict.as_ref().ok(), "{:?}, {:?}", our_verdict, their_verdict);
        accepted.set(accepted.get() + u32::from(our_verdict.is_ok()));
    });
    assert!((CASES / 5..CASES * 4 / 5).contains(&accepted.get()), "{accepted:?} were valid");
}
