//! Reading the key-set ConfigMap: the source set in its owner's namespace, and its copies.

mod mirrored;
mod render;

use std::collections::BTreeMap;
use std::sync::Arc;

use k8s_openapi::api::core::v1::ConfigMap;

use super::key_id;
use super::metadata::{binary_files, fingerprint, hash_of, summary};
use crate::api::Duration;
use crate::api::names::{annotation, duration_of, file, is_managed};
use crate::keys::document::{self, Block};
use crate::keys::jwks::{self, Parsed};
use crate::keys::{Chain, KeyError, PublicKey};
use crate::rotation::{Fingerprint, KeyId, MAX_KEYS, MAX_KID_BYTES, MAX_SET_BYTES, Output};
pub use mirrored::MirroredKeys;
pub use render::{KeySetRenderer, jwk_bytes};

/// Anyone can make a ConfigMap that looks like a set. Past these limits, which leave ample room for any that Keywheel
/// writes, it is not decoded.
const MOST_FILE_BYTES: usize = 4 * MAX_SET_BYTES;
const MOST_LISTED_KEYS: usize = 4 * MAX_KEYS;

/// Two sets with the same identity have the same summary.
#[derive(PartialEq, Eq, Hash)]
pub struct SetIdentity {
    fingerprint: Fingerprint,
    revision: Option<u64>,
    asked_at: Option<u64>,
    text_files: usize,
    /// Terminating, immutable, and with finalizers.
    states: [bool; 3],
}

/// Reads a key set.
#[derive(Clone, Copy)]
pub struct KeySetFiles<'a>(pub &'a ConfigMap);

/// What a key set says about its TokenIssuer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IssuerFiles {
    pub issuer: String,
    pub ca_crt: Option<String>,
}

impl IssuerFiles {
    /// As in the summary of a set that has these files.
    pub fn hash(files: Option<&Self>) -> u64 {
        hash_of((files.map(|it| &*it.issuer), files.and_then(|it| it.ca_crt.as_deref())))
    }
}

