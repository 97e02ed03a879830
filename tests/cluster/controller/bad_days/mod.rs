//! The promises in outages, stalls and restores, and the truth of what is reported then.

mod meddling;
mod outages;
mod pods;
mod read_back;
mod restores;
mod stalls;
mod warnings;

use serde_json::{Value, json};

use crate::support::pods::{REFRESHED_AT, RESTARTED_AT};
use crate::support::{Namespace, Payments, Proxy};
use crate::support::{condition, eventually, kids, unix_now};

const KEYRING: &str = "payments-keyring";
const SIGNER: &str = "payments-signer";
/// The label of a pod that says that it follows its files.
const WATCHING: (&str, &str) = ("keywheel.dev/reload", "watch");

/// As [`Payments::announced`], with a proxy between the controller and the API server.
fn behind_proxy(spec: &str) -> (Payments, Proxy) {
    let (payments, proxy) = Payments::absent_behind_proxy(&[]);
    payments.apply(spec);
    payments.wait_announced();
    (payments, proxy)
}

/// A pod's times are in whole seconds, so only then is a new pod younger than all that came before.
fn wait_for_next_second() {
    let now = unix_now();
    eventually("the next second", || unix_now() > now);
}

impl Payments {
    /// Returns once the controller has nothing left to write.
    fn announced(spec: &str) -> Self {
        let payments = Self::with(spec);
        payments.wait_announced();
        payments
    }

    fn wait_announced(&self) {
        self.wait_until(|key| {
            let mut keys = key["status"]["keys"].as_array().into_iter().flatten();
            keys.any(|key| key["phase"] == "Next" && key["announcedAt"].is_string())
        });
    }

    /// Waits until the conditions speak of the current spec.
    #[track_caller]
    fn wait_spec_seen(&self) -> Value {
        self.wait_until(|key| {
            condition(key, "Ready")["observedGeneration"] == key["metadata"]["generation"]
        })
    }

    fn ask_to_revoke(&self, kids: &[String]) {
        self.change_spec(json!({"revoked": kids}));
    }

    /// Returns once the request has been carried out.
    fn rotate_with(&self, value: &str) {
        let next = self.kid_in_phase("Next");
        self.request("rotate", value);
        self.wait_until(|key| key["status"]["activeKid"] == next);
        eventually("the signer Secret to follow", || self.signing_kid() == next);
    }

    /// Returns a backup of it.
    fn lose_keyring(&self) -> Value {
        let backup = self.home().back_up("secret", KEYRING);
        self.home().delete("secret", KEYRING);
        self.wait_stalled("KeyringMissing");
        backup
    }

    fn kids_in(&self, namespace: &Namespace) -> Option<Vec<String>> {
        namespace.text("configmap", &self.key_set(), "jwks.json").map(|jwks| kids(&jwks))
    }

    /// Waits for a set there that has keys, and none of these.
    #[track_caller]
    fn wait_clean(&self, namespace: &Namespace, revoked: &[String]) {
        eventually(&format!("{revoked:?} to leave {}", namespace.name), || {
            match self.kids_in(namespace) {
                Some(held) if !held.is_empty() && !held.iter().any(|it| revoked.contains(it)) => {
                    Ok(())
                }
                other => Err(other),
            }
        });
    }

    /// Waits until no output has one of these keys, and both sets have the key that signs.
    #[track_caller]
    fn wait_all_clean(&self, revoked: &[String]) {
        self.wait_clean(self.home(), revoked);
        self.wait_clean(&self.consumer, revoked);
        eventually("a published key to sign", || {
            let signing = self.signing_kid();
            self.source_kids().contains(&signing) && self.published_kids().contains(&signing)
        });
    }

    fn withdraw_consent(&self) {
        self.consumer.label(&self.sandbox.trust_label(), None);
    }

    #[track_caller]
    fn wait_copy_gone(&self) {
        eventually("the copy to go", || self.kids_in(&self.consumer).is_none());
    }
}

impl Namespace {
    fn refreshed_at(&self, pod: &str) -> Option<Value> {
        self.get("pod", pod).unwrap().pointer(REFRESHED_AT).cloned()
    }

    fn restarted_at(&self, deployment: &str) -> Option<Value> {
        self.get("deployment", deployment).unwrap().pointer(RESTARTED_AT).cloned()
    }

    #[track_caller]
    fn wait_refreshed(&self, pod: &str) -> Value {
        eventually(&format!("a refresh of {}/{pod}", self.name), || self.refreshed_at(pod))
    }
}
