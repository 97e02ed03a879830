//! Stock OAuth clients get tokens over HTTPS, each asking for one of its two scopes.

use std::process::Command;

use serde_json::json;

use crate::programs::{go, java, python};
use crate::site::{NAME, Site};
use crate::support::{CLIENT, Run, eventually};

/// Go form-encodes a Basic password, as RFC 6749 asks, and Authlib may not. This one shows it.
const SECRET: &str = "a+secret/with:marks=that%20encoding&changes";

#[test]
fn go_clientcredentials_gets_a_token_with_a_secret() {
    let site = site_with_secret();
    assert_gets_token(&site, go(&site, "client").arg(&site.url).env("CLIENT_SECRET", SECRET));
}

#[test]
fn authlib_gets_a_token_with_a_secret() {
    let site = site_with_secret();
    let mut client = python(&site, "client.py");
    assert_gets_token(&site, client.arg(&site.url).env("CLIENT_SECRET", SECRET));
}

#[test]
fn nimbus_gets_a_token_with_private_key_jwt() {
    let site = site_with_key();
    let key = site.mount("secret", "own-signer", "key.jwk");
    assert_gets_token(&site, java(&site, "NimbusClient").arg(&site.url).arg(key));
}

#[test]
fn authlib_gets_a_token_with_an_assertion_that_lives_for_an_hour() {
    let site = site_with_key();
    let key = site.mount("secret", "own-signer", "key.pem");
    assert_gets_token(&site, python(&site, "client.py").arg(&site.url).arg(key));
}

fn site_with_key() -> Site {
    let site = Site::new(&json!({}));
    let keys = &site.sandbox.keys;
    // The client's own key pair is one more SigningKey.
    keys.apply("{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: own}, spec: {}}");
    keys.wait_ready("SigningKey", "own");
    let client = json!({
        "id": CLIENT,
        "auth": {"privateKeyJwt": {"jwks": keys.text("configmap", &site.sandbox.key_set("own"), "jwks.json")}},
        "audiences": ["wallet"],
        "scopes": ["wallet.read", "wallet.debit"],
    });
    keys.patch("TokenIssuer", NAME, json!({"spec": {"clients": [client]}}));
    eventually("the server to drop the client's secret", || site.issuer.token().is_err());
    site
}

fn site_with_secret() -> Site {
    let mut site = Site::new(&json!({}));
    let change = json!({"stringData": {"client-secret": SECRET}});
    site.sandbox.keys.patch("secret", &format!("{NAME}-client"), change);
    SECRET.clone_into(&mut site.issuer.secret);
    site.issuer.wait_for_token();
    site
}

#[track_caller]
fn assert_gets_token(site: &Site, client: &mut Command) {
    let token = client.run().ok();
    let mut verify = site.keywheel(&["verify", "--issuer", &site.url, "--audience", "wallet"]);
    let claims = verify.arg("--tls-ca").arg(site.mount_public("ca.crt")).feed(token).json();
    assert_eq!((&claims["sub"], &claims["scope"]), (&json!(CLIENT), &json!("wallet.read")));
}
