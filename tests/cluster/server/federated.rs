use serde_json::{Value, json};

use super::{apply_mirror, assert_error, secret_client};
use crate::support::{
    ClientKey, JWT_BEARER, LocalKey, Reply, Role, TokenService, assert_says, condition, eventually,
    send, unix_now,
};

/// That of the test's own cluster too.
const ISS: &str = "https://kubernetes.default.svc";
const WORKER: &str = "system:serviceaccount:shop:worker";

fn client(id: &str, mirror: &str, subject: &str) -> Value {
    json!({"id": id, "auth": {"federated": {"mirror": mirror, "subject": subject}}})
}

/// A good token of [`WORKER`], but for the claims in `changes`.
fn token(service: &TokenService, key: &LocalKey, changes: &Value) -> String {
    let mut claims = json!({"iss": ISS, "sub": WORKER, "aud": [service.url]});
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    key.token(claims)
}

fn ask(service: &TokenService, client: &str, token: &str) -> Reply {
    service.post(&[JWT_BEARER, ("client_id", client), ("client_assertion", token)])
}

/// Returns whom the granted token is for.
#[track_caller]
fn wait_for_grant(service: &TokenService, client: &str, token: &str) -> Value {
    let form = [JWT_BEARER, ("client_id", client), ("client_assertion", token)];
    service.wait_for_grant(|| service.request(&form))["sub"].take()
}

#[track_caller]
fn wait_for_refusal(service: &TokenService, client: &str, token: &str, reason: &str, words: &str) {
    eventually("the token to be refused", || ask(service, client, token).status == 401);
    service.assert_logged(reason, words);
}

#[track_caller]
fn wait_for_fault(service: &TokenService, words: &str) {
    service.sandbox.keys.wait_for("TokenIssuer", "payments", |issuer| {
        let fault = condition(issuer, "Reconciling");
        fault["reason"] == "ClientUnusable" && fault["message"].to_string().contains(words)
    });
}

fn joined(sets: impl IntoIterator<Item = String>) -> String {
    let first = |set: String| set.parse::<Value>().unwrap()["keys"][0].take();
    json!({"keys": sets.into_iter().map(first).collect::<Value>()}).to_string()
}

fn reviews(service: &TokenService) -> usize {
    let requests = service.sandbox.requests(Role::Server);
    requests.iter().filter(|request| request.resource == "tokenreviews").count()
}

#[test]
fn a_mirrored_issuers_token_works_only_if_key_issuer_subject_audience_and_times_match() {
    let mut own_audience = client("ci", "eu", "job");
    own_audience["auth"]["federated"]["audience"] = json!("api://exchange");
    let service = TokenService::start(&json!([client("worker", "eu", WORKER), own_audience]));
    let (key, url, now) = (LocalKey::named("one"), &service.url, unix_now());
    apply_mirror(&service.sandbox.keys, "eu", Some(ISS), &key.jwks());
    let with = |changes| token(&service, &key, &changes);

    let good = with(json!({}));
    assert_eq!(wait_for_grant(&service, "worker", &good), "worker");
    assert_eq!(service.claims(&ask(&service, "", &good))["sub"], "worker");
    service.claims(&ask(&service, "", &with(json!({"iat": now - 300, "exp": now + 86_400}))));
    service.claims(&ask(&service, "ci", &with(json!({"sub": "job", "aud": "api://exchange"}))));
    let grants = service.server.metric("keywheel_tokens_issued_total", &[("method", "federated")]);
    assert_eq!(grants, Some(4.0));

    for (token, words) in [
        (with(json!({"iss": format!("{ISS}/")})), "is not the issuer of KeyMirror"),
        (with(json!({"sub": format!("{WORKER}2")})), "its sub is"),
        (with(json!({"aud": "api://exchange"})), "one audience"),
        (with(json!({"exp": now - 1})), "expired"),
        (with(json!({"aud": [url, "wallet"]})), "one audience"),
        (with(json!({"exp": null})), "needs the claims"),
        (with(json!({"nbf": now + 1800})), "not yet valid"),
        (with(json!({"iat": now + 1800})), "in the future"),
        (with(json!({"iat": "today"})), "not a number"),
        (with(json!({"iat": now - 365 * 86_400})), "lives too long"),
        (token(&service, &LocalKey::named("one"), &json!({})), "signed by no key"),
        (with(json!({"iat": null, "exp": now + 2 * 86_400})), "lives too long"),
        (token(&service, &LocalKey::named("two"), &json!({})), "signed by no key"),
    ] {
        service.assert_unauthenticated(&ask(&service, "worker", &token), "BadAssertion", words);
    }
    let for_the_url = ask(&service, "ci", &with(json!({"sub": "job"})));
    service.assert_unauthenticated(&for_the_url, "BadAssertion", "must be api://exchange");
    let by_secret = send(service.request(&[]).basic_auth("worker", Some("guess"))).unwrap();
    service.assert_unauthenticated(&by_secret, "WrongMethod", "its issuer's token");

    let discovery = service.https.get(format!("{url}/.well-known/openid-configuration"));
    let methods = &send(discovery).unwrap().json()["token_endpoint_auth_methods_supported"];
    assert_eq!(methods, &json!(["private_key_jwt"]));
    assert_eq!(reviews(&service), 0);
    assert!(!service.server.logs().contains(good.rsplit('.').next().unwrap()));
}

