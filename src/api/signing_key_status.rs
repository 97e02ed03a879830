//! A SigningKey's status. Doc comments here become the field descriptions in the CRD.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::conditions::{self, Finding, READY, Reason};
use super::history::FormerKeyStatus;
use crate::rotation::FORMER_KEYS_KEPT;

/// What the controller last read back. It is rebuilt from the keyring and the outputs after a restore.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SigningKeyStatus {
    /// The latest generation of the spec whose `maxTokenLifetime` and `mountDelay` are in force. While
    /// the SigningKey is not `Ready`, the conditions may be about a later generation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The id of the key that signs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub active_kid: Option<String>,
    /// When the Next key will start to sign, unless something holds it. Absent while suspended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_rotation: Option<Time>,
    /// What the next rotation is waiting for, in words.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiting_for: Option<String>,
    /// The published keys, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<KeyStatus>,
    /// The keys that have left the set, oldest first: the latest 32 that were revoked, and the latest 32 others.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 2 * FORMER_KEYS_KEPT))]
    pub history: Vec<FormerKeyStatus>,
    /// How many keys have yet to be deleted from a backend, or to be confirmed as deleted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pending_deletions: Option<i32>,
    /// The ids of the other keys that a key set, the signer Secret or an outdated keyring holds, and
    /// that are not revoked.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_kids: Vec<String>,
    /// The ids of the revoked keys that are gone from the signer Secret and from this namespace's key
    /// set. `lingering` lists the copies that still have one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub revoked: Vec<String>,
    /// The entries of `spec.revoked` that match no key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unknown_kids: Vec<String>,
    /// The objects that still hold a revoked key: the first 100.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lingering: Vec<LingeringStatus>,
    /// Problems that need your attention, but do not change the conditions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<FindingStatus>,
    /// What holds back a rotation or a retirement that is due.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub holds: Vec<FindingStatus>,
    /// The copies of the key set in other namespaces.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copies: Option<CopiesStatus>,
    /// What each URL of `spec.publish.confirmAt` serves.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub confirm_at: Vec<UrlStatus>,
    /// The value of the `keywheel.dev/rotate` annotation, once it has been recorded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_handled_rotate: Option<String>,
    /// Whether a requested rotation has yet to happen.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rotation_requested: bool,
    /// The value of the `keywheel.dev/refresh` annotation, once it has been recorded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_handled_refresh: Option<String>,
    /// The progress of the latest refresh, which a request or a revocation starts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refresh: Option<RefreshStatus>,
    /// Set while the keyring is lost, unreadable or outdated. To go on without the keyring, set the
    /// annotation `keywheel.dev/recover` to this value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recover_with: Option<String>,
    /// The id of the key that would sign after that recovery. Absent if a new key would.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recovery_kid: Option<String>,
    /// Where the controller holds the Lease `keywheel-controller`. This status is current only while that is
    /// being renewed. Absent if the controller runs without leader election.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lease_namespace: Option<String>,
    /// For the controller alone: what a new leader needs in a stall. Its form may change.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memo: Option<String>,
    /// `Ready`, and while they are true, `Reconciling` and `Stalled`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

impl SigningKeyStatus {
    /// Also if only a key set or an outdated keyring is left of them.
    pub fn has_keys(&self) -> bool {
        self.active_kid.is_some() || !self.other_kids.is_empty()
    }

    pub fn active_key(&self) -> Option<&KeyStatus> {
        self.keys.iter().find(|key| key.phase == Phase::Active)
    }

    /// The reason and the message, if a backend is why the SigningKey is not Ready. All else is then up to date.
    pub fn why_nothing_signs(&self) -> Option<(Reason, &str)> {
        use Reason::*;
        let ready = conditions::find(&self.conditions, READY).filter(|it| it.status != "True")?;
        let of_backends =
            [AwaitingKey, BackendUnavailable, BackendRefused, BackendNotGranted, BackendKeyLost];
        let reason = of_backends.into_iter().find(|it| it.to_string() == ready.reason)?;
        Some((reason, &ready.message))
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyStatus {
    /// The key's id.
    pub kid: String,
    /// `Next` is published and unused, `Active` signs, and `Retiring` is published until its last
    /// token is dead.
    pub phase: Phase,
    /// The key's signature algorithm.
    pub algorithm: String,
    /// The backend that holds the private key. Absent if it is kept in Secrets.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    /// What the key is called in that backend.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backend_key: Option<String>,
    /// True for a temporary key that cannot sign. It is replaced when the backend has made a real one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub placeholder: bool,
    /// When the key was made or imported.
    pub created_at: Time,
    /// For the Next key: when every copy and every URL of `confirmAt` was seen to have it. `announce`
    /// counts from here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub announced_at: Option<Time>,
    /// When the key started to sign.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub activated_at: Option<Time>,
    /// When the key first signed, if a recovery has since reset `activatedAt`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_activated_at: Option<Time>,
    /// When the signer Secret was confirmed to hold the key's successor.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaced_at: Option<Time>,
    /// When the key will be unpublished. Absent while something may still be signing with it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub retires_at: Option<Time>,
}

impl KeyStatus {
    pub fn signed_from(&self) -> Option<&Time> {
        self.first_activated_at.as_ref().or(self.activated_at.as_ref())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Phase {
    Next,
    Active,
    Retiring,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct UrlStatus {
    /// The URL.
    pub url: String,
    /// Whether its latest answer has the Next key.
    pub serves_next_key: bool,
    /// The ids of the revoked keys that it had when it last answered.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub serves_revoked: Vec<String>,
    /// When a key was revoked that this URL may still serve. It is removed once the URL has answered
    /// with the newest key and without any revoked key. A KeyMirror's `confirmUrl` does that only after
    /// its copies and pods have followed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub may_serve_revoked_since: Option<Time>,
    /// Why the latest request failed, if it did.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FindingStatus {
    /// The cause as a code, the same as in the event and the metric.
    pub reason: String,
    /// The cause in words, and the way out.
    pub message: String,
}

impl From<&Finding> for FindingStatus {
    fn from(Finding { reason, message }: &Finding) -> Self {
        Self { reason: reason.to_string(), message: message.clone() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LingeringStatus {
    /// `Secret` or `ConfigMap`.
    pub kind: String,
    /// The object's namespace.
    pub namespace: String,
    /// The object's name.
    pub name: String,
    /// Why it still holds the key, and the way out.
    pub message: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CopiesStatus {
    /// How many namespaces should hold a copy.
    pub wanted: i32,
    /// How many namespaces hold a current copy.
    pub current: i32,
    /// How many namespaces hold a copy that is not current, whether or not they should hold one.
    pub stale: i32,
    /// The first few namespaces that could not be written to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<CopyFailure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct CopyFailure {
    /// The namespace.
    pub namespace: String,
    /// Why the write failed.
    pub message: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct RefreshStatus {
    /// When Keywheel had written the keys everywhere, and began to refresh the pods. Absent until then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Time>,
    /// How many read-once pods are being rolled and have yet to go.
    pub restarting: i32,
    /// How many pods may still have outdated keys, and could not be refreshed or restarted.
    pub unreachable: i32,
    /// The first few pods that could not be reached, and why.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub failures: Vec<String>,
}
