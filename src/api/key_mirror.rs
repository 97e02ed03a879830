//! The KeyMirror resource. Doc comments here become the field descriptions in the CRD.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, LabelSelector, Time};
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::schemas::{any_json, certificates, http_url};
use super::signing_key_status::{CopiesStatus, FindingStatus, LingeringStatus, RefreshStatus};
use super::{Duration, Json, duration};
use crate::rotation::KeyId;

/// Where the public keys come from, and which namespaces get them.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "keywheel.dev",
    version = "v1",
    kind = "KeyMirror",
    namespaced,
    shortname = "jwtmirror",
    category = "keywheel",
    status = "KeyMirrorStatus",
    derive = "PartialEq",
    doc = "The public keys of an issuer elsewhere, such as another cluster or Keycloak. Keywheel keeps them in the ConfigMap NAMESPACE.NAME.jwks.",
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(name = "Issuer", type_ = "string", json_path = ".spec.issuer"),
    printcolumn(name = "Last change", type_ = "date", json_path = ".status.lastChange"),
    printcolumn(name = "Stale for", type_ = "date", json_path = ".status.staleSince"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = json!([
    {
        "rule": "!has(self.jwksUri) || !has(dyn(self).jwks)",
        "message": "set jwksUri or jwks, not both",
    },
    {
        "rule": "has(self.jwksUri) || has(dyn(self).jwks) || has(self.issuer) && self.issuer.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$')",
        "message": "set issuer to the URL that its tokens have as iss, such as https://sso.example.com/realms/staff. If it has no such URL, set jwksUri or jwks",
    },
])))]
pub struct KeyMirrorSpec {
    /// The `iss` of the tokens, exactly. The keys are found through its discovery document, unless `jwksUri` or
    /// `jwks` is set. Whatever is fetched must be under the `outboundPrefixes` of this namespace.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 2048), extend("x-kubernetes-validations" = [
        {
            "rule": "self == self.trim()",
            "message": "has a space or a line end at its start or end, which no token's iss has: write it on one line",
        },
        {
            "rule": "!self.endsWith('/.well-known/openid-configuration')",
            "message": "is the URL of a discovery document: leave out /.well-known/openid-configuration",
        },
    ]))]
    pub issuer: Option<String>,
    /// Fetch the keys from this URL, without discovery.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "http_url")]
    pub jwks_uri: Option<String>,
    /// Fixed keys, such as a partner's: a JWK Set, written inline or as a string, or a string of PEM. Nothing is fetched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "any_json")]
    pub jwks: Option<Json>,
    /// The CA certificates that the server's certificate must chain to, as PEM. Without this, the public CAs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "certificates")]
    pub ca: Option<String>,
    /// How often the keys are fetched. A key that the source removes stays published for up to this
    /// long.
    #[serde(default = "default_interval")]
    #[schemars(schema_with = "duration::positive")]
    pub interval: Duration,
    /// Where the keys are published.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub publish: Option<MirrorPublish>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct MirrorPublish {
    /// Which of the consenting namespaces get a copy. Without this, all do. A namespace consents
    /// with the label `trust.keywheel.dev/NAMESPACE: "true"`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<LabelSelector>")]
    pub namespace_selector: Option<Json>,
}

fn default_interval() -> Duration {
    Duration::from_secs(30)
}

/// What the controller last read back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct KeyMirrorStatus {
    /// The generation of the spec that this status is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The published keys.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub keys: Vec<MirroredKeyStatus>,
    /// Why some of the source's keys are not published. Only the first few are listed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skipped: Vec<String>,
    /// When the keys last changed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_change: Option<Time>,
    /// The annotation `keywheel.dev/revision` of the key set in the KeyMirror's namespace that this status is about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revision: Option<String>,
    /// Set only while the source is failing: when it last gave the published keys, as far as is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stale_since: Option<Time>,
    /// The URL of the confirmed keys, for `spec.publish.confirmAt` of the SigningKey that owns them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub confirm_url: Option<String>,
    /// Whether every key that the source has removed has left every copy and every labelled pod.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub settled: bool,
    /// The objects that still hold a key that the source has removed: the first 100.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lingering: Vec<LingeringStatus>,
    /// Problems that need your attention, but do not change the conditions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<FindingStatus>,
    /// The copies of the key set in other namespaces.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub copies: Option<CopiesStatus>,
    /// The value of the `keywheel.dev/refresh` annotation, once it has been recorded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_handled_refresh: Option<String>,
    /// The progress of the latest refresh, which a request or a change of the keys starts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub refresh: Option<RefreshStatus>,
    /// Where the controller holds the Lease `keywheel-controller`. This status is current only while that is
    /// being renewed. Absent if the controller runs without leader election.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lease_namespace: Option<String>,
    /// For the controller alone: what a new leader needs. Its form may change.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub memo: Option<String>,
    /// `Ready`, and while they are true, `Reconciling` and `Stalled`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct MirroredKeyStatus {
    /// The key's id, or its thumbprint if the source gives it none.
    pub kid: String,
    /// The key's thumbprint (RFC 7638).
    pub thumbprint: String,
    /// The signature algorithm, if the source names one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub algorithm: Option<String>,
    /// Whether every copy and every read-once pod has the key, so that `confirmUrl` lists it.
    pub confirmed: bool,
}

impl MirroredKeyStatus {
    pub fn id(&self) -> KeyId {
        KeyId { kid: self.kid.clone(), thumbprint: self.thumbprint.clone() }
    }
}
