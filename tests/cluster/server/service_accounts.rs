use std::time::Instant;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};

use super::{assert_error, secret_client};
use crate::support::{JWT_BEARER, Namespace, Reply, Role, TokenService, eventually};

fn client(id: &str, account: &str) -> Value {
    json!({"id": id, "auth": {"serviceAccount": {"name": account}}})
}

fn service(clients: &Value) -> TokenService {
    let service = TokenService::start(clients);
    service.sandbox.keys.apply("{apiVersion: v1, kind: ServiceAccount, metadata: {name: worker}}");
    service
}

fn ask(service: &TokenService, client: &str, token: &str) -> Reply {
    service.post(&[JWT_BEARER, ("client_id", client), ("client_assertion", token)])
}

#[test]
fn an_account_acts_as_its_own_clients_and_only_with_a_token_for_this_issuer() {
    let clients = json!([
        client("billing", "worker"),
        client("audit", "worker"),
        client("solo", "default"),
        secret_client("other")
    ]);
    let service = service(&clients);
    let (keys, url) = (&service.sandbox.keys, service.url.as_str());
    let token = keys.account_token("worker", &[url]);
    service.wait_for_grant(|| {
        service.request(&[JWT_BEARER, ("client_id", "billing"), ("client_assertion", &token)])
    });
    assert_eq!(service.claims(&ask(&service, "audit", &token))["sub"], "audit");
    assert_error(&ask(&service, "", &token), 400, "invalid_request");
    assert_eq!(
        service.claims(&ask(&service, "", &keys.account_token("default", &[url])))["sub"],
        "solo"
    );

    service.assert_unauthenticated(
        &ask(&service, "solo", &token),
        "BadAssertion",
        "not a token of",
    );
    service.assert_unauthenticated(&ask(&service, "other", &token), "WrongMethod", "its secret");
    let namesake = service.sandbox.namespace().account_token("default", &[url]);
    service.assert_unauthenticated(
        &ask(&service, "solo", &namesake),
        "BadAssertion",
        "not a token of",
    );
    for audiences in [&[][..], &["https://other.test"], &[url, "wallet"]] {
        let reply = ask(&service, "billing", &keys.account_token("worker", audiences));
        service.assert_unauthenticated(&reply, "BadAssertion", "its one audience must be");
    }

    keys.delete("serviceaccount", "worker");
    eventually("the deleted account to be refused", || {
        ask(&service, "billing", &token).status == 401
    });
    service.assert_logged("BadAssertion", "the API server says");
    assert!(!service.server.logs().contains(token.rsplit('.').next().unwrap()));
}

#[test]
fn junk_neither_floods_the_api_server_nor_keeps_a_real_client_out() {
    let service = service(&json!([client("billing", "worker")]));
    let real = || service.sandbox.keys.account_token("worker", &[service.url.as_str()]);
    let token = real();
    let [header, claims, _] = token.split('.').collect::<Vec<_>>()[..] else { panic!("not a JWT") };
    let reviews = || {
        let requests = service.sandbox.requests(Role::Server);
        requests.iter().filter(|request| request.resource == "tokenreviews").count()
    };
    let forge = |header: &str, serial: u32| {
        let signature = BASE64_URL_SAFE_NO_PAD.encode(serial.to_be_bytes().repeat(64));
        ask(&service, "billing", &format!("{header}.{claims}.{signature}")).status
    };
    assert!((0..50).all(|serial| forge(header, serial) == 401));
    assert_eq!(reviews(), 0, "a forgery that names the cluster's key is refused locally");

    let (started, unknown_key) =
        (Instant::now(), BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"RS256","kid":"x"}"#));
    for serial in 0..200 {
        assert!([401, 503].contains(&forge(&unknown_key, serial)));
        if serial % 50 == 49 {
            service.claims(&ask(&service, "billing", &real()));
        }
    }
    assert!((0..50).all(|_| ask(&service, "billing", &token).status == 200));
    let (reviews, seconds) = (reviews() as u64, started.elapsed().as_secs() + 1);
    assert!((5..=15 + 6 * seconds).contains(&reviews), "{reviews} reviews in {seconds} s");
}

fn team(id: &str, namespace: &Namespace) -> Value {
    let auth = json!({"serviceAccount": {"namespace": namespace.name, "name": "*"}});
    json!({"id": id, "auth": auth, "scopes": ["read", "write"]})
}

fn new_account(service: &TokenService, namespace: &Namespace, name: &str) -> String {
    namespace
        .apply(&format!("{{apiVersion: v1, kind: ServiceAccount, metadata: {{name: {name}}}}}"));
    namespace.account_token(name, &[&service.url])
}

#[test]
fn a_star_admits_each_account_of_one_namespace_under_a_subject_of_its_own() {
    let service = service(&json!([]));
    let billing = service.sandbox.namespace();
    service.issuer("payments", &json!([team("billing", &billing)]));

    for (name, id) in [("invoices", ""), ("reminders", "billing")] {
        let token = new_account(&service, &billing, name);
        let form = [JWT_BEARER, ("client_id", id), ("client_assertion", &token)];
        let claims = service.wait_for_grant(|| service.request(&form));

        let user = json!(format!("system:serviceaccount:{}:{name}", billing.name));
        assert_eq!([&claims["sub"], &claims["upn"]], [&user; 2]);
        assert_eq!([&claims["client_id"], &claims["scope"]], ["billing", "read write"]);
        eventually("the grant's log line to name the account", || {
            service.server.log_records().iter().any(|record| record["account"] == user)
        });
    }
    let outsider = new_account(&service, &service.sandbox.namespace(), "invoices");
    service.assert_unauthenticated(&ask(&service, "billing", &outsider), "BadAssertion", ":*");
    service.assert_unauthenticated(&ask(&service, "", &outsider), "UnknownClient", "subject");
}

#[test]
fn an_entry_that_names_an_account_wins_over_a_star_even_if_it_is_unusable() {
    let service = service(&json!([]));
    let keys = &service.sandbox.keys;
    let (mut narrow, mut broken) = (client("narrow", "worker"), client("broken", "broken"));
    (narrow["scopes"], broken["claims"]) = (json!(["read"]), json!({"x": "x".repeat(20_000)}));
    let mut namesake = secret_client("namesake");
    namesake["id"] = json!(format!("system:serviceaccount:{}:namesake", keys.name));
    service.issuer("payments", &json!([team("all", keys), narrow, broken, namesake]));

    let worker = new_account(&service, keys, "worker");
    let claims =
        service.wait_for_grant(|| service.request(&[JWT_BEARER, ("client_assertion", &worker)]));
    assert_eq!([&claims["sub"], &claims["scope"]], ["narrow", "read"]);

    for name in ["worker", "broken", "namesake"] {
        let token = new_account(&service, keys, name);
        let words = format!("{name} has a client of its own");
        service.assert_unauthenticated(&ask(&service, "all", &token), "BadAssertion", &words);
        assert_eq!(ask(&service, "", &token).status == 200, name == "worker", "{name}");
    }
}
