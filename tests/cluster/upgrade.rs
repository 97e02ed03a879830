//! Today's daemons on all that an earlier release stored, as `tests/fixtures/releases` has recorded it.

use serde_json::{Value, json};

use crate::support::*;

const KEYS: [&str; 4] = ["payments", "legacy", "paused", "deleted"];

/// A cluster as the release left it, with no daemon running.
struct Upgrade {
    recording: Value,
    auth: Namespace,
    wallet: Namespace,
    sandbox: Sandbox,
}

impl Upgrade {
    fn from(recording: &str) -> Self {
        // The names of namespaces are inside the stored objects, so they need a cluster of their own.
        let sandbox = Sandbox::with(Setup { reach: Reach::WholeCluster, ..Setup::default() });
        let [auth, wallet] = ["auth", "wallet"].map(|it| Namespace::named(&sandbox.cluster, it));
        wallet.label("trust.keywheel.dev/auth", Some("true"));
        let recording = recording.replace("keywheel-system", &sandbox.system.name);
        let recording = recording.replace("keywheel-tls", &sandbox.install.tls_secret());
        let recording: Value = serde_json::from_str(&recording).unwrap();

        let api = &sandbox.cluster.api;
        for object in recording["objects"].as_array().unwrap() {
            let strictly = "?fieldValidation=Strict";
            let mut stored = api.post(&(api.collection_of(object, "") + strictly), object).unwrap();
            if let Some(status) = object.get("status") {
                stored["status"] = status.clone();
                api.put(&format!("{}/status{strictly}", api.path_of(object, "")), &stored).unwrap();
            }
        }
        Self { recording, auth, wallet, sandbox }
    }

    fn recorded(&self, kind: &str, name: &str) -> &Value {
        let mut objects = self.recording["objects"].as_array().unwrap().iter();
        objects.find(|it| it["kind"] == kind && it["metadata"]["name"] == name).unwrap()
    }

    fn recorded_text(&self, kind: &str, name: &str, key: &str) -> String {
        String::from_utf8(file(self.recorded(kind, name), key).unwrap()).unwrap()
    }

    fn copy(&self, key: &str) -> String {
        self.wallet.text("configmap", &format!("auth.{key}.jwks"), "jwks.json").unwrap()
    }

    fn signing_kid(&self, key: &str) -> String {
        self.auth.text("secret", &format!("{key}-signer"), "kid").unwrap()
    }

    fn verifies(&self, key: &str, token: &str) -> bool {
        let keys = self.sandbox.cluster.directory.join("copy.json");
        std::fs::write(&keys, self.copy(key)).unwrap();
        keywheel(&["verify", "--keys", keys.to_str().unwrap(), token]).run().succeeded()
    }

    #[track_caller]
    fn assert_recorded_tokens_keep_their_verdicts(&self) {
        for (list, is_valid) in [("valid", true), ("revoked", false)] {
            let tokens: Vec<(String, String)> =
                serde_json::from_value(self.recording["tokens"][list].clone()).unwrap();
            assert!(!tokens.is_empty());
            for (key, token) in tokens {
                assert_eq!(self.verifies(&key, &token), is_valid, "{key}: {token}");
            }
        }
    }

    /// The recorded status is Ready too, so only the answer to a request shows that a controller has looked.
    fn wait_for_controller(&self, key: &str) -> Value {
        self.auth.annotate("SigningKey", key, "keywheel.dev/refresh", "upgraded");
        self.auth
            .wait_for("SigningKey", key, |it| it["status"]["lastHandledRefresh"] == "upgraded");
        self.auth.wait_ready("SigningKey", key)
    }

    #[track_caller]
    fn assert_files_are_as_recorded(&self, key: &str) {
        let (signer, set) = (format!("{key}-signer"), format!("auth.{key}.jwks"));
        let signer_files = (&self.auth, "Secret", &signer);
        let sets = [&self.auth, &self.wallet].map(|namespace| (namespace, "ConfigMap", &set));
        for (namespace, kind, name) in sets.into_iter().chain([signer_files]) {
            let (before, now) = (self.recorded(kind, name), namespace.get(kind, name).unwrap());
            let maps = ["data", "binaryData"].iter().filter_map(|map| before[map].as_object());
            // `key.jwk` gains a member, and `issuer` has this test's port.
            for entry in
                maps.flat_map(|map| map.keys()).filter(|it| *it != "key.jwk" && *it != "issuer")
            {
                assert!(file(&now, entry) == file(before, entry), "{entry} of {name} has changed");
            }
        }
    }
}

#[test]
fn all_that_release_0_1_0_stored_opens_whole_and_rotates_on() {
    let mut upgrade = Upgrade::from(include_str!("../fixtures/releases/0.1.0.json"));
    let listen = upgrade.sandbox.public_url.replace("http://", "--https-listen=");
    upgrade.sandbox.public_url = upgrade.sandbox.public_url.replace("http:", "https:");
    let Upgrade { auth, sandbox, .. } = &upgrade;
    let _controller = sandbox.controller(&["--lease-duration=15s"]);
    let _server = sandbox.server(&[&listen, "--http-listen=127.0.0.1:0"]);
    let scene = manifests(include_str!("../fixtures/releases/scene.yaml"));
    auth.apply(&scene.iter().find(|it| it["metadata"]["name"] == "deleted").unwrap().to_string());

    for key in KEYS {
        let status = &upgrade.wait_for_controller(key)["status"];
        assert_eq!(status["warnings"], Value::Null, "{key}");
        upgrade.assert_files_are_as_recorded(key);
        if key != "deleted" {
            let before = &upgrade.recorded("SigningKey", key)["status"];
            for field in ["keys", "revoked", "nextRotation", "rotationRequested"] {
                assert_eq!(status[field], before[field], "{field} of {key}");
            }
        }
    }
    upgrade.assert_recorded_tokens_keep_their_verdicts();

    // The client has only what it was given before the upgrade.
    let client = https(&upgrade.recorded_text("ConfigMap", "auth.payments.jwks", "ca.crt"));
    let secret = upgrade.recorded_text("Secret", "reports-client", "client-secret");
    let token = eventually("a token", || {
        let request = token_request(&client, &format!("{}/auth/payments", sandbox.public_url), &[]);
        let reply =
            send(request.basic_auth("reports", Some(&secret))).map_err(|it| format!("{it:?}"))?;
        reply.json()["access_token"].as_str().map(str::to_owned).ok_or(reply.body)
    });
    assert!(upgrade.verifies("payments", &token));
    assert_eq!(auth.wait_ready("TokenIssuer", "payments")["status"]["warnings"], Value::Null);

    for key in KEYS {
        let next = kids(&upgrade.copy(key)).pop().unwrap();
        match key {
            // Its request was stored by the earlier release.
            "paused" => drop(auth.patch("SigningKey", key, json!({"spec": {"suspend": false}}))),
            _ => drop(auth.keywheel(&["rotate", key]).run().ok()),
        }
        eventually("the recorded Next key to sign", || upgrade.signing_kid(key) == next);
        let token = auth.keywheel(&["token", key, "--subject", "after"]).run().ok();
        assert!(upgrade.verifies(key, token.trim()));

        auth.keywheel(&["rotate", key, "--wait", "--timeout=3m"]).run().ok();
        assert_ne!(upgrade.signing_kid(key), next);
    }
    upgrade.assert_recorded_tokens_keep_their_verdicts();
}
