//! A TokenIssuer's clients. Doc comments here become the field descriptions in the CRD.
//!
//! No field here has a default in the schema, since Argo CD shows one inside a list as drift.

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Json;
use super::duration::{self, Duration};
use super::schemas::any_json;
use super::signing_key::object_name;
use super::token_issuer_sign::SignSpec;

/// The claims that Keywheel sets in every token, with their JSON types.
pub const RESERVED_CLAIMS: [(&str, &str); 10] = [
    ("iss", "string"),
    ("sub", "string"),
    ("aud", "array"),
    ("exp", "integer"),
    ("iat", "integer"),
    ("jti", "string"),
    ("upn", "string"),
    ("groups", "array"),
    ("scope", "string"),
    ("client_id", "string"),
];

pub const MAX_CLIENT_ID_BYTES: usize = 255;

/// As the name of a ServiceAccount.
pub const EVERY_ACCOUNT: &str = "*";

/// A service that may get tokens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ClientSpec {
    /// The OAuth client id, and the `sub`, `upn` and `client_id` of its tokens. If it is for every
    /// ServiceAccount of a namespace, `sub` and `upn` are the account's user name instead.
    #[schemars(length(max = MAX_CLIENT_ID_BYTES), extend("x-kubernetes-validations" = [{
        "rule": "self.matches('^[!-~]+$')",
        "message": "must be printable ASCII with no spaces, such as billing",
    }]))]
    pub id: String,
    /// How the client proves who it is: exactly one of the five ways.
    pub auth: ClientAuth,
    /// The services that its tokens are for. A request may choose among them with `resource` or
    /// `audience`. Without any, `aud` is the issuer's URL.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 512)))]
    pub audiences: Vec<String>,
    /// The scopes that it may ask for. It gets them all if it names none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(schema_with = "scopes")]
    pub scopes: Vec<String>,
    /// The `groups` claim, which MicroProfile services take roles from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 256)))]
    pub groups: Vec<String>,
    /// More claims, of any JSON type. They cannot replace those that Keywheel sets.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "claims")]
    pub claims: Option<Json>,
    /// A lifetime for this client's tokens. It is used only if it is shorter than the issuer's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "duration::positive")]
    pub token_lifetime: Option<Duration>,
    /// The `typ` header of its tokens: `at+jwt` for the RFC 9068 profile. Without this it is `JWT`,
    /// since Spring refuses `at+jwt`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "token_type")]
    pub token_type: Option<String>,
    /// Lets this client have tokens signed at `ISSUER/sign` for subjects of its choice, as a login
    /// service does. The client's `scopes`, `groups` and `claims` are not added to those tokens.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sign: Option<SignSpec>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = exactly_one_of(&["serviceAccount", "secret", "privateKeyJwt", "tls", "federated"])))]
pub struct ClientAuth {
    /// A projected ServiceAccount token whose audience is the issuer, sent as `client_assertion`.
    /// Recommended, since it needs no secret.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub service_account: Option<ServiceAccountAuth>,
    /// A shared secret, sent by HTTP Basic or in the form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret: Option<SecretAuth>,
    /// A short-lived JWT that the client signs with its own key (RFC 7523).
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub private_key_jwt: Option<PrivateKeyJwtAuth>,
    /// A client certificate (RFC 8705): its CA, and exactly one name that it must bear.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<TlsAuth>,
    /// A token of another issuer, such as another cluster or a CI system, sent as `client_assertion`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub federated: Option<FederatedAuth>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ServiceAccountAuth {
    /// The ServiceAccount's namespace. Without this, the TokenIssuer's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "object_name")]
    pub namespace: Option<String>,
    /// The ServiceAccount's name, or `*` for each one in that namespace that no other client names.
    #[schemars(schema_with = "account_name")]
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "!self.name.endsWith('-keyring') && !self.name.endsWith('-signer')",
    "message": "names that end in -keyring or -signer belong to SigningKeys: choose another, such as billing-client",
}]))]
pub struct SecretAuth {
    /// A Secret in this namespace, which is generated if it is absent. Its entry `client-secret` is
    /// the secret. While it also has `previous-client-secret`, both are valid.
    #[schemars(schema_with = "object_name")]
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PrivateKeyJwtAuth {
    /// The client's public keys: a JWK Set, written inline or as a string, or a string of PEM.
    #[schemars(schema_with = "any_json")]
    pub jwks: Json,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = exactly_one_of(&["subject", "dnsName", "uri", "ipAddress", "email"])))]