#[test]
fn tokens_and_the_status_follow_the_mirror_from_its_creation_to_its_deletion() {
    let service = TokenService::start(&json!([client("worker", "eu", WORKER)]));
    let (keys, old, new) = (&service.sandbox.keys, LocalKey::named("old"), LocalKey::named("new"));
    let [by_old, by_new] = [&old, &new].map(|key| token(&service, key, &json!({})));

    wait_for_fault(&service, "KeyMirror eu does not exist");
    apply_mirror(keys, "eu", Some(ISS), r#"{"keys": []}"#);
    wait_for_fault(&service, "KeyMirror eu has no keys");
    apply_mirror(keys, "eu", None, &old.jwks());
    wait_for_fault(&service, "KeyMirror eu has no spec.issuer");
    assert_eq!(ask(&service, "worker", &by_old).status, 401);

    apply_mirror(keys, "eu", Some(ISS), &joined([old.jwks(), new.jwks()]));
    keys.wait_for("TokenIssuer", "payments", |issuer| condition(issuer, "Reconciling").is_null());
    wait_for_grant(&service, "worker", &by_old);
    apply_mirror(keys, "eu", Some(ISS), &new.jwks());
    wait_for_refusal(&service, "worker", &by_old, "BadAssertion", "signed by no key");
    wait_for_grant(&service, "worker", &by_new);

    // The last good set stays, and must not speak for the new issuer.
    apply_mirror(keys, "eu", Some("https://other.test"), r#"{"keys": []}"#);
    wait_for_fault(&service, "no keys yet from its present spec.issuer");
    wait_for_refusal(&service, "worker", &by_new, "ClientUnusable", "present spec.issuer");
    let renamed = token(&service, &new, &json!({"iss": "https://other.test"}));
    assert_eq!(ask(&service, "worker", &renamed).status, 401);

    apply_mirror(keys, "eu", Some(ISS), &new.jwks());
    wait_for_grant(&service, "worker", &by_new);
    keys.patch("KeyMirror", "eu", json!({"metadata": {"finalizers": ["example.com/hold"]}}));
    keys.delete("KeyMirror", "eu");
    wait_for_refusal(&service, "worker", &by_new, "ClientUnusable", "does not exist");
    wait_for_fault(&service, "KeyMirror eu does not exist");
    assert!(keys.get("configmap", &service.sandbox.key_set("eu")).is_some());
}

#[test]
fn the_key_tells_apart_clusters_with_one_issuer_and_only_local_tokens_are_reviewed() {
    let service = TokenService::start(&json!([]));
    let keys = &service.sandbox.keys;
    let account = format!("system:serviceaccount:{}:default", keys.name);
    let (eu, us) = (LocalKey::named("same"), LocalKey::named("same"));
    apply_mirror(keys, "eu", Some(ISS), &eu.jwks());
    apply_mirror(keys, "us", Some(ISS), &us.jwks());
    let mut clients = vec![
        json!({"id": "all", "auth": {"serviceAccount": {"name": "*"}}}),
        client("eu", "eu", &account),
        client("us", "us", &account),
        client("twin-1", "eu", WORKER),
        client("twin-2", "eu", WORKER),
    ];
    service.issuer("payments", &json!(clients));
    let [from_eu, from_us] = [&eu, &us].map(|key| token(&service, key, &json!({"sub": account})));

    assert_eq!(wait_for_grant(&service, "eu", &from_eu), "eu");
    assert_eq!(wait_for_grant(&service, "us", &from_us), "us");
    assert_eq!(service.claims(&ask(&service, "", &from_eu))["sub"], "eu");
    assert_eq!(service.claims(&ask(&service, "", &from_us))["sub"], "us");
    let twins = token(&service, &eu, &json!({}));
    assert_error(&ask(&service, "", &twins), 400, "invalid_request");
    assert_eq!(service.claims(&ask(&service, "twin-2", &twins))["sub"], "twin-2");

    let unlisted = token(&service, &eu, &json!({"sub": format!("{account}-2")}));
    let long_lived = token(&service, &eu, &json!({"sub": account, "iat": 1}));
    for (client, token, words) in [
        ("us", &from_eu, "signed by no key"),
        ("all", &from_eu, "not by this cluster"),
        ("", &long_lived, "lives too long"),
        ("", &unlisted, "not by this cluster"),
        ("", &token(&service, &us, &json!({})), "signed by no key"),
    ] {
        service.assert_unauthenticated(&ask(&service, client, token), "BadAssertion", words);
    }
    assert_eq!(reviews(&service), 0);

    let local = keys.account_token("default", &[&service.url]);
    assert_eq!(service.claims(&ask(&service, "", &local))["client_id"], "all");
    service.assert_unauthenticated(&ask(&service, "eu", &local), "BadAssertion", "by no key");

    let own_keys = service.sandbox.cluster.api.get("/openid/v1/jwks").unwrap();
    apply_mirror(keys, "here", Some(ISS), &own_keys.to_string());
    clients.push(client("here", "here", &account));
    service.issuer("payments", &json!(clients));
    assert_eq!(wait_for_grant(&service, "here", &local), "here");
    assert_eq!(service.claims(&ask(&service, "all", &local))["client_id"], "all");
    assert_error(&ask(&service, "", &local), 400, "invalid_request");
}

#[test]
fn a_token_without_a_kid_is_tried_against_no_more_keys_than_one_set_has() {
    let own = ClientKey::generate();
    let service = TokenService::start(&json!([
        client("eu", "eu", "job"),
        client("us", "us", "job"),
        {"id": "job", "auth": {"privateKeyJwt": {"jwks": own.jwks()}}},
    ]));
    let pool: Vec<_> = (0..40).map(|_| ClientKey::generate()).collect();
    for (name, part) in [("eu", &pool[..32]), ("us", &pool[32..])] {
        let jwks = joined(part.iter().map(|key| key.jwks().to_string()));
        apply_mirror(&service.sandbox.keys, name, Some(ISS), &jwks);
    }
    let by = |key: &ClientKey| key.assertion("job", &service.url, &json!({"iss": ISS}));

    assert_eq!(wait_for_grant(&service, "eu", &by(&pool[31])), "eu");
    assert_eq!(wait_for_grant(&service, "us", &by(&pool[39])), "us");
    let unnamed = ask(&service, "", &by(&pool[0]));
    service.assert_unauthenticated(&unnamed, "BadAssertion", "over 32 keys");
    let namesake = ask(&service, "", &own.assertion("job", &service.url, &json!({})));
    assert_eq!(service.claims(&namesake)["sub"], "job");
}

#[test]
fn an_issuers_own_tokens_cannot_be_exchanged_through_a_mirror_of_it() {
    let service =
        TokenService::start(&json!([secret_client("billing"), client("again", "own", "billing")]));
    let (sandbox, secret) = (&service.sandbox, service.secret("billing-client"));
    let jwks = sandbox.keys.text("configmap", &sandbox.key_set("payments"), "jwks.json").unwrap();
    apply_mirror(&sandbox.keys, "own", Some(&service.url), &jwks);
    let token = eventually("a token", || {
        let reply = send(service.request(&[]).basic_auth("billing", Some(&secret))).unwrap();
        reply.json()["access_token"].as_str().map(str::to_owned)
    });

    wait_for_fault(&service, "KeyMirror own mirrors this very issuer");
    eventually("the server to have the mirror's keys", || {
        let url = format!("{}/confirmed.json", sandbox.issuer_url("own"));
        send(service.https.get(url)).unwrap().status == 200
    });
    let reply = ask(&service, "again", &token);
    service.assert_unauthenticated(&reply, "ClientUnusable", "this very issuer");
    assert_says(&reply.body, &["the server's log says why"]);
}

#[test]
fn a_removed_key_proves_nothing_even_if_the_source_set_still_has_it() {
    let service = TokenService::start(&json!([client("worker", "eu", WORKER)]));
    let (home, [old, kept]) = (&service.sandbox.keys, ["old", "kept"].map(LocalKey::named));
    apply_mirror(home, "eu", Some(ISS), &joined([old.jwks(), kept.jwks()]));
    let [by_old, by_kept] = [&old, &kept].map(|key| token(&service, key, &json!({})));
    wait_for_grant(&service, "worker", &by_old);

    let _frozen = home.freeze("configmap", &service.sandbox.key_set("eu"));
    home.patch("KeyMirror", "eu", json!({"spec": {"jwks": kept.jwks()}}));
    wait_for_refusal(&service, "worker", &by_old, "BadAssertion", "signed by no key");
    wait_for_grant(&service, "worker", &by_kept);
}
