//! The SigningKey resource. Doc comments here become the field descriptions in the CRD.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::CustomResource;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::duration::{self, Duration, cel_is_duration, cel_seconds};
use super::schemas::{certificates, http_urls};
use super::signing_key_status::SigningKeyStatus;
use super::{Json, OutputMetadata};
use crate::keys::{Algorithm, KeyKind};
use crate::rotation::MAX_KEYS;

/// What kind of key to keep, and how to rotate it.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "keywheel.dev",
    version = "v1",
    kind = "SigningKey",
    namespaced,
    shortname = "jwtkey",
    category = "keywheel",
    status = "SigningKeyStatus",
    derive = "PartialEq",
    doc = "A JWT signing key that rotates by itself. Keywheel keeps the private key in the Secret NAME-signer, or in the backend that `spec.backend` names. The public keys are in the ConfigMap NAMESPACE.NAME.jwks.",
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(name = "Algorithm", type_ = "string", json_path = ".spec.algorithm"),
    printcolumn(name = "Active kid", type_ = "string", json_path = ".status.activeKid"),
    printcolumn(name = "Next rotation", type_ = "string", json_path = ".status.nextRotation"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"),
    printcolumn(
        name = "Waiting for",
        type_ = "string",
        json_path = ".status.waitingFor",
        priority = "1"
    )
)]
#[serde(rename_all = "camelCase", default)]
pub struct SigningKeySpec {
    /// The signature algorithm. A change replaces the Next key, and rotates once that is announced.
    /// `Ed25519` is another name for `EdDSA`. There is no HS256, since a shared secret has no public half to publish.
    #[schemars(schema_with = "algorithm")]
    pub algorithm: Algorithm,
    /// The size of RSA keys. Other algorithms ignore it.
    #[schemars(extend("enum" = [2048, 3072, 4096], "format" = "int32"))]
    pub rsa_bits: u32,
    /// Where private keys are kept: the name of a backend that the administrator has granted to this
    /// namespace. Without this, they are kept in Secrets. A change starts a rotation: a key is made in
    /// the new place, and signs once it has been announced.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "backend_name")]
    pub backend: Option<String>,
    /// The times that govern a key's life.
    pub rotation: Rotation,
    /// The ids of keys to unpublish at once, whatever else is going on. A key stays revoked even if you
    /// remove it from this list.
    #[schemars(length(max = 1024), inner(length(min = 1, max = 256)))]
    pub revoked: Vec<String>,
    /// Stops rotation. Repair, retirement and revocation go on.
    pub suspend: bool,
    /// Where and how the public keys are published.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub publish: Option<Publish>,
    /// Who issues each key's X.509 certificate. Without this, they are self-signed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<Certificate>,
    /// Adds `keystore.p12` to the signer Secret and `truststore.p12` to the key set, for Java.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keystore: Option<Keystore>,
    /// An existing key to start with, in place of a generated one. Ignored once there is a keyring.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub import: Option<Import>,
    /// Labels and annotations for the keyring, the signer Secret, the key set and its copies. An entry that
    /// is removed here is removed from them. Keywheel's own cannot be overridden.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output_metadata: Option<OutputMetadata>,
}

impl Default for SigningKeySpec {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::RS256,
            rsa_bits: 2048,
            backend: None,
            rotation: Rotation::default(),
            revoked: Vec::new(),
            suspend: false,
            publish: None,
            certificate: None,
            keystore: None,
            import: None,
            output_metadata: None,
        }
    }
}

impl SigningKeySpec {
    pub fn key_kind(&self) -> KeyKind {
        KeyKind::new(self.algorithm, self.rsa_bits)
    }

    pub fn output_metadata(&self) -> &OutputMetadata {
        static NONE: OutputMetadata =
            OutputMetadata { labels: BTreeMap::new(), annotations: BTreeMap::new() };
        self.output_metadata.as_ref().unwrap_or(&NONE)
    }

    pub fn confirm_at(&self) -> &[String] {
        self.publish.as_ref().map_or(&[], |publish| &publish.confirm_at)
    }

