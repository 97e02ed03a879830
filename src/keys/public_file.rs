//! Reading public keys from a file of any form that a verifier is given.

use super::encoding::{Block, CERTIFICATE, Document};
use super::jwks::{self, Parsed};
use super::{KeyError, PublicKey};

/// Reads PEM, DER, a JWK or a JWKS, or base64 of any of them. Gives at least one key.
pub fn read(file: &[u8]) -> Result<Vec<Parsed>, KeyError> {
    match Document::detect(file)? {
        Document::Json(json) => told_apart(jwks::from_json(&json, usize::MAX)?),
        Document::Pem(blocks) => from_pem(&blocks),
        Document::Binary(der) => from_der(&der).map(|key| vec![key]),
    }
}

fn told_apart(keys: Vec<Parsed>) -> Result<Vec<Parsed>, KeyError> {
    if keys.len() > 1 && keys.iter().any(|key| key.kid.is_none()) {
        return Err(KeyError::NoKids(keys.len()));
    }
    Ok(keys)
}

fn from_pem(blocks: &[Block]) -> Result<Vec<Parsed>, KeyError> {
    if blocks.iter().any(Block::is_private_key) {
        return Err(KeyError::Private);
    }
    let bare = blocks.iter().filter(|block| block.label.ends_with("PUBLIC KEY"));
    let bare = bare.map(|block| bare_key(&block.der).map(|key| unnamed(key, Vec::new())));
    let certificates = blocks.iter().filter(|block| block.label == CERTIFICATE);
    let certificates: Vec<&[u8]> = certificates.map(|block| &block.der[..]).collect();
    if certificates.is_empty() {
        return told_apart(jwks::usable(bare)?);
    }
    // `openssl x509 -pubkey` writes one key both ways. In any other mix, which is meant is unknown.
    let keys = certified(&certificates)?;
    let is_repeat = |bare: Parsed| keys.iter().any(|certified| certified.key == bare.key);
    let is_clear = bare.into_iter().all(|bare| bare.is_ok_and(is_repeat));
    is_clear.then_some(keys).ok_or(KeyError::Mixed)
}

/// One key with its chain, or the certificates of all published keys as in `certs.pem`. An
/// authority that follows the first certificate vouches for keys, and must not sign tokens itself.
fn certified(certificates: &[&[u8]]) -> Result<Vec<Parsed>, KeyError> {
    /// Each key gets a copy of the authorities. No real chain is as long.
    const MAX_AUTHORITIES: usize = 16;
    let is_authority =
        |der: &&[u8]| x509_parser::parse_x509_certificate(der).is_ok_and(|(_, it)| it.is_ca());
    let (first, rest) = certificates.split_at(1);
    let (authorities, others): (Vec<_>, Vec<_>) = rest.iter().copied().partition(is_authority);
    jwks::usable(first.iter().chain(&others).map(|leaf| {
        let chain = [leaf].into_iter().chain(authorities.iter().take(MAX_AUTHORITIES));
        Ok(unnamed(PublicKey::from_certificate_der(leaf)?, chain.map(|der| der.to_vec()).collect()))
    }))
}

pub(super) fn from_der(der: &[u8]) -> Result<Parsed, KeyError> {
    match PublicKey::from_certificate_der(der) {
        Err(KeyError::Damaged(_)) => {}
        certified => return certified.map(|key| unnamed(key, vec![der.into()])),
    }
    match bare_key(der) {
        Err(KeyError::Damaged(_)) if starts_with_version(der) => Err(KeyError::Private),
        Err(KeyError::Damaged(_)) => Err(KeyError::Missing(
            "public key as PEM, a DER certificate, a JWK or a JWKS, or it is cut short",
        )),
        key => key.map(|key| unnamed(key, Vec::new())),
    }
}

/// SPKI or PKCS#1. A PEM label often names the wrong one of these.
fn bare_key(der: &[u8]) -> Result<PublicKey, KeyError> {
    PublicKey::from_spki_der(der).or_else(|error| PublicKey::from_pkcs1_der(der).map_err(|_| error))
}

/// PKCS#8, PKCS#1 and SEC1 private keys are sequences that start with the version 0 or 1.
fn starts_with_version(der: &[u8]) -> bool {
    use x509_parser::asn1_rs::{FromDer as _, Sequence};
    Sequence::from_der(der)
        .is_ok_and(|(_, all)| matches!(u8::from_der(&all.content), Ok((_, 0 | 1))))
}

fn unnamed(key: PublicKey, x5c: Vec<Vec<u8>>) -> Parsed {
    Parsed { kid: None, algorithm: None, key, x5c }
}
