use serde_json::{Value, json};

use super::{quick_key, secret_client, wait_for_status};
use crate::support::{
    Certified, Namespace, Sandbox, Setup, assert_says, condition, eventually, http, send,
    throughout,
};

fn manifest(name: &str, spec: &Value) -> String {
    let metadata = json!({"name": name});
    json!({"apiVersion": "keywheel.dev/v1", "kind": "TokenIssuer", "metadata": metadata, "spec": spec}).to_string()
}

fn apply_key(namespace: &Namespace, name: &str) {
    namespace.apply(&format!(
        "{{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {{name: {name}}}, spec: {}}}",
        quick_key()
    ));
}

/// Waits for a condition to give this reason, and returns its message.
#[track_caller]
fn message(namespace: &Namespace, issuer: &str, kind: &str, reason: &str) -> String {
    let found = namespace
        .wait_for("TokenIssuer", issuer, |found| condition(found, kind)["reason"] == reason);
    condition(&found, kind)["message"].as_str().unwrap().to_owned()
}

#[test]
fn the_api_server_refuses_a_bad_issuer_and_says_what_to_write() {
    let sandbox = Sandbox::new();
    let with = |field: &str, value: Value| {
        let mut client = secret_client("billing");
        client[field] = value;
        json!({"clients": [client]})
    };
    let ca = Certified::root("CA");
    for (mut spec, words) in [
        (json!({"issuer": "id.example.com"}), "such as https://id.example.com"),
        (json!({"issuer": "https://id.example.com?x"}), "no user, query or fragment"),
        (json!({"tokenLifetime": "0s"}), "written like 90s"),
        (json!({"clients": [secret_client("a"), secret_client("a")]}), "duplicate entries"),
        (with("id", json!("two words")), "no spaces"),
        (with("auth", json!({})), "set exactly one of serviceAccount, secret"),
        (
            with("auth", json!({"secret": {"name": "a"}, "serviceAccount": {"name": "a"}})),
            "exactly one",
        ),
        (with("auth", json!({"secret": {"name": "payments-keyring"}})), "belong to SigningKeys"),
        (with("auth", json!({"secret": {"name": "../other"}})), "should match"),
        (with("auth", json!({"tls": {"ca": ca.certificate}})), "exactly one of subject, dnsName"),
        (
            with("auth", json!({"tls": {"ca": ca.certificate.clone() + &ca.key, "uri": "a:b"}})),
            "private key",
        ),
        (with("scopes", json!(["read write"])), "list each by itself"),
        (with("claims", json!({"sub": "admin"})), "cannot replace a claim"),
        (with("tokenType", json!("jwt")), "at+jwt"),
    ] {
        spec["signingKeyRef"] = json!({"name": "payments"});
        assert_says(
            &sandbox.keys.try_apply(&manifest("bad", &spec)).unwrap_err().message,
            &[words],
        );
    }

    let spec =
        json!({"signingKeyRef": {"name": "payments"}, "clients": [secret_client("billing")]});
    sandbox.keys.apply(&manifest("good", &spec));
    let stored = sandbox.keys.get("TokenIssuer", "good").unwrap();
    assert_eq!(
        stored["spec"]["clients"], spec["clients"],
        "a default in a list is drift to Argo CD"
    );
}

#[test]
fn status_follows_the_key_and_names_each_unusable_client() {
    let sandbox = Sandbox::new();
    let (keys, mut controller) = (&sandbox.keys, sandbox.controller(&[]));
    keys.apply(&manifest("payments", &json!({"signingKeyRef": {"name": "payments"}})));
    assert_says(
        &message(keys, "payments", "Ready", "KeyMissing"),
        &["no SigningKey", "signingKeyRef"],
    );
    apply_key(keys, "payments");
    assert_eq!(keys.wait_ready("TokenIssuer", "payments")["status"]["tokenLifetime"], "15m");

    keys.patch("SigningKey", "payments", json!({"spec": {"rotation": {"maxTokenLifetime": "5m"}}}));
    assert_says(&message(keys, "payments", "Ready", "LifetimeCapped"), &["15m is capped at 5m"]);

    keys.apply(
        "{apiVersion: v1, kind: Secret, metadata: {name: a-client}, stringData: {password: x}}",
    );
    let symmetric = json!({"keys": [{"kty": "oct", "k": "c2VjcmV0"}]});
    let clients = json!([
        secret_client("a"),
        {"id": "b", "auth": {"privateKeyJwt": {"jwks": symmetric}}},
        {"id": "c", "auth": {"tls": {"ca": Certified::root("CA").certificate, "subject": "c"}}},
    ]);
    keys.patch("TokenIssuer", "payments", json!({"spec": {"clients": clients}}));
    assert_says(
        &message(keys, "payments", "Reconciling", "ClientUnusable"),
        &[
            "a-client has no text under the key client-secret",
            "client b",
            "symmetric",
            "CN=billing,O=Example",
        ],
    );
    keys.patch("secret", "a-client", json!({"stringData": {"client-secret": "x"}}));
    keys.wait_for("TokenIssuer", "payments", |found| {
        !found["status"].to_string().contains("client a")
    });

    let version =
        || keys.get("TokenIssuer", "payments").unwrap()["metadata"]["resourceVersion"].take();
    let before = version();
    controller.restart();
    controller.wait_ready();
    throughout(2, "a restart writes no status", || version() == before);

    keys.delete("SigningKey", "payments");
    message(keys, "payments", "Ready", "KeyMissing");
}

