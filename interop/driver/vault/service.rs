//! Vault, both daemons, and the issuer `payments`.

use serde_json::{Value, json};

use crate::programs;
use crate::support::{BACKEND, Daemon, Issuer, Output, Role, Run, Sandbox, Vault};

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

impl Service {
    /// Returns once a key with this spec signs.
    pub fn start(key: &Value) -> Self {
        let sandbox = Sandbox::new();
        let vault = Vault::start(&programs::vault(), &sandbox);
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

    /// Runs the CLI in the key's namespace. `line` is split at spaces.
    pub fn keywheel(&self, line: &str) -> Output {
        self.sandbox.keys.keywheel(&line.split(' ').collect::<Vec<_>>()).run()
    }
}
