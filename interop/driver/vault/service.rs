//! Vault, both daemons, and the issuer `payments`.

use jsonwebtoken::{DecodingKey, Validation, jwk::JwkSet};
use serde_json::{Value, json};

use crate::programs;
use crate::support::{
    BACKEND, Daemon, Issuer, Namespace, Output, Role, Run, Sandbox, Vault, condition, eventually,
    fetch, kids,
};
use crate::verifier::part;

/// Of the SigningKey and the TokenIssuer.
pub const NAME: &str = "payments";

pub struct Service {
    pub controller: Daemon,
    pub server: Daemon,
    pub vault: Vault,
    pub issuer: Issuer,
    pub sandbox: Sandbox,
}

/// The spec of a key in Vault that rotates only on request, and then quickly.
pub fn in_vault() -> Value {
    json!({"backend": BACKEND, "algorithm": "ES256", "rotation": {"announce": "1s"}})
}

/// The same, with keys that retire within seconds.
pub fn short_lived() -> Value {
    let mut key = in_vault();
    key["rotation"] =
        json!({"announce": "2s", "maxTokenLifetime": "3s", "clockSkew": "0s", "mountDelay": "2s"});
    key
}

pub fn sandbox_and_vault() -> (Sandbox, Vault) {
    let sandbox = Sandbox::new();
    let vault = Vault::start(&programs::vault(), &sandbox);
    (sandbox, vault)
}

impl Service {
    /// Returns once a key with this spec signs.
    pub fn start(key: &Value) -> Self {
        let (sandbox, vault) = sandbox_and_vault();
        let service = Self::launch(sandbox, vault, key, Vault::backends);
        service.wait_ready();
        service
    }

    /// Waits for nothing. `backends` gives each daemon's flag.
    pub fn launch(
        sandbox: Sandbox,
        vault: Vault,
        key: &Value,
        backends: impl Fn(&Vault, Role) -> String,
    ) -> Self {
        Self {
            issuer: sandbox.issuer(NAME, key),
            controller: sandbox.controller(&[&backends(&vault, Role::Controller)]),
            server: sandbox.server(&[&backends(&vault, Role::Server), "--allow-http-tokens"]),
            vault,
            sandbox,
        }
    }

    /// Waits until the SigningKey is Ready and the server signs, and returns the SigningKey.
    #[track_caller]
    pub fn wait_ready(&self) -> Value {
        let key = self.sandbox.keys.wait_ready("SigningKey", NAME);
        self.issuer.wait_for_token();
        key
    }

    /// Waits until nothing is wrong with the SigningKey, and the server signs with its Active key.
    #[track_caller]
    pub fn wait_healthy(&self) {
        let key = self.wait_until(|key| {
            key["status"]["observedGeneration"] == key["metadata"]["generation"]
                && key["status"]["conditions"].as_array().is_some_and(|all| all.len() == 1)
        });
        self.verified(&self.wait_for_token_of(&key["status"]["activeKid"]));
    }

    #[track_caller]
    pub fn wait_for_token_of(&self, kid: &Value) -> String {
        eventually(&format!("a token signed by {kid}"), || {
            self.issuer
                .token()
                .and_then(|it| if part(&it, 0)["kid"] == *kid { Ok(it) } else { Err(it) })
        })
    }

    #[track_caller]
    pub fn wait_until(&self, check: impl Fn(&Value) -> bool) -> Value {
        self.sandbox.keys.wait_for("SigningKey", NAME, check)
    }

    /// Waits for a condition with this reason, and returns its message.
    #[track_caller]
    pub fn wait_for_reason(&self, kind: &str, reason: &str) -> String {
        let key = self.wait_until(|key| condition(key, kind)["reason"] == reason);
        condition(&key, kind)["message"].as_str().unwrap().to_owned()
    }

    /// Waits for an item of `status.holds` or `status.warnings` with this reason, and returns its message.
    #[track_caller]
    pub fn wait_for_finding(&self, list: &str, reason: &str) -> String {
        let message = |key: &Value| {
            let found = key["status"][list].as_array()?.iter().find(|it| it["reason"] == reason)?;
            found["message"].as_str().map(str::to_owned)
        };
        message(&self.wait_until(|key| message(key).is_some())).unwrap()
    }

    /// Waits until the server refuses a token with 503, and has logged these words since the wait began.
    #[track_caller]
    pub fn wait_for_refusal(&self, words: &str) {
        let start = self.server.logs().len();
        eventually(&format!("a refusal that says {words:?}"), || {
            self.issuer.grant().is_ok_and(|reply| reply.status == 503)
                && self.server.logs()[start..].contains(words)
        });
    }

    /// The item of `status.keys` in this phase.
    #[track_caller]
    pub fn key(&self, phase: &str) -> Value {
        key_in(&self.wait_until(|key| !key_in(key, phase).is_null()), phase).clone()
    }

    /// What the key in this phase is called in Vault.
    #[track_caller]
    pub fn name_in_vault(&self, phase: &str) -> String {
        self.key(phase)["backendKey"].as_str().expect("the key is in no backend").to_owned()
    }

    pub fn change_spec(&self, spec: Value) {
        self.sandbox.keys.patch("SigningKey", NAME, json!({"spec": spec}));
    }

    pub fn annotate(&self, name: &str, value: &str) {
        self.sandbox.keys.annotate("SigningKey", NAME, &format!("keywheel.dev/{name}"), value);
    }

    /// The kids in the key set, or in its copy, in this namespace.
    #[track_caller]
    pub fn kids_in(&self, namespace: &Namespace) -> Vec<String> {
        let name = self.sandbox.key_set(NAME);
        kids(&eventually("a key set", || namespace.text("configmap", &name, "jwks.json")))
    }

    /// The token's claims, once another library has verified it with the keys that are served.
    #[track_caller]
    pub fn verified(&self, token: &str) -> Value {
        let header = jsonwebtoken::decode_header(token).unwrap();
        let keys: JwkSet = serde_json::from_str(&fetch(&self.issuer.jwks_url()).body).unwrap();
        let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
        let mut validation = Validation::new(header.alg);
        validation.set_audience(&["wallet"]);
        jsonwebtoken::decode(token, &key, &validation).unwrap().claims
    }

    /// Runs the CLI in the key's namespace. `line` is split at spaces.
    pub fn keywheel(&self, line: &str) -> Output {
        self.sandbox.keys.keywheel(&line.split(' ').collect::<Vec<_>>()).run()
    }

    /// Edits a JSON file in one of the SigningKey's Secrets.
    pub fn edit(&self, secret: &str, file: &str, change: impl FnOnce(&mut Value)) {
        let mut content = stored_json(&self.sandbox.keys, secret, file);
        change(&mut content);
        self.sandbox.keys.patch(
            "secret",
            secret,
            json!({"stringData": {file: content.to_string()}}),
        );
    }
}

/// The first item of a SigningKey's `status.keys` in this phase, or null.
pub fn key_in<'a>(signing_key: &'a Value, phase: &str) -> &'a Value {
    let mut keys = signing_key["status"]["keys"].as_array().into_iter().flatten();
    keys.find(|key| key["phase"] == phase).unwrap_or(&Value::Null)
}

#[track_caller]
pub fn stored_json(namespace: &Namespace, secret: &str, file: &str) -> Value {
    serde_json::from_str(&namespace.text("secret", secret, file).expect(file)).unwrap()
}
