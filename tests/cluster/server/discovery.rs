use reqwest::Method;
use serde_json::json;

use super::{assert_error, quick_key, wait_for_status};
use crate::support::{
    Fault, Proxy, Role, Sandbox, TokenService, eventually, fetch, http, send, throughout,
};

#[test]
fn scopes_that_would_make_the_document_costly_to_send_are_not_listed() {
    let client = |id: usize| {
        let scopes: Vec<_> = (0..100).map(|scope| format!("{id}.{scope:0>120}")).collect();
        json!({"id": id.to_string(), "auth": {"serviceAccount": {"name": "default"}}, "scopes": scopes})
    };
    let service = TokenService::start(&json!([client(0), client(1)]));
    let url = format!("{}/.well-known/openid-configuration", service.url);
    let scopes = || send(service.https.get(&url)).unwrap().json()["scopes_supported"].take();
    assert_eq!(scopes().as_array().unwrap().len(), 200);
    service.issuer("payments", &json!([client(0), client(1), client(2)]));
    eventually("the list to go", || scopes().is_null());
}

#[test]
fn every_well_known_form_gives_one_document_whatever_the_host() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    let (_controller, server) = (sandbox.controller(&[]), sandbox.server(&[]));
    server.wait_ready();
    let (base, url) = (&sandbox.public_url, &issuer.url);
    let oidc = format!("{url}/.well-known/openid-configuration");
    let document = wait_for_status(&oidc, 200).json();
    assert_eq!(
        document,
        json!({
            "issuer": url,
            "jwks_uri": issuer.jwks_url(),
            "token_endpoint": issuer.token_url(),
            "authorization_endpoint": format!("{url}/authorize"),
            "grant_types_supported": ["client_credentials"],
            "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post"],
            "scopes_supported": ["wallet.debit", "wallet.read"],
            "claims_supported": ["iss", "sub", "aud", "exp", "iat", "jti", "upn", "groups", "scope", "client_id"],
            "response_types_supported": ["none"],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["ES256"],
        })
    );
    for segment in ["openid-configuration", "oauth-authorization-server"] {
        let inserted = url.replace(base, &format!("{base}/.well-known/{segment}"));
        let request =
            http().get(inserted).header("host", "other.test").header("x-forwarded-host", "x.test");
        assert_eq!(send(request).unwrap().json(), document);
    }
    assert_error(&fetch(&format!("{url}/authorize")), 400, "unsupported_response_type");
    assert_error(&fetch(&format!("{url}x/jwks.json")), 404, "not_found");

    let status = &sandbox.keys.wait_ready("TokenIssuer", "payments")["status"];
    assert_eq!(
        [&status["issuer"], &status["jwksUri"], &status["tokenEndpoint"]],
        [&document["issuer"], &document["jwks_uri"], &document["token_endpoint"]]
    );

    sandbox.keys.patch("TokenIssuer", "payments", json!({"spec": {"clients": null}}));
    sandbox.keys.patch("SigningKey", "payments", json!({"spec": {"algorithm": "Ed25519"}}));
    eventually("the document to follow both resources, with no empty list", || {
        let document = fetch(&oidc).json();
        document["id_token_signing_alg_values_supported"] == json!(["ES256", "EdDSA"])
            && document.get("scopes_supported").is_none()
            && document.get("token_endpoint_auth_methods_supported").is_none()
    });
}

