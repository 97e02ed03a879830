use serde_json::{Value, json};

use super::{apply_mirror, assert_error, secret_client, wait_for_status};
use crate::support::{
    Fault, JWT_BEARER, LocalKey, Proxy, Reply, Role, Sandbox, TokenService, condition, eventually,
    fetch, http, kids, send,
};

const ISS: &str = "https://eu.test";

#[track_caller]
fn wait_for_document(url: &str, listed: &[&str], unconfirmed: usize, settled: bool) -> Reply {
    eventually("the confirmed keys", || {
        let reply = fetch(url);
        let rest = &reply.json()["keywheel"];
        let is_wanted = rest["settled"] == settled
            && rest["unconfirmed"].as_array().map(Vec::len) == Some(unconfirmed)
            && kids(&reply.body) == listed;
        if is_wanted { Ok(reply) } else { Err(reply) }
    })
}

#[test]
fn a_mirror_lists_only_the_keys_that_are_both_published_and_confirmed() {
    let mut sandbox = Sandbox::new();
    let address = sandbox.public_url.replace("http://", "--http-listen=");
    sandbox.public_url += "/keys";
    let prefix = "--issuer-prefix=shop=https://shop.test";
    let (controller, server) = (sandbox.controller(&[]), sandbox.server(&[&address, prefix]));
    let (keys, set) = (&sandbox.keys, sandbox.key_set("eu"));
    let url = format!("{}/confirmed.json", sandbox.issuer_url("eu"));
    server.wait_ready();
    assert_error(&fetch(&url), 404, "not_found");
    assert_error(&fetch(&url.replace(&keys.name, "out-of-scope")), 404, "not_found");
    apply_mirror(keys, "eu", Some(ISS), r#"{"keys": []}"#);
    wait_for_status(&url, 503);

    apply_mirror(keys, "eu", Some(ISS), &LocalKey::named("one").jwks());
    let reply = wait_for_document(&url, &["one"], 0, true);
    assert_eq!(keys.get("KeyMirror", "eu").unwrap()["status"]["confirmUrl"], url);
    assert_eq!(reply.header("cache-control"), Some("public, max-age=1"));
    let with = |header, value: &str| send(http().get(&url).header(header, value)).unwrap().status;
    assert_eq!(with("if-none-match", reply.header("etag").unwrap()), 304);
    assert_eq!([with("host", "other.test"), with("host", "shop.test")], [200, 404]);
    let labels = [("endpoint", "confirmed"), ("code", "304")];
    assert_eq!(server.metric("keywheel_http_requests_total", &labels), Some(1.0));

    // As between the controller's write of the set and that of the status. The new key has the same kid.
    drop(controller);
    let replaced = json!({
        "metadata": {"annotations": {"keywheel.dev/revision": "1"}},
        "data": {"jwks.json": LocalKey::named("one").jwks()},
    });
    keys.patch("configmap", &set, replaced);
    let thumbprint = &wait_for_document(&url, &[], 1, false).json()["keywheel"]["unconfirmed"][0];
    let key = json!({"kid": "one", "thumbprint": thumbprint, "confirmed": false});
    keys.patch("KeyMirror", "eu/status", json!({"status": {"keys": [key], "revision": "1"}}));
    wait_for_document(&url, &[], 1, true);

    keys.delete("configmap", &set);
    wait_for_status(&url, 503);
    keys.delete("KeyMirror", "eu");
    wait_for_status(&url, 404);
}

#[test]
fn a_replica_that_cannot_read_mirrors_says_so_and_serves_all_else() {
    let sandbox = Sandbox::new();
    let proxy = Proxy::to(&sandbox.cluster.api);
    let federated = json!({"id": "job", "auth": {"federated": {"mirror": "eu", "subject": "job"}}});
    let clients: Value = json!([secret_client("billing"), federated]);
    let mut service =
        TokenService::start_in(sandbox, &proxy.url, &["--max-staleness=12s"], &clients);
    let (key, secret) = (LocalKey::named("one"), service.secret("billing-client"));
    apply_mirror(&service.sandbox.keys, "eu", Some(ISS), &key.jwks());
    let token = key.token(json!({"iss": ISS, "sub": "job", "aud": service.url}));
    let url = format!("{}/confirmed.json", service.sandbox.issuer_url("eu"));
    let statuses = |service: &TokenService| {
        let requests = [
            service.https.get(&url),
            service.request(&[JWT_BEARER, ("client_assertion", &token)]),
            service.request(&[]).basic_auth("billing", Some(&secret)),
        ];
        requests.map(|request| send(request).unwrap().status)
    };
    let for_mirrors =
        |fault| proxy.inject(move |it| it.path.contains("keymirrors").then_some(fault));
    eventually("all to be served", || statuses(&service) == [200; 3]);

    for_mirrors(Fault::InternalError);
    eventually("the view of mirrors to get stale", || statuses(&service) == [503, 503, 200]);

    for_mirrors(Fault::Slow(std::time::Duration::from_secs(2)));
    service.server.restart();
    service.server.wait_ready();
    let is_late = service.server.logs().contains("cannot list KeyMirrors");
    assert!(is_late || statuses(&service)[0] == 200, "it was ready before it had the mirrors");

    for_mirrors(Fault::InternalError);
    service.controller = service.sandbox.daemon(Role::Controller, &proxy.url, &[]);
    service.server.restart();
    service.server.wait_ready();
    eventually("all else to be served", || statuses(&service) == [503, 503, 200]);
    service.assert_logged("Stale", "may list and watch keymirrors");
    let fault = |issuer: &Value| condition(issuer, "Reconciling")["message"].to_string();
    let keys = &service.sandbox.keys;
    keys.wait_for("TokenIssuer", "payments", |it| fault(it).contains("eu cannot be read"));

    proxy.heal();
    eventually("all to be served again", || statuses(&service) == [200; 3]);
    keys.wait_for("TokenIssuer", "payments", |it| condition(it, "Reconciling").is_null());
}