pub struct TlsAuth {
    /// The CA certificates that the client's certificate must chain to, as PEM.
    #[schemars(length(max = 16384), extend("x-kubernetes-validations" = [
        {
            "rule": "self.contains('BEGIN CERTIFICATE')",
            "message": "must be the CA's certificate as PEM text, from -----BEGIN CERTIFICATE-----",
        },
        {
            "rule": "!self.contains('PRIVATE KEY')",
            "message": "holds a private key: give the CA's certificate alone",
        },
    ]))]
    pub ca: String,
    /// The certificate's whole subject, as RFC 4514 writes it, `CN=billing,O=Example`, or as `openssl` prints it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub subject: Option<String>,
    /// A DNS name among the certificate's alternative names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub dns_name: Option<String>,
    /// A URI among the certificate's alternative names, such as a SPIFFE ID.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 2048))]
    pub uri: Option<String>,
    /// An IP address among the certificate's alternative names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 45))]
    pub ip_address: Option<String>,
    /// An email address among the certificate's alternative names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 254))]
    pub email: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FederatedAuth {
    /// A KeyMirror in this namespace. Its `spec.issuer` must be the token's `iss`, and one of its keys
    /// must have signed the token.
    #[schemars(schema_with = "object_name")]
    pub mirror: String,
    /// The token's `sub`, exactly, such as `system:serviceaccount:shop:worker`.
    #[schemars(length(min = 1, max = 1024))]
    pub subject: String,
    /// The `aud` that the token must have. Without this, it is this issuer's URL. Any other service
    /// that receives tokens with this audience can use them to act as this client.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 512))]
    pub audience: Option<String>,
}

fn exactly_one_of(fields: &[&str]) -> Value {
    let present: Vec<_> =
        fields.iter().map(|field| format!("(has(self.{field}) ? 1 : 0)")).collect();
    json!([{
        "rule": format!("{} == 1", present.join(" + ")),
        "message": format!("set exactly one of {}", fields.join(", ")),
    }])
}

fn account_name(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "string", "maxLength": 253, "pattern": r"^(\*|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$"})
}

fn scopes(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "array",
        "maxItems": 128,
        "items": {
            "type": "string",
            "maxLength": 128,
            // RFC 6749's scope-token.
            "pattern": r"^[!#-\[\]-~]+$",
            "x-kubernetes-validations": [{
                "rule": "!self.contains(' ')",
                "message": "a scope has no spaces: list each by itself, as in [wallet.read, wallet.debit]",
            }],
        },
    })
}

/// CEL sees only the properties that a schema declares, so the reserved claims are declared in
/// order to be refused.
fn claims(_: &mut SchemaGenerator) -> Schema {
    let declare = |(name, kind): (&str, &str)| {
        let mut schema = json!({"type": kind, "description": "Reserved: Keywheel sets it."});
        if kind == "array" {
            schema["items"] = json!({"type": "string"});
        }
        (name.to_owned(), schema)
    };
    let properties: Map<_, _> = RESERVED_CLAIMS.into_iter().map(declare).collect();
    let names = RESERVED_CLAIMS.map(|(name, _)| name);
    json_schema!({
        "type": "object",
        "properties": properties,
        "x-kubernetes-preserve-unknown-fields": true,
        "x-kubernetes-validations": [{
            "rule": names.map(|name| format!("!has(self.{name})")).join(" && "),
            "message": format!(
                "cannot replace a claim that Keywheel sets ({}): use the client's id, audiences, scopes, groups or tokenLifetime",
                names.join(", "),
            ),
        }],
    })
}

fn token_type(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "string", "enum": ["JWT", "at+jwt"]})
}
