//! What the controller does with SigningKeys.

mod annotations;
mod backends;
mod bad_days;
mod certificates;
mod copies;
mod history;
mod import;
mod leader;
mod monitoring;
mod output_metadata;
mod outputs;
mod pods;
mod recovery;
mod revocation;
mod rotation;
mod tenants;
mod workloads;

use std::path::Path;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::support::{Namespace, Payments, Run, condition, eventually, kids};

/// Rotates every three seconds, and suits the defaults of `LiveTokens`.
const RESTLESS: &str = "{algorithm: ES256, rotation: \
    {every: 3s, announce: 2s, maxTokenLifetime: 2s, clockSkew: 0s, mountDelay: 1s}}";
/// Rotates only on request, and then within seconds.
const ON_REQUEST: &str = "{algorithm: ES256, rotation: \
    {announce: 1s, maxTokenLifetime: 2s, clockSkew: 0s, mountDelay: 0s}}";
/// Nothing happens by itself while a test lasts.
const STILL: &str = "{algorithm: ES256}";

impl Payments {
    fn home(&self) -> &Namespace {
        &self.sandbox.keys
    }

    fn change_spec(&self, spec: Value) {
        self.home().patch("SigningKey", "payments", json!({"spec": spec}));
    }

    fn request(&self, what: &str, value: &str) {
        self.home().annotate("SigningKey", "payments", &format!("keywheel.dev/{what}"), value);
    }

    /// Returns the new kid once the status has it.
    fn force_rotation(&self) -> String {
        let next = self.kid_in_phase("Next");
        self.request("rotate", &format!("force:{next}"));
        self.wait_until(|key| key["status"]["activeKid"] == next);
        next
    }

    fn kid_in_phase(&self, phase: &str) -> String {
        eventually(&format!("a {phase} key"), || {
            let keys = self.resource()["status"]["keys"].take();
            let key = keys.as_array()?.iter().find(|key| key["phase"] == phase)?;
            key["kid"].as_str().map(str::to_owned)
        })
    }

    fn source_kids(&self) -> Vec<String> {
        kids(&self.home().text("configmap", &self.key_set(), "jwks.json").unwrap())
    }

    /// Waits for a condition with this reason, and returns its message.
    #[track_caller]
    fn wait_for_reason(&self, kind: &str, reason: &str) -> String {
        let key = self.wait_until(|key| condition(key, kind)["reason"] == reason);
        condition(&key, kind)["message"].as_str().unwrap().to_owned()
    }

    /// Waits until the SigningKey is Ready, and nothing else.
    #[track_caller]
    fn wait_untroubled(&self) -> Value {
        self.wait_until(|key| {
            key["status"]["observedGeneration"] == key["metadata"]["generation"]
                && key["status"]["conditions"].as_array().is_some_and(|all| all.len() == 1)
        })
    }

    #[track_caller]
    fn wait_for_event(&self, reason: &str) {
        eventually(&format!("a {reason} event"), || {
            self.home().list("event").iter().any(|event| event["reason"] == reason)
        });
    }

    /// The resource versions of the signer Secret, the source set and the copy.
    fn output_versions(&self) -> [Option<Value>; 3] {
        let set = self.key_set();
        [
            self.home().get("secret", "payments-signer"),
            self.home().get("configmap", &set),
            self.consumer.get("configmap", &set),
        ]
        .map(|object| Some(object?["metadata"]["resourceVersion"].take()))
    }
}

impl Namespace {
    /// An object as Velero keeps it: with no UID, status or owners.
    fn back_up(&self, kind: &str, name: &str) -> Value {
        let mut object = self.get(kind, name).unwrap();
        object.as_object_mut().unwrap().remove("status");
        let is_kept = |field: &String| ["name", "labels", "annotations"].contains(&field.as_str());
        object["metadata"].as_object_mut().unwrap().retain(|field, _| is_kept(field));
        object
    }

    /// Creates the object, or replaces the one of its name.
    fn restore(&self, object: &Value) {
        let api = &self.cluster.api;
        api.put(&api.path_of(object, &self.name), object)
            .or_else(|_| api.post(&api.collection_of(object, &self.name), object))
            .unwrap();
    }

    fn put_secret(&self, name: &str, files: &[(&str, &[u8])]) {
        let data = files.iter().map(|(name, bytes)| (*name, BASE64_STANDARD.encode(bytes)));
        let (metadata, data) = (json!({"name": name}), data.collect::<Value>());
        self.restore(
            &json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": data}),
        );
    }
}

/// Runs a program in a directory. `line` is split at spaces.
fn run_in(directory: &Path, line: &str) -> String {
    let mut words = line.split(' ');
    Command::new(words.next().unwrap()).args(words).current_dir(directory).run().ok()
}
