//! The TokenIssuer resource. Doc comments here become the field descriptions in the CRD.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::duration::{self, Duration};
use super::signing_key::object_name;
use super::signing_key_status::FindingStatus;
use super::token_issuer_client::ClientSpec;

/// Which key to publish under an issuer URL, and who may get tokens from it.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "keywheel.dev",
    version = "v1",
    kind = "TokenIssuer",
    namespaced,
    shortname = "jwtissuer",
    category = "keywheel",
    status = "TokenIssuerStatus",
    doc = "An issuer URL for a SigningKey: OpenID Connect discovery, the JWKS, and OAuth 2.0 client-credentials tokens for the clients listed here.",
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(name = "Key", type_ = "string", json_path = ".spec.signingKeyRef.name"),
    printcolumn(name = "Issuer", type_ = "string", json_path = ".status.issuer"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(
        name = "Status",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].message",
        priority = "1"
    )
)]
#[serde(rename_all = "camelCase")]
pub struct TokenIssuerSpec {
    /// The key that signs this issuer's tokens. A SigningKey can have only one issuer: if two name it,
    /// the older one is served. It cannot be changed once `status.hasServed` is true.
    pub signing_key_ref: SigningKeyRef,
    /// The issuer's URL, and so its tokens' `iss`. It must be under a prefix that the administrator
    /// has granted to this namespace. Without this, it is the server's public URL followed by
    /// `/NAMESPACE/NAME`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 512), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$')",
        "message": "must be a URL with no user, query or fragment, such as https://id.example.com/payments",
    }]))]
    pub issuer: Option<String>,
    /// How long a token is valid. The key's `maxTokenLifetime` caps it.
    #[serde(default = "default_token_lifetime")]
    #[schemars(schema_with = "duration::positive")]
    pub token_lifetime: Duration,
    /// Who may get tokens. With none, the issuer serves discovery only, for a service that signs by
    /// itself.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(
        length(max = 500),
        extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["id"])
    )]
    pub clients: Vec<ClientSpec>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SigningKeyRef {
    /// The name of a SigningKey in this namespace.
    #[schemars(schema_with = "object_name")]
    pub name: String,
}

/// Where the issuer is served, and whether it works.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct TokenIssuerStatus {
    /// The generation of the spec that this status describes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// The issuer's URL: what verifiers and clients are configured with, byte for byte.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    /// Where the public keys are served.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub jwks_uri: Option<String>,
    /// Where clients get tokens.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token_endpoint: Option<String>,
    /// Where clients with `sign` have their claims signed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sign_endpoint: Option<String>,
    /// How long a token is valid: `spec.tokenLifetime`, capped by the key's `maxTokenLifetime`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token_lifetime: Option<String>,
    /// Whether the issuer has ever had keys to serve. Once true it stays true, as their tokens may be
    /// live.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub has_served: Option<bool>,
    /// Problems that need your attention, but do not change the conditions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<FindingStatus>,
    /// `Ready`, and while they are true, `Reconciling` and `Stalled`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

/// The validation rule that keeps a serving issuer on its key. It goes at the root of the schema,
/// since only a rule there sees both the spec and the status.
pub(super) fn keeps_its_key() -> Value {
    json!({
        // A status from a release before `hasServed` has a `tokenLifetime` if the SigningKey exists.
        "rule": "self.spec.signingKeyRef.name == oldSelf.spec.signingKeyRef.name || \
            !oldSelf.?status.hasServed.orValue(oldSelf.?status.tokenLifetime.hasValue())",
        "fieldPath": ".spec.signingKeyRef.name",
        "reason": "FieldValueForbidden",
        "message": "this TokenIssuer has served its SigningKey, and with another it would reject every \
            live token. For a new key or algorithm, rotate or edit that SigningKey. To move to another \
            SigningKey, create a second TokenIssuer, have verifiers trust both, move the clients, and \
            delete this one when its tokens have expired. If no token matters, delete this one and \
            create it again",
    })
}

fn default_token_lifetime() -> Duration {
    Duration::from_secs(15 * 60)
}
