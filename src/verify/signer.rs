//! Signing tokens with the key in a mounted signer Secret.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use tokio::sync::Mutex;

use super::Error;
use super::source::file;
use crate::keys::encoding::Bytes;
use crate::keys::{LifetimeLimits, Signer, issued_at};

/// Signs JWTs with the key in a mounted signer Secret, and follows its rotation.
///
/// Open one at start, and keep it in an `Arc` if tasks share it.
///
/// ```no_run
/// use std::time::Duration;
///
/// use keywheel::verify::TokenSigner;
///
/// # async fn example() -> Result<(), keywheel::verify::Error> {
/// let signer = TokenSigner::open("/var/run/signer/key.jwk", "https://id.example.com").await?;
/// let claims = serde_json::json!({"sub": "alice", "aud": "wallet"});
/// let token = signer.sign(&claims, Duration::from_secs(900)).await?;
/// # Ok(())
/// # }
/// ```
pub struct TokenSigner {
    path: PathBuf,
    issuer: String,
    /// Held for the whole of a reading, so that an older key never replaces a newer one.
    last: Mutex<Reading>,
}

struct Reading {
    /// The file's last content. A file that has not changed is not parsed or warned about again.
    content: Option<Bytes>,
    good_key: Arc<Key>,
}

struct Key {
    signer: Signer,
    limits: LifetimeLimits<u64>,
}

impl TokenSigner {
    /// Reads `key_file`, which is the Secret's `key.jwk`. Every token gets `issuer` as its `iss`.
    pub async fn open(
        key_file: impl Into<PathBuf>,
        issuer: impl Into<String>,
    ) -> Result<Self, Error> {
        let path = key_file.into();
        let content = Bytes::new(file::read(&path).await.map_err(|error| blame(&path, error))?);
        let good_key = Key::parse(&content).map_err(|error| blame(&path, error))?;
        let last = Mutex::new(Reading { content: Some(content), good_key });
        Ok(Self { path, issuer: issuer.into(), last })
    }

    /// Signs `claims`, which must serialize to a JSON object, and replaces their `iss`, `iat` and `exp`.
    ///
    /// `lifetime` is cut to whole seconds, and to the `max_token_lifetime` in the key file. That file
    /// is read for every token, so a revoked key signs no more once the kubelet has replaced it.
    /// While it is missing or damaged, the last good key signs.
    pub async fn sign(&self, claims: &impl Serialize, lifetime: Duration) -> Result<String, Error> {
        if lifetime.as_secs() == 0 {
            return Err(Error::new("cannot sign: a token's lifetime must be a second or more"));
        }
        let key = self.current_key().await;
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let exp = now.saturating_add(key.limits.cap(lifetime.as_secs()));
        let payload = self.payload(claims, issued_at(now, exp), exp).map_err(|_| {
            // The cause is left out, since it can quote the claims.
            Error::new("cannot sign: the claims are not a JSON object; give a struct or a map")
        })?;
        key.signer.sign_jwt("JWT", &payload).map_err(|error| blame(&self.path, Error::new(error)))
    }

    /// The values stay as they were written, so that a long number loses no digit.
    fn payload(&self, claims: &impl Serialize, iat: u64, exp: u64) -> serde_json::Result<Vec<u8>> {
        let mut all: BTreeMap<String, Box<RawValue>> =
            serde_json::from_slice(&serde_json::to_vec(claims)?)?;
        all.insert("iss".into(), to_raw_value(&self.issuer)?);
        all.insert("iat".into(), to_raw_value(&iat)?);
        all.insert("exp".into(), to_raw_value(&exp)?);
        serde_json::to_vec(&all)
    }

    async fn current_key(&self) -> Arc<Key> {
        let mut last = self.last.lock().await;
        let found = file::read(&self.path).await.map(Bytes::new);
        if found.as_ref().ok() != last.content.as_ref() {
            match found.as_ref().map_err(Error::clone).and_then(|content| Key::parse(content)) {
                Ok(key) => last.good_key = key,
                Err(error) => {
                    let kid_in_use = last.good_key.signer.kid();
                    tracing::warn!(kid_in_use, "{}", blame(&self.path, error));
                }
            }
            last.content = found.ok();
        }
        last.good_key.clone()
    }
}

impl Key {
    fn parse(content: &[u8]) -> Result<Arc<Self>, Error> {
        let signer = Signer::from_jwk(content).map_err(Error::new)?;
        let limits = LifetimeLimits::from_jwk(content).map_err(Error::new)?;
        Ok(Arc::new(Self { signer, limits }))
    }
}

fn blame(path: &Path, error: Error) -> Error {
    error.during(format!("cannot use {} as a signer Secret's key.jwk", path.display()))
}

impl fmt::Debug for TokenSigner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { path, issuer, .. } = self;
        f.debug_struct("TokenSigner").field("key_file", path).field("issuer", issuer).finish()
    }
}
