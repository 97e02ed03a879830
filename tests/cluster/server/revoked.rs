//! The server leaves out a revoked key even when the source set cannot be written.

use serde_json::json;

use super::{assert_error, quick_key, wait_for_status};
use crate::support::{Daemon, Issuer, Sandbox, eventually, fetch, kids};

/// An issuer that is served, and whose controller has stopped.
struct Scene {
    issuer: Issuer,
    active: String,
    next: String,
    server: Daemon,
    sandbox: Sandbox,
}

impl Scene {
    fn start() -> Self {
        let sandbox = Sandbox::new();
        let issuer = sandbox.issuer("payments", &quick_key());
        let (_controller, server) =
            (sandbox.controller(&[]), sandbox.server(&["--allow-http-tokens"]));
        issuer.wait_for_token();
        sandbox.keys.wait_ready("TokenIssuer", "payments");
        let [active, next] = issuer.served_kids().try_into().unwrap();
        Self { issuer, active, next, server, sandbox }
    }

    fn key_set(&self) -> String {
        self.sandbox.key_set("payments")
    }

    /// Writes the record that a controller leaves when only this output can be written.
    fn record_revoked(&self, kind: &str, name: &str, kid: &str) {
        self.sandbox.keys.annotate(kind, name, "keywheel.dev/revoked", kid);
    }

    fn record_in_signer(&self, kid: &str) {
        self.record_revoked("secret", "payments-signer", kid);
    }

    #[track_caller]
    fn wait_until_it_serves(&self, kid: &str) {
        eventually("one key to be left", || {
            let reply = fetch(&self.issuer.jwks_url());
            assert_eq!(reply.status, 200, "{}", reply.body);
            kids(&reply.body) == [kid]
        });
    }
}

#[test]
fn a_set_that_still_lists_it_is_served_less_the_key_that_the_signer_secret_calls_revoked() {
    let mut scene = Scene::start();
    let before = fetch(&scene.issuer.jwks_url());

    scene.record_in_signer(&scene.next);
    scene.wait_until_it_serves(&scene.active);
    let after = fetch(&scene.issuer.jwks_url());
    assert_eq!(after.json()["keys"][0], before.json()["keys"][0]);
    assert_ne!(after.header("etag"), before.header("etag"));

    scene.server.restart();
    scene.issuer.wait_for_token();
    scene.wait_until_it_serves(&scene.active);
}

#[test]
fn the_last_good_set_loses_a_revoked_key_and_is_never_served_empty() {
    let scene = Scene::start();
    scene.sandbox.keys.patch("configmap", &scene.key_set(), json!({"data": {"jwks.json": "?"}}));
    eventually("the server to see it", || scene.server.logs().contains("damaged key set"));

    scene.record_in_signer(&scene.next);
    scene.wait_until_it_serves(&scene.active);
    scene.issuer.token().unwrap();

    scene.record_revoked("configmap", &scene.key_set(), &scene.active);
    wait_for_status(&scene.issuer.jwks_url(), 503);
    assert_error(&scene.issuer.grant().unwrap(), 503, "temporarily_unavailable");
}

#[test]
fn a_key_that_its_own_signer_secret_calls_revoked_signs_nothing() {
    let scene = Scene::start();
    scene.sandbox.keys.delete("configmap", &scene.key_set());

    scene.record_in_signer(&scene.active);

    scene.wait_until_it_serves(&scene.next);
    assert_error(&scene.issuer.grant().unwrap(), 503, "temporarily_unavailable");
}

#[test]
fn no_revoked_key_is_served_or_signs_while_the_source_set_refuses_a_new_one() {
    let scene = Scene::start();
    let (keys, _controller) = (&scene.sandbox.keys, scene.sandbox.controller(&[]));
    let frozen = keys.freeze("configmap", &scene.key_set());

    keys.patch("SigningKey", "payments", json!({"spec": {"revoked": [scene.active, scene.next]}}));

    wait_for_status(&scene.issuer.jwks_url(), 503);
    assert_error(&scene.issuer.grant().unwrap(), 503, "temporarily_unavailable");
    drop(frozen);
    scene.issuer.wait_for_token();
}

#[test]
fn the_last_good_set_has_lost_a_key_that_is_revoked_without_a_keyring_or_a_source_set() {
    let scene = Scene::start();
    let (keys, _controller) = (&scene.sandbox.keys, scene.sandbox.controller(&[]));
    scene.sandbox.consumer().wait_for("configmap", &scene.key_set(), |_| true);
    keys.delete("secret", "payments-keyring");
    keys.wait_for("SigningKey", "payments", |key| key["status"]["recoverWith"].is_string());
    keys.delete("configmap", &scene.key_set());

    keys.patch("SigningKey", "payments", json!({"spec": {"revoked": [scene.next]}}));

    scene.wait_until_it_serves(&scene.active);
    scene.issuer.token().unwrap();
}