    pub fn publishes_x5c(&self) -> bool {
        self.publish.as_ref().is_some_and(|publish| publish.x5c)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
#[schemars(extend("x-kubernetes-validations" = rotation_rules()))]
pub struct Rotation {
    /// How long a key signs. At least `announce`.
    #[schemars(schema_with = "duration::positive")]
    pub every: Duration,
    /// How long a key must be in every copy of the key set before it signs. Make it longer than the
    /// cache of the slowest verifier.
    #[schemars(schema_with = "duration::positive")]
    pub announce: Duration,
    /// The longest lifetime of any token that is signed with this key. If you lower it, keys that have
    /// already signed still stay published for the earlier value.
    #[schemars(schema_with = "duration::positive")]
    pub max_token_lifetime: Duration,
    /// How long after its expiry a verifier may still accept a token.
    #[schemars(schema_with = "duration::non_negative")]
    pub clock_skew: Duration,
    /// How late a signer may see a changed Secret.
    #[schemars(schema_with = "duration::non_negative")]
    pub mount_delay: Duration,
    /// Rotate anyway once a stale copy, a read-once pod or a URL of `confirmAt` has blocked the
    /// rotation for this long. Without this, Keywheel waits and alerts.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "duration::positive")]
    pub max_hold: Option<Duration>,
}

impl Default for Rotation {
    fn default() -> Self {
        Self {
            every: Duration::from_secs(30 * 86_400),
            announce: Duration::from_secs(86_400),
            max_token_lifetime: Duration::from_secs(86_400),
            clock_skew: Duration::from_secs(300),
            mount_delay: Duration::from_secs(180),
            max_hold: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Publish {
    /// Which of the consenting namespaces get a copy. Without this, all do. A namespace consents
    /// with the label `trust.keywheel.dev/NAMESPACE: "true"`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<LabelSelector>")]
    pub namespace_selector: Option<Json>,
    /// Adds each key's certificate chain (`x5c`) and `x5t#S256` to the JWKS.
    #[serde(default)]
    pub x5c: bool,
    /// JWKS URLs that verifiers elsewhere depend on, such as a KeyMirror's `confirmUrl` or a CDN's. A
    /// new key signs only once each URL has served it for `announce`. A forced rotation, `maxHold` and
    /// a revocation do not wait for them. They must be under the `outboundPrefixes` of this namespace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(schema_with = "http_urls")]
    pub confirm_at: Vec<String>,
    /// CA certificates to trust for `confirmAt`, as PEM, beside the public CAs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "certificates")]
    pub confirm_ca: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Certificate {
    /// A Secret with a CA's `tls.crt` and `tls.key`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ca_secret_ref: Option<SecretRef>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Keystore {
    /// The private key's alias in `keystore.p12`.
    #[serde(default = "default_alias")]
    #[schemars(length(min = 1, max = 128))]
    pub alias: String,
    /// The password of `keystore.p12` and of the key in it. `truststore.p12` needs none.
    pub password_secret_ref: PasswordRef,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Import {
    /// The private key: PEM, DER, JWK, JWKS, PKCS#12, JKS, OpenSSH or .NET's XML. The Secret is never
    /// changed.
    pub secret_ref: KeyFileRef,
    /// The key id that tokens in flight carry; it also chooses among the keys of a JWKS. Without
    /// this, a JWK's own `kid`, or else the key's thumbprint.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 256))]
    pub kid: Option<String>,
    /// Which entry of a PKCS#12 or JKS store to take, if it has several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 256))]
    pub alias: Option<String>,
    /// The password of the keystore, or of an encrypted key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub password_secret_ref: Option<PasswordRef>,
    /// The password of the key in a store, if it differs from the store's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_password_secret_ref: Option<PasswordRef>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SecretRef {
    /// The name of a Secret in this namespace.
    #[schemars(schema_with = "object_name")]
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct KeyFileRef {
    /// The name of a Secret in this namespace.
    #[schemars(schema_with = "object_name")]
    pub name: String,
    /// The entry that holds the key. Without this, `tls.key`, or the Secret's only entry.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub key: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PasswordRef {
    /// The name of a Secret in this namespace.
    #[schemars(schema_with = "object_name")]
    pub name: String,
    /// The entry that holds the password.
    #[serde(default = "default_password_key")]
    #[schemars(length(min = 1, max = 253))]
    pub key: String,
}

fn default_alias() -> String {
    "jwt".to_owned()
}

fn default_password_key() -> String {
    "password".to_owned()
}

fn algorithm(_: &mut SchemaGenerator) -> Schema {
    let names = [&Algorithm::ALL.map(Algorithm::name)[..], &[Algorithm::ED25519]].concat();
    json_schema!({"type": "string", "enum": names})
}

/// The schema of a reference's name. It becomes part of a request's path, so a `/` or `..` in it
/// could otherwise reach into another namespace.
pub fn object_name(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "string", "maxLength": 253, "pattern": "^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$"})
}

fn backend_name(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "string", "maxLength": 63, "pattern": "^[a-z0-9]([-a-z0-9]*[a-z0-9])?$"})
}

/// For the root of the schema, since a spec that has rules of its own gets no default.
pub fn backend_rules() -> [Value; 2] {
    let rule = |field: &str, message: &str| {
        // `import` is a reserved word of CEL, and Kubernetes 1.30 refuses a CRD that does not escape it.
        let escaped = field.replace("import", "__import__");
        json!({
            "rule": format!("!has(self.spec.backend) || !has(self.spec.{escaped})"),
            "fieldPath": format!(".spec.{field}"),
            "message": message,
        })
    };
    [
        rule(
            "keystore",
            "a keystore holds the private key, which never leaves a backend: remove keystore and sign through the issuer's /sign, or remove backend",
        ),
        rule(
            "import",
            "a key cannot be imported into a backend: apply import without backend first, and once the key is Ready, replace import with backend, which rotates into it",
        ),
    ]
}

fn rotation_rules() -> Value {
    // A malformed duration has its own message, and would only make these rules fail to evaluate.
    let unless_malformed = |fields: &[&str], rule: String| {
        let well_formed: Vec<_> = fields.iter().map(|field| cel_is_duration(field)).collect();
        format!("!({}) || {rule}", well_formed.join(" && "))
    };
    let (every, announce) = ("self.every", "self.announce");
    let retirement = ["self.maxTokenLifetime", "self.mountDelay", "self.clockSkew"];
    let most_retiring = MAX_KEYS - 2;
    json!([
        {
            "rule": unless_malformed(&[every, announce], format!("{} >= {}", cel_seconds(every), cel_seconds(announce))),
            "message": "every must be at least announce (24h by default), since a key is announced while the one before it signs: raise every or lower announce",
        },
        {
            "rule": unless_malformed(
                &[&retirement[..], &[every]].concat(),
                format!("{} <= {most_retiring} * {}", retirement.map(cel_seconds).join(" + "), cel_seconds(every)),
            ),
            "message": format!("these settings would publish more than {MAX_KEYS} keys at once: maxTokenLifetime + mountDelay + clockSkew (24h, 3m and 5m by default) must be at most {most_retiring} times every, so raise every or lower those"),
        },
    ])
}
