//! The verifier, the token client and the wallet example, against the real daemons.

use std::fs;
use std::time::Duration;

use keywheel::verify::{Credentials, KeySource, TokenClient, Verifier};
use serde_json::json;
use tempfile::TempDir;

use crate::support::{
    Certified, Run, Sandbox, TokenService, Wallet, assert_says, block_on, eventually, free_port,
    keywheel,
};

#[test]
fn the_wallet_follows_a_rotation_and_keeps_working_with_keywheel_stopped() {
    let sandbox = Sandbox::new();
    let daemons = (sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"]));
    let issuer = sandbox.issuer("wallet", &json!({"algorithm": "ES256"}));
    let before = issuer.wait_for_token();
    let settings = Verifier::builder(KeySource::issuer(&issuer.url)).audience("wallet");
    let wallet = Wallet::start(settings.clone());
    let verifier = block_on(settings.build()).unwrap();

    sandbox.keys.keywheel(&["rotate", "wallet", "--force", "--wait"]).run().ok();
    let client = TokenClient::new(&issuer.url, "billing", Credentials::secret(&issuer.secret));
    let header = |token: &str| token.split('.').next().map(str::to_owned);
    let after = eventually("a token of the new key", || {
        let token = block_on(client.token()).unwrap();
        client.discard(&token);
        (header(&token) != header(&before)).then_some(token)
    });
    block_on(client.token()).unwrap();
    drop(daemons);

    block_on(verifier.refresh()).unwrap_err();
    for token in [before, after, block_on(client.token()).unwrap()] {
        assert_eq!(wallet.call("POST /debit?amount=1", &token).status, 200);
        assert!(block_on(verifier.verify(&token)).unwrap().has_scope("wallet.debit"));
    }
}

#[test]
fn a_service_account_gets_and_verifies_a_token_over_tls_with_the_published_ca() {
    let (sandbox, port) = (Sandbox::new(), free_port());
    let public_url = format!("--public-url=https://localhost:{port}");
    let _controller = sandbox.controller(&[&public_url, "--tls-name=localhost"]);
    let _server = sandbox.server(&[&public_url, &format!("--https-listen=127.0.0.1:{port}")]);
    let namespace = &sandbox.keys;
    sandbox.issuer("wallet", &json!({"algorithm": "ES256"}));
    namespace.apply("{apiVersion: v1, kind: ServiceAccount, metadata: {name: worker}}");
    let auth = json!({"serviceAccount": {"namespace": namespace.name, "name": "worker"}});
    let clients = json!([{"id": "worker", "auth": auth, "audiences": ["shop", "wallet"], "scopes": ["a", "b"]}]);
    namespace.patch("TokenIssuer", "wallet", json!({"spec": {"clients": clients}}));

    let published =
        |name| eventually(name, || namespace.text("configmap", &sandbox.key_set("wallet"), name));
    let (url, folder) = (published("issuer"), TempDir::new().unwrap());
    let [ca, account] = ["ca.crt", "token"].map(|name| folder.path().join(name));
    fs::write(&ca, published("ca.crt")).unwrap();
    fs::write(&account, namespace.account_token("worker", &[&url])).unwrap();

    let client = TokenClient::new(&url, "worker", Credentials::service_account(account));
    let client = client.tls_ca_file(&ca).audience("wallet").scope("b");
    let token = eventually("a token", || block_on(client.token()));

    let mut verify = keywheel(&["verify", "--issuer", &url, "--audience", "wallet", &token]);
    assert_says(&verify.run().failure(), &["unknown CA", "name that as the CA file"]);
    assert_eq!(verify.arg("--tls-ca").arg(ca).run().json()["scope"], "b");
}

#[test]
fn the_client_has_claims_signed_and_follows_its_ca_file_though_it_keeps_connections() {
    let auth = json!({"serviceAccount": {"name": "default"}});
    let login = json!({"id": "login", "auth": auth, "audiences": ["web", "app"], "sign": {}});
    let (service, folder) = (TokenService::start(&json!([login])), TempDir::new().unwrap());
    let [ca, account] = ["ca.crt", "token"].map(|name| folder.path().join(name));
    fs::write(&ca, &service.ca_crt).unwrap();
    fs::write(&account, service.sandbox.keys.account_token("default", &[&service.url])).unwrap();
    let client = TokenClient::new(&service.url, "login", Credentials::service_account(account));
    let client = client.tls_ca_file(&ca).audience("web");
    let sign = || block_on(client.sign(&json!({"sub": "alice"}), Duration::from_secs(300)));

    let claims = service.verified(&eventually("a signature", sign));

    assert_eq!((&claims["sub"], &claims["aud"]), (&json!("alice"), &json!(["web"])));
    assert_eq!(claims["exp"].as_u64().unwrap() - claims["iat"].as_u64().unwrap(), 305);
    fs::write(&ca, Certified::root("another").certificate).unwrap();
    assert_says(&sign().unwrap_err().to_string(), &["unknown CA", ca.to_str().unwrap()]);
    fs::write(&ca, &service.ca_crt).unwrap();
    assert_ne!(service.verified(&sign().unwrap())["jti"], claims["jti"]);
}
