//! Where keys come from.

pub mod file;
pub mod http;

use std::fmt;
use std::path::{Path, PathBuf};

use url::Url;

use super::Error;
use super::error::quoted;
use crate::keys::KeyError;
use crate::keys::public_file::{self, Listing};

/// Where a [`Verifier`](super::Verifier) reads its public keys.
///
/// The form is detected: PEM (SPKI, PKCS#1 or certificates), a DER certificate, a JWK, a JWKS, OpenSSH's
/// and a few others. It may be in UTF-8 or UTF-16, and in quotes, escaped or in base64.
#[derive(Clone)]
pub struct KeySource(Given);

#[derive(Clone)]
enum Given {
    Text(Vec<u8>),
    Location(PathBuf),
    Issuer(String),
}

impl KeySource {
    /// The keys themselves. They never change, so they cannot follow a rotation.
    pub fn text(keys: impl Into<Vec<u8>>) -> Self {
        Self(Given::Text(keys.into()))
    }

    /// A path, or a `file:`, `http:` or `https:` URL.
    pub fn location(location: impl AsRef<Path>) -> Self {
        Self(Given::Location(location.as_ref().into()))
    }

    /// The `jwks_uri` of an issuer's discovery document. Tokens must then have this `iss`.
    pub fn issuer(url: impl Into<String>) -> Self {
        Self(Given::Issuer(url.into()))
    }

    pub(super) fn resolve(self) -> Result<Source, Error> {
        match self.0 {
            Given::Text(keys) => Ok(Source::Text(keys)),
            Given::Issuer(url) => http::Issuer::new(url).map(Source::Issuer),
            Given::Location(location) => Source::at(location),
        }
    }
}

/// Shows nothing of the source, which may be a private key given by mistake.
impl fmt::Debug for KeySource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeySource").finish_non_exhaustive()
    }
}

pub enum Source {
    Text(Vec<u8>),
    File(PathBuf),
    Url(Url),
    Issuer(http::Issuer),
}

/// One reading of a source.
pub struct KeyFile {
    pub bytes: Vec<u8>,
    /// In seconds. Only Keywheel's server states it.
    pub max_token_lifetime: Option<u64>,
}

impl Source {
    fn at(location: PathBuf) -> Result<Self, Error> {
        let text = location.to_str().unwrap_or_default();
        // Not quoted, since it may be a private key.
        let as_key = public_file::read(text.as_bytes(), usize::MAX, None).and_then(Listing::split);
        if text.contains("-----BEGIN") || matches!(as_key, Ok(_) | Err(KeyError::Private)) {
            return Err(Error::new("the keys' location is a key itself; give a path or a URL"));
        }
        match Url::parse(text) {
            Ok(url) if url.scheme() == "file" => url.to_file_path().map(Self::File).map_err(|()| {
                Error::new(format!("{} names a host; write file:///path", quoted(text)))
            }),
            _ if text.contains("://") => http::parse_url(text).map(Self::Url),
            _ => Ok(Self::File(location)),
        }
    }

    pub async fn read(&self, client: &http::Client) -> Result<KeyFile, Error> {
        let local = |bytes| KeyFile { bytes, max_token_lifetime: None };
        match self {
            Self::Text(keys) => Ok(local(keys.clone())),
            Self::File(path) => file::read(path).await.map(local),
            Self::Url(url) => client.get(url).await,
            Self::Issuer(issuer) => {
                let url = issuer.discover(client, "jwks_uri").await?;
                client.get(&url).await.map_err(|error| error.during(&url))
            }
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(_) => f.write_str("the keys given as text"),
            Self::File(path) => write!(f, "the keys in {}", path.display()),
            Self::Url(url) => write!(f, "the keys at {url}"),
            Self::Issuer(issuer) => write!(f, "the keys of the issuer {}", issuer.name()),
        }
    }
}
