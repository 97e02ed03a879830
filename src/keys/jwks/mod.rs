//! Sets of public keys (RFC 7517, section 5).

use super::encoding::{self, Document};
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

/// Reads a JWKS or one JWK, skipping the keys that cannot verify a signature here.
///
/// Fails if any key is private, or if none is left: then with the reason for the first.
pub fn parse(file: &[u8]) -> Result<Vec<Parsed>, KeyError> {
    parse_at_most(file, usize::MAX)
}

/// The same, but fails before it reads any key if the file lists too many.
pub fn parse_at_most(file: &[u8], most: usize) -> Result<Vec<Parsed>, KeyError> {
    usable(parse_each(file, most)?)
}

/// Each key that the file lists, or why it cannot be used. Fails if any is private.
pub fn parse_each(file: &[u8], most: usize) -> Result<Vec<Result<Parsed, KeyError>>, KeyError> {
    parse_each_of(None, file, most)
}

/// The same, but a key that is bound to another issuer cannot be used.
///
/// Entra lists the keys of personal accounts beside a tenant's, and tells them apart by the member `issuer`.
/// That counts only if some key names `issuer`, since Entra's older tokens spell the same tenant another way.
pub fn parse_each_of(
    issuer: Option<&str>,
    file: &[u8],
    most: usize,
) -> Result<Vec<Result<Parsed, KeyError>>, KeyError> {
    let Document::Json(json) = Document::detect(file)? else {
        return Err(KeyError::Missing("JWK or JWKS"));
    };
    let keys = each_in(&json, most)?;
    let Some(issuer) = issuer else { return Ok(keys) };
    let bounds = Jwk::issuers(&json)?;
    if !bounds.iter().flatten().any(|bound| covers(bound, issuer)) {
        return Ok(keys);
    }
    let own = |(key, bound): (_, Option<String>)| match bound {
        Some(bound) if !covers(&bound, issuer) => Err(KeyError::OtherIssuer),
        _ => key,
    };
    Ok(keys.into_iter().zip(bounds).map(own).collect())
}

fn covers(bound: &str, issuer: &str) -> bool {
    let Some((before, after)) = bound.split_once("{tenantid}") else { return bound == issuer };
    issuer.strip_prefix(before).is_some_and(|rest| rest.ends_with(after))
}

pub(super) fn from_json(json: &str, most: usize) -> Result<Vec<Parsed>, KeyError> {
    usable(each_in(json, most)?)
}

fn each_in(json: &str, most: usize) -> Result<Vec<Result<Parsed, KeyError>>, KeyError> {
    let jwks = Jwk::read_all(json)?;
    if jwks.len() > most {
        return Err(KeyError::TooManyKeys(most));
    }
    if Jwk::any_is_private(json)? {
        return Err(KeyError::Private);
    }
    Ok(jwks.map(|jwk| jwk.and_then(Parsed::from_jwk)).collect())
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
    fn from_jwk(jwk: Jwk) -> Result<Self, KeyError> {
        let key = jwk.public_key()?;
        let algorithm = jwk.algorithm()?;
        algorithm.map(|algorithm| key.check_suits(algorithm)).transpose()?;
        let decode = |text: &String| encoding::any_base64(text).map(|der| der.to_vec());
        let x5c = jwk.x5c.iter().flatten().map(decode).collect::<Option<_>>().unwrap_or_default();
        Ok(Self { kid: jwk.kid, algorithm, key, x5c })
    }
}
