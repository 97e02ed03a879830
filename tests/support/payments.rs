//! The SigningKey that the docs speak of, with a controller and a namespace that consumes it.

use serde_json::Value;

use super::{Daemon, Namespace, Output, Proxy, Role, Run, Sandbox, condition, eventually, kids};

pub struct Payments {
    pub controller: Daemon,
    /// Holds a copy of the key set.
    pub consumer: Namespace,
    pub sandbox: Sandbox,
}

impl Payments {
    /// Everything but the SigningKey itself.
    pub fn absent() -> Self {
        Self::in_sandbox(Sandbox::new(), &[])
    }

    /// The same, in a sandbox of the test's choice and with these flags for the controller.
    pub fn in_sandbox(sandbox: Sandbox, flags: &[&str]) -> Self {
        Self { controller: sandbox.controller(flags), consumer: sandbox.consumer(), sandbox }
    }

    /// As [`Self::absent`], with a proxy between the controller and the API server.
    pub fn absent_behind_proxy(flags: &[&str]) -> (Self, Proxy) {
        let sandbox = Sandbox::new();
        let proxy = Proxy::to(&sandbox.cluster.api);
        let controller = sandbox.daemon(Role::Controller, &proxy.url, flags);
        (Self { controller, consumer: sandbox.consumer(), sandbox }, proxy)
    }

    /// Returns once the SigningKey is Ready and its copy is there. `spec` is a YAML mapping.
    pub fn with(spec: &str) -> Self {
        let payments = Self::absent();
        payments.apply(spec);
        payments.wait_until(|key| key["status"]["copies"]["current"] == 1);
        payments.sandbox.keys.wait_ready("SigningKey", "payments");
        payments
    }

    pub fn apply(&self, spec: &str) {
        self.sandbox.keys.apply(&format!(
            "{{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {{name: payments}}, spec: {spec}}}"
        ));
    }

    /// Runs the CLI in the key's namespace. `line` is split at spaces.
    pub fn keywheel(&self, line: &str) -> Output {
        self.answer(line, "")
    }

    pub fn answer(&self, line: &str, input: &str) -> Output {
        self.sandbox.keys.keywheel(&line.split(' ').collect::<Vec<_>>()).feed(input)
    }

    pub fn resource(&self) -> Value {
        self.sandbox.keys.get("SigningKey", "payments").unwrap()
    }

    #[track_caller]
    pub fn wait_until(&self, check: impl Fn(&Value) -> bool) -> Value {
        self.sandbox.keys.wait_for("SigningKey", "payments", check)
    }

    #[track_caller]
    pub fn wait_stalled(&self, reason: &str) {
        self.wait_until(|key| condition(key, "Stalled")["reason"] == reason);
    }

    /// The id of the key in the signer Secret.
    pub fn signing_kid(&self) -> String {
        eventually("a signer Secret", || self.sandbox.keys.text("secret", "payments-signer", "kid"))
    }

    pub fn key_set(&self) -> String {
        self.sandbox.key_set("payments")
    }

    /// The JWKS in the consumer's copy.
    pub fn jwks(&self) -> String {
        eventually("a copy", || self.consumer.text("configmap", &self.key_set(), "jwks.json"))
    }

    pub fn published_kids(&self) -> Vec<String> {
        kids(&self.jwks())
    }
}
