//! The transit engine of Vault or OpenBao.

mod api;
mod login;

use std::time::Duration;

use aws_lc_rs::digest::{SHA256, SHA384, SHA512, digest};
use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::config::{Role, VaultSettings};
use crate::keys::document;
use crate::keys::encoding::{any_base64, base64};
use crate::keys::{Algorithm, KeyKind, PublicKey};
use crate::rotation::{BackendFault, FaultKind};
use api::{Api, Reply, Request, quoted};
use login::Session;

const PATIENCE_WITH_PROBES: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(10);
/// An RSA-4096 key can take Vault many seconds.
const PATIENCE_WITH_CREATION: Duration = Duration::from_secs(40);

pub struct Transit {
    session: Session,
    mount: String,
}

/// One version of a key. Without the version, a rotation inside Vault would change which key signs.
pub struct TransitKey {
    pub name: String,
    pub version: u32,
}

impl Transit {
    pub fn new(settings: VaultSettings, role: Role) -> anyhow::Result<Self> {
        let (api, mount) = (Api::new(&settings)?, settings.mount.trim_matches('/').to_owned());
        Ok(Self { session: Session::new(api, settings, role), mount })
    }

    /// Vault answers with the old key if the name is taken, even if that is of another type.
    pub async fn create(
        &self,
        name: String,
        kind: KeyKind,
    ) -> Result<(TransitKey, PublicKey), BackendFault> {
        let (path, wanted) = (format!("keys/{name}"), key_type(kind));
        let body = json!({ "type": wanted });
        self.send(Method::POST, &path, Some(body), PATIENCE_WITH_CREATION).await?.data()?;
        let unread =
            || BackendFault::new(FaultKind::Unavailable, format!("key {name} is not there yet"));
        let found = self.read(&name).await?.ok_or_else(unread)?;
        let can_leave = ["exportable", "allow_plaintext_backup", "imported_key"];
        if found["type"] != wanted || can_leave.iter().any(|flag| found[flag] == true) {
            let cause = format!(
                "someone else has made key {name}: it is not {wanted}, or can leave Vault. Delete it"
            );
            return Err(BackendFault::new(FaultKind::Refused, cause));
        }
        let version = found["latest_version"].as_u64().and_then(|it| it.try_into().ok());
        let key = TransitKey { name, version: version.ok_or_else(malformed)? };
        public_key_in(&found, &key).map(|public| (key, public))
    }

    pub async fn public_key(&self, key: &TransitKey) -> Result<PublicKey, BackendFault> {
        let lost =
            || BackendFault::new(FaultKind::KeyLost, format!("Vault has no key {}", key.name));
        public_key_in(&self.read(&key.name).await?.ok_or_else(lost)?, key)
    }

    /// A JWS signature for each message, in their order.
    pub async fn sign(
        &self,
        key: &TransitKey,
        algorithm: Algorithm,
        messages: &[&[u8]],
    ) -> Result<Vec<Vec<u8>>, BackendFault> {
        let body = signing_request(key.version, algorithm, messages);
        let path = format!("sign/{}", key.name);
        let data = self.send(Method::POST, &path, Some(body), PATIENCE).await?.data()?;
        let results = data["batch_results"].as_array().filter(|it| it.len() == messages.len());
        let prefix = format!("vault:v{}:", key.version);
        let signature = |result: &Value| match result["error"].as_str() {
            None | Some("") => {
                let text = result["signature"].as_str().and_then(|it| it.strip_prefix(&prefix));
                text.and_then(any_base64).map(|bytes| bytes.to_vec()).ok_or_else(malformed)
            }
            Some(error) => Err(BackendFault::new(
                FaultKind::Refused,
                format!("Vault does not sign with key {}: {}", key.name, quoted(error)),
            )),
        };
        results.ok_or_else(malformed)?.iter().map(signature).collect()
    }

    pub async fn delete(&self, name: &str) -> Result<(), BackendFault> {
        if self.read(name).await?.is_none() {
            return Ok(());
        }
        let (path, allow) = (format!("keys/{name}"), json!({ "deletion_allowed": true }));
        let deleted = async {
            self.send(Method::POST, &format!("{path}/config"), Some(allow), PATIENCE)
                .await?
                .data()?;
            self.send(Method::DELETE, &path, None, PATIENCE).await?.data()
        };
        // Another controller may have deleted it meanwhile, which fails both requests.
        match (deleted.await, self.read(name).await?) {
            (_, None) => {
                tracing::info!(key = name, "the key is deleted");
                Ok(())
            }
            (Err(fault), Some(_)) => Err(fault),
            (Ok(_), Some(_)) => {
                Err(BackendFault::new(FaultKind::Unavailable, format!("key {name} is still there")))
            }
        }
    }

