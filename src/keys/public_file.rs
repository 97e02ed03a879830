//! Reading public keys from a file of any form, for verifiers, clients' keys and mirrors alike.

use std::collections::BTreeSet;

use super::document::{Block, Container, Document, JsonForm};
use super::jwks::{self, Parsed, Skipped};
use super::{KeyError, PublicKey, openssh};

/// What a file holds.
pub struct Listing {
    /// In the file's order.
    pub keys: Vec<Result<Parsed, Skipped>>,
    pub form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// One that can give each key a kid, such as a JWKS.
    Set,
    Certificates,
    BareKeys,
}

/// Fails if a key is private, or if there are more than `most`. With an `issuer`, the keys of others are skipped.
pub fn read(file: &[u8], most: usize, issuer: Option<&str>) -> Result<Listing, KeyError> {
    let json = match Document::detect(file)? {
        Document::Json(json) => json,
        other => return unnamed_keys(other, most),
    };
    let inner = |text: &str| unnamed_keys(Document::detect(text.as_bytes())?, most);
    let keys = match JsonForm::of(&json)? {
        JsonForm::Jwks => jwks::each_in(&json, most, issuer)?,
        JsonForm::ServiceAccount { .. } | JsonForm::RealmExport => return Err(KeyError::Private),
        JsonForm::Realm { public_key } => return inner(&public_key),
        JsonForm::ByKid(texts) if texts.len() > most => return Err(KeyError::TooManyKeys(most)),
        JsonForm::ByKid(texts) => {
            let named = |(kid, text): (String, String)| match inner(&text).and_then(Listing::first)
            {
                Ok(key) => Ok(Ok(Parsed { kid: Some(kid), ..key })),
                Err(KeyError::Private) => Err(KeyError::Private),
                Err(why) => Ok(Err(Skipped { kid: Some(kid), why })),
            };
            without_authorities(texts.into_iter().map(named).collect::<Result<_, _>>()?)
        }
    };
    Ok(Listing { keys, form: Form::Set })
}

impl Listing {
    /// The keys that can be used, and the others. Fails if there are only others, with the reason for the first.
    pub fn split(self) -> Result<(Vec<Parsed>, Vec<Skipped>), KeyError> {
        let skipped = self.keys.iter().filter_map(|key| key.as_ref().err().cloned()).collect();
        Ok((jwks::usable(self.keys).map_err(|skipped| skipped.why)?, skipped))
    }

    /// Skips the weak keys too, and drops all certificates.
    pub fn strong_and_bare(self) -> Self {
        let keys = self.keys.into_iter().map(|key| key.and_then(Parsed::strong_and_bare));
        Self { keys: keys.collect(), ..self }
    }

    fn first(self) -> Result<Parsed, KeyError> {
        let first = self.keys.into_iter().next().ok_or(KeyError::Missing("keys"))?;
        first.map_err(|skipped| skipped.why)
    }
}

/// A CA that has issued another key's certificate must not sign tokens itself.
fn without_authorities(keys: Vec<Result<Parsed, Skipped>>) -> Vec<Result<Parsed, Skipped>> {
    let names = |key: &Parsed| {
        let (_, it) = x509_parser::parse_x509_certificate(key.x5c.first()?).ok()?;
        Some([it.subject(), it.issuer()].map(|name| name.as_raw().to_vec()))
    };
    let issued =
        keys.iter().flatten().filter_map(names).filter(|[subject, issuer]| subject != issuer);
    let issuers: BTreeSet<_> = issued.map(|[_, issuer]| issuer).collect();
    let unless_issuer = |key: Parsed| match names(&key) {
        Some([subject, _]) if issuers.contains(&subject) => {
            Err(Skipped { kid: key.kid, why: KeyError::Issuer })
        }
        _ => Ok(key),
    };
    keys.into_iter().map(|key| key.and_then(unless_issuer)).collect()
}

fn unnamed_keys(document: Document, most: usize) -> Result<Listing, KeyError> {
    match document {
        Document::Pem(blocks) if blocks.len() > most => Err(KeyError::TooManyKeys(most)),
        Document::Pem(blocks) => from_pem(&blocks),
        Document::Binary(der) => {
            Ok(Listing { keys: vec![Ok(from_der(&der)?)], form: Form::BareKeys })
        }
        Document::Json(_) => Err(KeyError::Missing("keys")),
    }
}

fn from_pem(blocks: &[Block]) -> Result<Listing, KeyError> {
    if blocks.iter().any(Block::is_private_key) {
        return Err(KeyError::Private);
    }
    let bare = blocks.iter().filter(|block| block.is_public_key());
    let mut bare = bare.map(|block| Ok(unnamed(bare_key(&block.der)?, Vec::new())));
    let certificates = blocks.iter().filter(|block| block.is_certificate());
    let certificates: Vec<&[u8]> = certificates.map(|block| &block.der[..]).collect();
    if certificates.is_empty() {
        return Ok(Listing { keys: bare.collect(), form: Form::BareKeys });
    }
    // `openssl x509 -pubkey` writes one key both ways. In any other mix, which is meant is unknown.
    let keys = certified(&certificates);
    let is_repeat = |bare: Parsed| keys.iter().flatten().any(|certified| certified.key == bare.key);
    let is_clear = bare.all(|bare| bare.is_ok_and(is_repeat));
    is_clear.then_some(Listing { keys, form: Form::Certificates }).ok_or(KeyError::Mixed)
}

/// One key with its chain, or the certificates of all published keys as in `certs.pem`. An
/// authority that follows the first certificate vouches for keys, and must not sign tokens itself.
fn certified(certificates: &[&[u8]]) -> Vec<Result<Parsed, Skipped>> {
    /// Each key gets a copy of the authorities. No real chain is as long.
    const MAX_AUTHORITY_BYTES: usize = 32 * 1024;
    let is_authority =
        |der: &&[u8]| x509_parser::parse_x509_certificate(der).is_ok_and(|(_, it)| it.is_ca());
    let (first, rest) = certificates.split_at(1);
    let (mut authorities, others): (Vec<_>, Vec<_>) = rest.iter().copied().partition(is_authority);
    let mut bytes = 0;
    authorities.retain(|der| {
        bytes += der.len();
        bytes <= MAX_AUTHORITY_BYTES
    });
    let keys = first.iter().chain(&others).map(|leaf| {
        let chain = [leaf].into_iter().chain(&authorities);
        Ok(unnamed(PublicKey::from_certificate_der(leaf)?, chain.map(|der| der.to_vec()).collect()))
    });
    keys.collect()
}

pub(super) fn from_der(der: &[u8]) -> Result<Parsed, KeyError> {
    Container::refuse(der)?;
    match PublicKey::from_certificate_der(der) {
        Err(KeyError::Damaged(_)) => {}
        certified => return certified.map(|key| unnamed(key, vec![der.into()])),
    }
    match bare_key(der) {
        Err(KeyError::Damaged(_))
            if starts_with_version(der) || der.starts_with(openssh::MAGIC) =>
        {
            Err(KeyError::Private)
        }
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
