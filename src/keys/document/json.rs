//! The JSON documents that other products keep their keys in.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use zeroize::Zeroizing;

use crate::keys::{KeyError, jwk};

/// Each `String` that holds a key is a file of its own.
pub enum JsonForm {
    /// A JWK, a JWKS, a list of JWKs, or nothing known.
    Jwks,
    /// Google's file for a service account.
    ServiceAccount { kid: Option<String>, private_key: Zeroizing<String> },
    /// What Keycloak serves at a realm's URL.
    Realm { public_key: String },
    /// Keycloak's export, with the private keys of all of a realm's providers.
    RealmExport,
    /// Certificates or public keys in PEM, each under its kid, as Firebase and Google serve them.
    ByKid(Vec<(String, String)>),
}

impl JsonForm {
    pub fn of(json: &str) -> Result<Self, KeyError> {
        jwk::check_values(json)?;
        let members: BTreeMap<String, &RawValue> = serde_json::from_str(json).unwrap_or_default();
        let has = |name| members.contains_key(name);
        let text = |name: &str| serde_json::from_str::<String>(members.get(name)?.get()).ok();
        let pem = |kid: &String| {
            Some((kid.clone(), text(kid).filter(|it| it.starts_with("-----BEGIN"))?))
        };
        if members.is_empty() || has("keys") || has("kty") {
            Ok(Self::Jwks)
        } else if let Some(key) = text("private_key") {
            Ok(Self::ServiceAccount { kid: text("private_key_id"), private_key: key.into() })
        } else if has("realm") && json.contains("\"privateKey\"") {
            Ok(Self::RealmExport)
        } else if let Some(public_key) = text("public_key").filter(|_| has("realm")) {
            Ok(Self::Realm { public_key })
        } else if has("jwks_uri") {
            Err(KeyError::Discovery)
        } else {
            match members.keys().map(pem).collect::<Option<_>>() {
                Some(texts) if !members.keys().any(|name| is_field(name)) => Ok(Self::ByKid(texts)),
                _ if json.contains("-----BEGIN") => Err(KeyError::PemInJson),
                _ => Ok(Self::Jwks),
            }
        }
    }
}

/// Such a name says what its value is. Taken for a kid, it would match no token's.
fn is_field(name: &str) -> bool {
    const FIELDS: [&str; 10] = [
        "ca",
        "cacrt",
        "cert",
        "certificate",
        "key",
        "pem",
        "privatekey",
        "publickey",
        "publickeypem",
        "tlscrt",
    ];
    FIELDS.contains(&name.to_lowercase().replace(['_', '-', '.'], "").as_str())
}
