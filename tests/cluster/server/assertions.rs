use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::json;

use crate::support::{ClientKey, JWT_BEARER, TokenService, send, unix_now};

#[test]
fn a_signed_assertion_works_once_and_only_if_it_is_short_lived_and_for_this_issuer() {
    let (key, stranger) = (ClientKey::generate(), ClientKey::generate());
    let service = TokenService::start(&json!([
        {"id": "billing", "auth": {"privateKeyJwt": {"jwks": key.jwks()}}},
        {"id": "other", "auth": {"privateKeyJwt": {"jwks": stranger.jwks().to_string()}}},
    ]));
    let url = service.url.as_str();
    let request = |assertion: &str| service.request(&[JWT_BEARER, ("client_assertion", assertion)]);
    let ask = |assertion: &str| {
        service.post(&[JWT_BEARER, ("client_id", "billing"), ("client_assertion", assertion)])
    };
    let with = |changes| key.assertion("billing", url, &changes);
    let claims =
        service.wait_for_grant(|| request(&stranger.assertion("other", url, &json!({"jti": "1"}))));
    assert_eq!(claims["sub"], "other");

    let once = with(json!({"jti": "1"}));
    service.claims(&ask(&once));
    service.assert_unauthenticated(&ask(&once), "Replayed", "jti");
    service.assert_unauthenticated(&ask(&with(json!({"jti": "1"}))), "Replayed", "jti");
    service.claims(&ask(&with(json!({"aud": [format!("{url}/token")]}))));

    let good = with(json!({"jti": "unspent"}));
    let payload = good.split('.').nth(1).unwrap();
    let unsigned = format!("{}.{payload}.", BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#));
    for (assertion, words) in [
        (with(json!({"aud": "https://other.test"})), "one audience"),
        (with(json!({"aud": [url, "https://other.test"]})), "one audience"),
        (with(json!({"exp": unix_now() - 1})), "expired"),
        (with(json!({"exp": unix_now() + 3600})), "lives too long"),
        (with(json!({"exp": null})), "needs the claims"),
        (with(json!({"nbf": unix_now() + 3600})), "not yet valid"),
        (with(json!({"jti": null})), "no jti"),
        (with(json!({"iss": "other"})), "iss and sub"),
        (stranger.assertion("other", url, &json!({})), "iss and sub"),
        (stranger.assertion("billing", url, &json!({"jti": "unspent"})), "signed by no key"),
        (unsigned, "none"),
    ] {
        service.assert_unauthenticated(&ask(&assertion), "BadAssertion", words);
    }
    for with_secret in [
        service.request(&[JWT_BEARER, ("client_assertion", &good), ("client_secret", "also")]),
        request(&good).basic_auth("billing", Some("also")),
    ] {
        service.assert_unauthenticated(&send(with_secret).unwrap(), "WrongMethod", "not both");
    }
    service.claims(&ask(&good));
}

#[test]
fn a_long_lived_assertion_works_once_and_only_just_after_it_was_signed() {
    let key = ClientKey::generate();
    let service = TokenService::start(
        &json!([{"id": "billing", "auth": {"privateKeyJwt": {"jwks": key.jwks()}}}]),
    );
    let signed = |iat: f64, life: f64| {
        key.assertion("billing", &service.url, &json!({"iat": iat, "exp": iat + life}))
    };
    let request = |assertion: &str| service.request(&[JWT_BEARER, ("client_assertion", assertion)]);
    let refused = |assertion: &str, reason, words| {
        service.assert_unauthenticated(&send(request(assertion)).unwrap(), reason, words);
    };
    service.wait_for_grant(|| request(&signed(unix_now() as f64, 60.0)));

    // Authlib's, MSAL's, one from a fast clock, one that is backdated, and Go's with no `iat` set.
    let now = unix_now() as f64;
    for (iat, life) in [
        (now, 3600.0),
        (now - 0.5, 600.0),
        (now + 50.0, 3600.0),
        (now - 600.0, 660.0),
        (0.0, now + 200.0),
    ] {
        let assertion = signed(iat, life);
        service.claims(&send(request(&assertion)).unwrap());
        refused(&assertion, "Replayed", "jti");
    }
    refused(&signed(now - 400.0, 3600.0), "BadAssertion", "iat is over 360 s ago");
    refused(&signed(now + 1800.0, 3600.0), "BadAssertion", "iat is in the future");
    refused(&signed(now - 3500.0, 3600.0), "BadAssertion", "iat is over 360 s ago");
}