#[test]
fn the_jwks_is_the_config_maps_and_may_be_cached_briefly_by_anyone() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    let (_controller, server) = (sandbox.controller(&[]), sandbox.server(&[]));
    server.wait_ready();
    let (url, set) = (issuer.jwks_url(), sandbox.key_set("payments"));
    let reply = wait_for_status(&url, 200);
    assert_eq!(Some(&reply.body), sandbox.keys.text("configmap", &set, "jwks.json").as_ref());
    assert_eq!(reply.header("content-type"), Some("application/json"));
    assert_eq!(reply.header("cache-control"), Some("public, max-age=60"));
    assert_eq!(reply.header("access-control-allow-origin"), Some("*"));

    let etag = reply.header("etag").unwrap();
    let if_none_match = |tags: &str| send(http().get(&url).header("if-none-match", tags)).unwrap();
    let unchanged = if_none_match(&format!("\"other\", W/{etag}"));
    assert_eq!((unchanged.status, unchanged.header("etag")), (304, Some(etag)));
    assert_eq!(if_none_match("\"other\"").status, 200);

    let by = |method| send(http().request(method, &url)).unwrap();
    let length = reply.body.len().to_string();
    assert_eq!(by(Method::HEAD).header("content-length"), Some(length.as_str()));
    assert_eq!(by(Method::OPTIONS).header("access-control-allow-origin"), Some("*"));
    assert_error(&by(Method::POST), 405, "invalid_request");
    let counted = [("endpoint", "jwks"), ("code", "304")];
    assert_eq!(server.metric("keywheel_http_requests_total", &counted), Some(1.0));

    sandbox.keys.patch(
        "SigningKey",
        "payments",
        json!({"spec": {"rotation": {"announce": "30s"}}}),
    );
    sandbox.keys.annotate("SigningKey", "payments", "keywheel.dev/rotate", "force:1");
    eventually("a new set, with a max-age well under the new announce", || {
        let reply = if_none_match(etag);
        reply.status == 200 && reply.header("cache-control") == Some("public, max-age=3")
    });
}

#[test]
fn a_missing_or_emptied_set_is_never_served_as_empty() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    let server = sandbox.server(&["--allow-http-tokens"]);
    server.wait_ready();
    let (url, set) = (issuer.jwks_url(), sandbox.key_set("payments"));
    assert_error(&fetch(&url), 503, "temporarily_unavailable");

    let controller = sandbox.controller(&[]);
    sandbox.keys.wait_ready("TokenIssuer", "payments");
    issuer.wait_for_token();
    drop(controller);
    let good = fetch(&url).body;
    let path = sandbox.keys.path("configmap", &set);
    let as_controller = sandbox.cluster.api.with_token(&sandbox.install.token(Role::Controller));
    as_controller.delete(&path).unwrap();
    sandbox.keys.apply(&format!(
        "{{apiVersion: v1, kind: ConfigMap, data: {{jwks.json: '{{\"keys\":[]}}'}}, metadata: {{name: {set}, \
           labels: {{app.kubernetes.io/managed-by: keywheel, keywheel.dev/role: jwks}}}}}}"
    ));
    eventually("the server to see the empty set", || server.logs().contains("damaged key set"));
    assert_eq!(fetch(&url).body, good);
    let mut quoted = sandbox.keys.get("configmap", &set).unwrap();
    quoted["data"]["jwks.json"] = json!(good).to_string().into();
    as_controller.delete(&path).unwrap();
    quoted["metadata"] = json!({"name": set, "labels": quoted["metadata"]["labels"]});
    sandbox.keys.apply(&quoted.to_string());
    eventually("the server to see the set in quotes", || server.logs().contains("no plain JWKS"));
    assert_eq!(fetch(&url).body, good);

    sandbox.keys.delete("secret", "payments-signer");
    wait_for_status(&url, 503);
}

#[test]
fn a_replica_is_unready_until_loaded_and_then_outlives_the_api_server() {
    let sandbox = Sandbox::new();
    let issuer = sandbox.issuer("payments", &quick_key());
    let (_controller, proxy) = (sandbox.controller(&[]), Proxy::to(&sandbox.cluster.api));
    proxy.fail_all(Fault::Disconnect);
    let server = sandbox.daemon(Role::Server, &proxy.url, &[]);
    assert!(!server.is_ready());
    assert_error(&fetch(&issuer.jwks_url()), 503, "temporarily_unavailable");

    proxy.heal();
    server.wait_ready();
    let keys = wait_for_status(&issuer.jwks_url(), 200).body;
    proxy.fail_all(Fault::Disconnect);
    let age = || server.metric("keywheel_server_view_age_seconds", &[]).unwrap();
    let age_at_first = age();
    throughout(3, "the keys are served", || {
        server.is_ready() && fetch(&issuer.jwks_url()).body == keys
    });
    assert!(age() >= age_at_first + 2.0);
}
