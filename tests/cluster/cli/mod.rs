//! The commands, as a user runs them against a controller.

mod check;
mod confirm_at;
mod connecting;
mod mirrors;
mod mistakes;
mod purge;
mod recover;
mod refresh;
mod revoke;
mod revoke_faults;
mod rotate;
mod status;
mod token;

use std::thread;

use serde_json::{Value, json};

use crate::support::{LocalKey, Namespace, Output, Payments, Run};

/// The KeyMirror `payments`, with the key `partner-1` and one of an unknown type.
fn apply_mirror(payments: &Payments) {
    let mut jwks: Value = serde_json::from_str(&LocalKey::named("partner-1").jwks()).unwrap();
    jwks["keys"].as_array_mut().unwrap().push(json!({"kty": "AKP", "kid": "future"}));
    payments.sandbox.keys.apply(&format!(
        "{{apiVersion: keywheel.dev/v1, kind: KeyMirror, metadata: {{name: payments}},
           spec: {{issuer: 'https://partner.test', jwks: {jwks}}}}}"
    ));
}

/// Returns once that mirror's copy has its key.
fn mirrored(payments: Payments) -> Payments {
    apply_mirror(&payments);
    payments.sandbox.keys.wait_for("KeyMirror", "payments", |mirror| {
        let status = &mirror["status"];
        status["copies"]["current"] == 1 && status["keys"][0]["confirmed"] == true
    });
    payments
}

/// A pod that mounts the key set and that a kubelet seems to run. `labels` is a YAML mapping.
fn run_verifier(payments: &Payments, namespace: &Namespace, name: &str, labels: &str) {
    let set = payments.key_set();
    namespace.apply(&format!(
        "{{apiVersion: v1, kind: Pod, metadata: {{name: {name}, labels: {labels}}}, spec: {{
           containers: [{{name: app, image: app}}], volumes: [{{name: keys, configMap: {{name: {set}}}}}]}}}}"
    ));
    namespace.patch("pod", &format!("{name}/status"), json!({"status": {"phase": "Running"}}));
}

/// Runs a command, and as GitOps would, applies `undo` once the SigningKey shows its request.
fn run_reverted(
    payments: &Payments,
    line: &str,
    shows: impl Fn(&Value) -> bool,
    undo: Value,
) -> Output {
    let keys = &payments.sandbox.keys;
    let mut command = keys.keywheel(&line.split(' ').collect::<Vec<_>>());
    let running = thread::spawn(move || command.run());
    payments.wait_until(shows);
    keys.patch("SigningKey", "payments", undo);
    running.join().unwrap()
}
