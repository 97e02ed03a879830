use serde_json::json;

use super::secret_client;
use crate::support::{Role, TokenService, eventually, send, token_request};

fn status(service: &TokenService, client: &str, secret: &str) -> u16 {
    service.post(&[("client_id", client), ("client_secret", secret)]).status
}

#[test]
fn an_unknown_client_and_a_wrong_secret_differ_only_in_the_log() {
    let service = TokenService::start(&json!([secret_client("billing")]));
    let secret = service.secret("billing-client");
    let basic = |client: &str, secret: &str| service.request(&[]).basic_auth(client, Some(secret));
    service.wait_for_grant(|| basic("billing", &secret));
    let granted = service.server.metric("keywheel_tokens_issued_total", &[("method", "secret")]);
    assert_eq!(granted, Some(1.0));
    let token = send(basic("billing", &secret)).unwrap().json()["access_token"].take();

    let mut wrong = send(basic("billing", "not-the-secret")).unwrap();
    service.assert_unauthenticated(&wrong, "WrongSecret", "billing-client");
    let mut unknown = send(basic("nobody", &secret)).unwrap();
    service.assert_unauthenticated(&unknown, "UnknownClient", "no client");
    assert!(wrong.header("www-authenticate").unwrap().starts_with("Basic realm="));
    wrong.headers.remove("date");
    unknown.headers.remove("date");
    assert_eq!((wrong.headers, wrong.body), (unknown.headers, unknown.body));

    assert_eq!(send(basic(&secret, "billing")).unwrap().status, 401);
    let refused =
        service.server.metric("keywheel_token_refusals_total", &[("reason", "WrongSecret")]);
    assert_eq!(refused, Some(1.0));
    let hint = format!("({} bytes)", secret.len());
    eventually("the misplaced secret's refusal in the log", || {
        service.server.logs().contains(&hint)
    });
    let told = service.server.logs() + &service.controller.logs() + &service.server.metrics();
    assert!(told.contains("issued a token"));
    let signature = token.as_str().unwrap().rsplit('.').next().unwrap();
    assert!(![&secret, signature, "not-the-secret"].iter().any(|private| told.contains(private)));
}

#[test]
fn a_users_own_secret_needs_no_label_and_changes_without_downtime() {
    let service = TokenService::start(&json!([]));
    let (keys, old, new) = (&service.sandbox.keys, "a+b %41:&=", "second");
    let data = json!({"client-secret": format!("{old}\n")});
    keys.apply(&format!(
        "{{apiVersion: v1, kind: Secret, metadata: {{name: own-client}}, stringData: {data}}}"
    ));
    let untouched = keys.get("secret", "own-client");
    service.issuer("payments", &json!([secret_client("own")]));
    for spelling in [old, "a%2Bb+%2541%3A%26%3D"] {
        service.wait_for_grant(|| service.request(&[]).basic_auth("own", Some(spelling)));
    }
    assert_eq!(keys.get("secret", "own-client"), untouched);

    keys.patch(
        "secret",
        "own-client",
        json!({"stringData": {"client-secret": new, "previous-client-secret": old}}),
    );
    eventually("the new secret to work", || {
        assert_eq!(status(&service, "own", old), 200);
        status(&service, "own", new) == 200
    });
    keys.patch("secret", "own-client", json!({"data": {"previous-client-secret": null}}));
    eventually("the old secret to stop working", || status(&service, "own", old) == 401);
    assert_eq!(status(&service, "own", new), 200);

    let requests = service.sandbox.requests(Role::Server);
    assert!(
        requests.iter().all(|request| !request.is_write() && !request.name.ends_with("-keyring"))
    );
}

#[test]
fn a_generated_secret_is_kept_until_it_is_deleted() {
    let mut service = TokenService::start(&json!([secret_client("billing")]));
    let first = service.secret("billing-client");
    assert_eq!(first.len(), 43);
    service.controller.restart();
    service.issuer("payments", &json!([secret_client("billing"), secret_client("reports")]));
    assert_eq!(service.secret("billing-client"), first);
    assert_ne!(service.secret("reports-client"), first);

    service.sandbox.keys.delete("secret", "billing-client");
    let second = service.secret("billing-client");
    eventually("the new secret to work", || status(&service, "billing", &second) == 200);
    assert_eq!(status(&service, "billing", &first), 401);
}

#[test]
fn neither_a_removed_client_nor_another_issuers_gets_a_token() {
    let service = TokenService::start(&json!([secret_client("billing")]));
    let namesake = json!({"id": "billing", "auth": {"secret": {"name": "namesake"}}});
    let other = service.issuer("shop", &json!([secret_client("cart"), namesake]));
    for (client, name, reason) in
        [("cart", "cart-client", "UnknownClient"), ("billing", "namesake", "WrongSecret")]
    {
        let form = [("client_id", client), ("client_secret", &service.secret(name))];
        eventually("a token at home", || {
            send(token_request(&service.https, &other, &form)).unwrap().status == 200
        });
        service.assert_unauthenticated(&service.post(&form), reason, "");
    }

    let secret = service.secret("billing-client");
    assert_eq!(status(&service, "billing", &secret), 200);
    service.issuer("payments", &json!([]));
    eventually("the removed client to be refused", || status(&service, "billing", &secret) == 401);
    service.assert_logged("UnknownClient", "no client");
}