impl<'a> KeySetFiles<'a> {
    /// Empty if the file is absent.
    pub fn jwks(self) -> &'a str {
        self.text(file::JWKS_JSON).unwrap_or_default()
    }

    pub fn keys(self) -> Result<Vec<Parsed>, KeyError> {
        parse_keys(self.jwks())
    }

    pub fn issuer(self) -> Option<&'a str> {
        self.text(file::ISSUER)
    }

    pub fn ca_crt(self) -> Option<&'a str> {
        self.text(file::CA_CRT)
    }

    /// The spec's value. Only the source set states it.
    pub fn announce(self) -> Option<Duration> {
        duration_of(&self.0.metadata, annotation::ANNOUNCE)
    }

    /// The spec's value. Only the source set states it.
    pub fn max_token_lifetime(self) -> Option<Duration> {
        duration_of(&self.0.metadata, annotation::MAX_TOKEN_LIFETIME)
    }

    pub fn fingerprint(self) -> Fingerprint {
        let text = self.0.data.iter().flatten().map(|(name, text)| (name, text.as_bytes()));
        fingerprint(&self.0.metadata, text.chain(binary_files(&self.0.binary_data)))
    }

    pub fn identity(self) -> SetIdentity {
        let Output { is_terminating, is_immutable, has_finalizers, marks, .. } =
            summary(&self.0.metadata, self.0.immutable);
        SetIdentity {
            fingerprint: self.fingerprint(),
            revision: marks.stamp.map(|stamp| stamp.revision),
            asked_at: marks.asked_at,
            text_files: self.0.data.as_ref().map_or(0, BTreeMap::len),
            states: [is_terminating, is_immutable, has_finalizers],
        }
    }

    /// What `rotation::decide` is told about it. A damaged set has no keys.
    pub fn summary(self) -> Output {
        let (metadata, keys) = (&self.0.metadata, unless_oversized(self.keys()));
        let (has_readable_size, keys) = (keys.is_some(), keys.unwrap_or_default());
        let single_key = self.text(file::PUBLIC_PEM);
        let single_key = keys.iter().rposition(|listed| Some(&*listed.key.to_pem()) == single_key);
        let keys: Arc<[_]> =
            keys.iter().map(|listed| key_id(listed.kid.as_deref(), &listed.key)).collect();
        let stray_keys = self.stray_keys(&keys, single_key.is_some());
        let output = summary(metadata, self.0.immutable);
        Output {
            content: if output.is_mirrored() { self.content() } else { String::new() },
            is_ours: is_managed(metadata),
            is_oversized: !has_readable_size || stray_keys.is_none(),
            stray_keys: stray_keys.unwrap_or_default(),
            single_key,
            issuer_files: hash_of((self.issuer(), self.ca_crt())),
            keys,
            fingerprint: self.fingerprint(),
            ..output
        }
    }

    /// For a mirrored set.
    pub fn content(self) -> String {
        mirrored::content_of(self.jwks(), self.issuer())
    }

    /// The other files are parsed only if they disagree with `jwks.json`, as there may be thousands of sets.
    /// `None` if one of them is oversized.
    fn stray_keys(self, listed: &[KeyId], has_single_key: bool) -> Option<Box<[KeyId]>> {
        let [twin, single_key, certificates] = [file::JWKS, file::PUBLIC_PEM, file::CERTS_PEM]
            .map(|name| self.text(name).unwrap_or_default());
        if twin == self.jwks()
            && has_single_key
            && certificates.matches("BEGIN").count() <= listed.len()
        {
            return Some(Box::default());
        }
        let (bare, certified) = (pem_blocks(single_key)?, pem_blocks(certificates)?);
        let bare = bare.iter().filter_map(|block| PublicKey::from_spki_der(&block.der).ok());
        let certified =
            certified.iter().filter_map(|block| PublicKey::from_certificate_der(&block.der).ok());
        let in_twin = unless_oversized(parse_keys(twin))?;
        let ids = in_twin.iter().map(|found| key_id(found.kid.as_deref(), &found.key));
        let ids = ids.chain(bare.chain(certified).map(|key| key_id(None, &key)));
        Some(ids.filter(|id| listed.iter().all(|it| it.thumbprint != id.thumbprint)).collect())
    }

    /// Each key with its certificates, from its `x5c` or else from `certs.pem`.
    fn certified_keys(self) -> Vec<(Parsed, Option<Chain>)> {
        let blocks = self.text(file::CERTS_PEM).and_then(pem_blocks).unwrap_or_default();
        let leaves = blocks.iter().filter_map(|block| Chain::new(vec![block.der.to_vec()]).ok());
        let leaves: Vec<_> = leaves.collect();
        let with_chain = |parsed: Parsed| {
            let own = Chain::new(parsed.x5c.clone());
            let mut candidates = own.into_iter().chain(leaves.iter().cloned());
            let chain =
                candidates.find(|chain| chain.leaf_key().is_ok_and(|key| key == parsed.key));
            (parsed, chain)
        };
        self.keys().unwrap_or_default().into_iter().map(with_chain).collect()
    }

    fn text(self, name: &str) -> Option<&'a str> {
        self.0.data.as_ref()?.get(name).map(String::as_str)
    }
}

fn parse_keys(json: &str) -> Result<Vec<Parsed>, KeyError> {
    if json.len() > MOST_FILE_BYTES {
        return Err(KeyError::OversizedSet);
    }
    let keys = jwks::parse_at_most(json.as_bytes(), MOST_LISTED_KEYS)?;
    let has_long_kid = keys.iter().flat_map(|key| &key.kid).any(|kid| kid.len() > MAX_KID_BYTES);
    if has_long_kid { Err(KeyError::OversizedSet) } else { Ok(keys) }
}

/// A file that is damaged in any other way has no keys.
fn unless_oversized(keys: Result<Vec<Parsed>, KeyError>) -> Option<Vec<Parsed>> {
    match keys {
        Err(KeyError::OversizedSet | KeyError::TooManyKeys(_) | KeyError::TooManyValues) => None,
        keys => Some(keys.unwrap_or_default()),
    }
}

/// `None` if the file is oversized.
fn pem_blocks(pem: &str) -> Option<Vec<Block>> {
    let fits = pem.len() <= MOST_FILE_BYTES && pem.matches("BEGIN").count() <= MOST_LISTED_KEYS;
    fits.then(|| document::blocks(pem.as_bytes()).unwrap_or_default())
}
