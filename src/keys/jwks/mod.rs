//! Sets of public keys (RFC 7517, section 5).

use super::document::Document;
use super::encoding;
use super::jwk::Jwk;
use super::{Algorithm, KeyError, PublicKey};

#[cfg(feature = "operator")]
mod render;
#[cfg(feature = "operator")]
pub use render::{Entry, render, render_parsed};

/// A key that verifies signatures, and what its file says about it.
#[derive(Clone, Debug, PartialEq)]
pub struct Parsed {
    pub kid: Option<String>,
    pub algorithm: Option<Algorithm>,
    pub key: PublicKey,
    /// Certificates in DER, the key's own first. Nothing about them has been checked.
    pub x5c: Vec<Vec<u8>>,
}

/// A key that its file lists, but that verifies nothing here.
#[derive(Clone, Debug, PartialEq)]
pub struct Skipped {
    pub kid: Option<String>,
    pub why: KeyError,
}

/// Reads a JWKS or one JWK, skipping the keys that cannot verify a signature here.
///
/// Fails if any key is private, or if none is left: then with the reason for the first.
pub fn parse(file: &[u8]) -> Result<Vec<Parsed>, KeyError> {
    parse_at_most(file, usize::MAX)
}

/// The same, but fails before it reads any key if the file lists too many.
pub fn parse_at_most(file: &[u8], most: usize) -> Result<Vec<Parsed>, KeyError> {
    usable(parse_each(file, most)?).map_err(|skipped| skipped.why)
}

/// Each key that the file lists, or why it cannot be used. Fails if any is private.
pub fn parse_each(file: &[u8], most: usize) -> Result<Vec<Result<Parsed, Skipped>>, KeyError> {
    match Document::detect(file)? {
        Document::Json(json) => each_in(&json, most, None),
        _ => Err(KeyError::Missing("JWK or JWKS")),
    }
}

/// A key that is bound to another issuer than the given one is skipped.
///
/// Entra lists the keys of personal accounts beside a tenant's, and tells them apart by the member `issuer`.
/// That counts only if some key names `issuer`, since Entra's older tokens spell the same tenant another way.
pub(super) fn each_in(
    json: &str,
    most: usize,
    issuer: Option<&str>,
) -> Result<Vec<Result<Parsed, Skipped>>, KeyError> {
    let jwks = Jwk::read_all(json)?;
    if jwks.len() > most {
        return Err(KeyError::TooManyKeys(most));
    }
    if Jwk::any_is_private(json)? {
        return Err(KeyError::Private);
    }
    let keys = jwks.map(|jwk| jwk.and_then(Parsed::from_jwk));
    let Some(issuer) = issuer else { return Ok(keys.collect()) };
    let bounds = Jwk::issuers(json)?;
    let is_named = bounds.iter().flatten().any(|bound| covers(bound, issuer));
    let own = |(key, bound): (Result<Parsed, Skipped>, Option<String>)| match bound {
        Some(bound) if is_named && !covers(&bound, issuer) => {
            let kid = key.map_or_else(|skipped| skipped.kid, |key| key.kid);
            Err(Skipped { kid, why: KeyError::OtherIssuer })
        }
        _ => key,
    };
    Ok(keys.zip(bounds).map(own).collect())
}

fn covers(bound: &str, issuer: &str) -> bool {
    let Some((before, after)) = bound.split_once("{tenantid}") else { return bound == issuer };
    issuer.strip_prefix(before).is_some_and(|rest| rest.ends_with(after))
}

/// The successes, or if there is none, the first failure.
pub fn usable<T, E: From<KeyError>>(
    candidates: impl IntoIterator<Item = Result<T, E>>,
) -> Result<Vec<T>, E> {
    let mut first_failure = None;
    let keep = |candidate: Result<T, E>| {
        candidate.map_err(|failure| _ = first_failure.get_or_insert(failure)).ok()
    };
    let keys: Vec<T> = candidates.into_iter().filter_map(keep).collect();
    if keys.is_empty() {
        return Err(first_failure.unwrap_or_else(|| KeyError::Missing("keys").into()));
    }
    Ok(keys)
}

impl Parsed {
    /// For a key that is kept: without its certificates, and only if it is strong enough.
    pub fn strong_and_bare(self) -> Result<Self, Skipped> {
        match self.key.check_strength() {
            Ok(()) => Ok(Self { x5c: Vec::new(), ..self }),
            Err(why) => Err(Skipped { kid: self.kid, why }),
        }
    }

    fn from_jwk(jwk: Jwk) -> Result<Self, Skipped> {
        let checked = jwk.public_key().and_then(|key| {
            let algorithm = jwk.algorithm()?;
            algorithm.map(|algorithm| key.check_suits(algorithm)).transpose()?;
            Ok((key, algorithm))
        });
        let (key, algorithm) = checked.map_err(|why| Skipped { kid: jwk.kid.clone(), why })?;
        // The curve says as much. Mirrored as `EdDSA`, it would make some verifiers reject its tokens.
        let algorithm = algorithm.filter(|_| !jwk.names_ed25519());
        let decode = |text: &String| encoding::any_base64(text).map(|der| der.to_vec());
        let x5c = jwk.x5c.iter().flatten().map(decode).collect::<Option<_>>().unwrap_or_default();
        Ok(Self { kid: jwk.kid, algorithm, key, x5c })
    }
}

impl From<KeyError> for Skipped {
    fn from(why: KeyError) -> Self {
        Self { kid: None, why }
    }
}