    pub async fn list(&self) -> Result<Vec<String>, BackendFault> {
        let reply = self.send(Method::GET, "keys?list=true", None, PATIENCE).await?;
        let Some(data) = reply.data_if_found()? else { return Ok(Vec::new()) };
        let names = data["keys"].as_array().ok_or_else(malformed)?;
        Ok(names.iter().filter_map(Value::as_str).map(str::to_owned).collect())
    }

    /// Renews the login if that is due, and asks for a signature by a key that does not exist. Vault looks for the key
    /// only if it is unsealed, has the mount, and allows this login to sign.
    pub async fn probe(&self, unused_name: &str) -> Result<(), BackendFault> {
        self.session.renew_if_due().await;
        let (path, body) =
            (format!("sign/{unused_name}"), signing_request(1, Algorithm::EdDSA, &[b""]));
        let reply = self.send(Method::POST, &path, Some(body), PATIENCE_WITH_PROBES).await?;
        let is_missing = reply.status == StatusCode::BAD_REQUEST && reply.errors().is_some();
        if is_missing { Ok(()) } else { reply.data().map(drop) }
    }

    pub fn until_renewal(&self) -> Option<Duration> {
        self.session.until_renewal()
    }

    async fn read(&self, name: &str) -> Result<Option<Value>, BackendFault> {
        self.send(Method::GET, &format!("keys/{name}"), None, PATIENCE).await?.data_if_found()
    }

    async fn send(
        &self,
        method: Method,
        path: &str,
        body: Option<Value>,
        patience: Duration,
    ) -> Result<Reply, BackendFault> {
        let path = format!("{}/{path}", self.mount);
        self.session.send(&Request { method, path, body, patience }).await
    }
}

fn key_type(kind: KeyKind) -> String {
    match (kind.algorithm, kind.rsa_bits) {
        (_, Some(bits)) => format!("rsa-{bits}"),
        (Algorithm::ES256, _) => "ecdsa-p256".to_owned(),
        (Algorithm::ES384, _) => "ecdsa-p384".to_owned(),
        (Algorithm::ES512, _) => "ecdsa-p521".to_owned(),
        _ => "ed25519".to_owned(),
    }
}

fn public_key_in(
    found: &Value,
    TransitKey { name, version }: &TransitKey,
) -> Result<PublicKey, BackendFault> {
    let may_sign = found["min_encryption_version"].as_u64() <= Some((*version).into());
    let text = found["keys"][version.to_string()]["public_key"].as_str().filter(|_| may_sign);
    let text = text.ok_or_else(|| {
        let cause = format!(
            "Vault no longer signs with version {version} of key {name}: check its min_encryption_version"
        );
        BackendFault::new(FaultKind::KeyLost, cause)
    })?;
    let public = match document::blocks(text.as_bytes()).ok().and_then(|mut all| all.pop()) {
        Some(block) => PublicKey::from_spki_der(&block.der).ok(),
        None => any_base64(text).and_then(|point| PublicKey::from_ed25519(&point).ok()),
    };
    public.ok_or_else(malformed)
}

/// Vault's default padding and salt give signatures that verifiers reject. Except with EdDSA, it is sent only a
/// digest, and never sees the claims.
fn signing_request(version: u32, algorithm: Algorithm, messages: &[&[u8]]) -> Value {
    use Algorithm::*;
    let hash = match algorithm {
        RS256 | PS256 | ES256 => Some((&SHA256, "sha2-256")),
        RS384 | PS384 | ES384 => Some((&SHA384, "sha2-384")),
        RS512 | PS512 | ES512 => Some((&SHA512, "sha2-512")),
        EdDSA => None,
    };
    let item = |message: &&[u8]| match hash {
        Some((hash, _)) => json!({ "input": base64(digest(hash, message)) }),
        None => json!({ "input": base64(message) }),
    };
    let mut body = json!({ "key_version": version, "marshaling_algorithm": "jws" });
    body["batch_input"] = messages.iter().map(item).collect();
    if let Some((_, name)) = hash {
        (body["prehashed"], body["hash_algorithm"]) = (true.into(), name.into());
    }
    match algorithm {
        RS256 | RS384 | RS512 => body["signature_algorithm"] = "pkcs1v15".into(),
        PS256 | PS384 | PS512 => {
            (body["signature_algorithm"], body["salt_length"]) = ("pss".into(), "hash".into());
        }
        ES256 | ES384 | ES512 | EdDSA => {}
    }
    body
}

fn malformed() -> BackendFault {
    let cause =
        "the reply is not one of Vault's transit engine: check vault.address and vault.mount";
    BackendFault::new(FaultKind::Refused, cause)
}