#[test]
fn of_two_that_claim_a_url_or_a_key_the_older_keeps_it() {
    let sandbox = Sandbox::new();
    let (keys, grant) =
        (&sandbox.keys, format!("--issuer-prefix={}=https://id.test", sandbox.keys.name));
    let _controller = sandbox.controller(&[&grant]);
    let published = |key| keys.text("configmap", &sandbox.key_set(key), "issuer");
    let claim = |name, key, url| {
        keys.apply(&manifest(name, &json!({"signingKeyRef": {"name": key}, "issuer": url})));
    };
    ["first", "second"].into_iter().for_each(|name| apply_key(keys, name));
    claim("older", "first", "https://id.test/a");
    keys.wait_ready("TokenIssuer", "older");
    claim("a-same-url", "second", "https://id.test/a/");
    claim("a-same-key", "first", "https://id.test/b");

    assert_says(&message(keys, "a-same-url", "Stalled", "UrlTaken"), &["/older claims the URL"]);
    assert_says(
        &message(keys, "a-same-key", "Stalled", "KeyTaken"),
        &["/older claims the SigningKey first"],
    );
    eventually("the winner in the set", || {
        published("first").as_deref() == Some("https://id.test/a")
    });
    assert_eq!(published("second"), None);

    keys.delete("TokenIssuer", "older");
    eventually("both others to take over", || {
        published("first").as_deref() == Some("https://id.test/b")
            && published("second").as_deref() == Some("https://id.test/a/")
    });
    keys.wait_ready("TokenIssuer", "a-same-url");
}

#[test]
fn an_own_url_is_served_by_host_and_path_and_only_for_the_namespace_granted_it() {
    let sandbox = Sandbox::with(Setup { more_key_namespaces: 1, ..Setup::default() });
    let (ours, theirs) = (&sandbox.keys, &sandbox.more_keys[0]);
    let grant = format!("--issuer-prefix={}=https://id.test", ours.name);
    let (_controller, server) = (sandbox.controller(&[&grant]), sandbox.server(&[&grant]));
    server.wait_ready();
    let spec = json!({"signingKeyRef": {"name": "key"}, "issuer": "https://id.test/"});
    for namespace in [theirs, ours] {
        apply_key(namespace, "key");
        namespace.apply(&manifest("own", &spec));
    }
    assert_says(
        &message(theirs, "own", "Stalled", "UrlNotGranted"),
        &["which has none", "--issuer-prefix"],
    );

    let at = |host, path: &str| {
        send(http().get(format!("{}{path}", sandbox.public_url)).header("host", host)).unwrap()
    };
    eventually("the granted namespace's keys", || {
        Some(at("ID.test:8443", "/jwks.json").body)
            == ours.text("configmap", &sandbox.key_set("key"), "jwks.json")
    });
    let document = at("id.test", "/.well-known/oauth-authorization-server").json();
    assert_eq!(
        [&document["issuer"], &document["jwks_uri"]],
        ["https://id.test/", "https://id.test/jwks.json"]
    );
    assert_eq!(at("other.test", "/jwks.json").status, 404);
    assert_eq!(at("id.test", "//.well-known/openid-configuration").json(), document);

    let (service, by_name) = ("keywheel.keywheel-system.svc", format!("/{}/own", ours.name));
    assert_eq!(
        at(service, &format!("{by_name}/.well-known/openid-configuration")).json(),
        document
    );
    assert_eq!(at("other.test", &format!("{by_name}/jwks.json")).status, 404);
    assert_eq!(at(service, &format!("/{}/own/jwks.json", theirs.name)).status, 404);

    theirs.patch("TokenIssuer", "own", json!({"spec": {"issuer": null}}));
    let default_path = format!("/{}/own/jwks.json", theirs.name);
    wait_for_status(&format!("{}{default_path}", sandbox.public_url), 200);
    assert_eq!(at("id.test", &default_path).status, 404);
    assert_eq!(at(service, &default_path.replace("/jwks", "//jwks")).status, 404);
}
