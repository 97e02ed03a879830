//! `keyring.json`: a keyring with its key material, as it is stored.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Key, Keyring};
use crate::keys::encoding::Bytes;
use crate::keys::{Chain, KeyError, PrivateKey, PublicKey};

/// The stored format. Raise it for any change that an older release would lose or misread, and keep
/// a fixture of each version in `tests/fixtures`.
const FORMAT: u32 = 2;

/// By thumbprint.
pub type Materials = BTreeMap<String, Material>;

#[derive(Debug, Deserialize)]
pub struct KeyringFile {
    pub keyring: Keyring,
    pub material: Materials,
}

#[derive(Debug, Deserialize)]
pub struct Material {
    pub public: PublicKey,
    pub chain: Chain,
    /// Only of a key that is kept in Secrets, and not stored once it has stopped signing.
    pub private: Option<PrivateKey>,
    /// Of a key in a backend. It is kept for when the CA is removed, so that no certificate waits for a backend.
    #[serde(rename = "selfSigned")]
    pub self_signed: Option<Chain>,
}

impl Material {
    pub fn of<'a>(key: &Key, among: &'a Materials) -> Result<&'a Self, KeyError> {
        among.get(&key.id.thumbprint).ok_or(KeyError::Missing("key"))
    }

    pub fn without_private_key(&self) -> Self {
        let (public, chain) = (self.public.clone(), self.chain.clone());
        Self { public, chain, private: None, self_signed: self.self_signed.clone() }
    }

    pub fn private_key(&self) -> Result<&PrivateKey, KeyError> {
        self.private.as_ref().ok_or(KeyError::Missing("private key"))
    }
}

/// Never quotes the stored bytes, which hold private keys.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unreadable {
    #[error("it holds no keyring")]
    Absent,
    #[error("it has format {0}, and this release reads up to format {FORMAT}")]
    TooNew(u32),
    #[error("it is damaged at line {line}, column {column}")]
    Damaged { line: usize, column: usize },
    #[error("its key material does not match its list of keys, or that is too long")]
    Inconsistent,
}

impl From<serde_json::Error> for Unreadable {
    fn from(error: serde_json::Error) -> Self {
        Self::Damaged { line: error.line(), column: error.column() }
    }
}

impl KeyringFile {
    pub fn decode(stored: &[u8]) -> Result<Self, Unreadable> {
        #[derive(Deserialize)]
        struct Header {
            format: u32,
        }
        let Header { format } = serde_json::from_slice(stored)?;
        if format > FORMAT {
            return Err(Unreadable::TooNew(format));
        }
        let file: Self = serde_json::from_slice(stored)?;
        if file.is_consistent() { Ok(file) } else { Err(Unreadable::Inconsistent) }
    }

    /// Takes from `available` only the keyring's own keys, and no private key of a Retiring one.
    /// Fails rather than write a file that could not be read back.
    pub fn encode(keyring: &Keyring, available: &Materials) -> Result<Bytes, KeyError> {
        #[derive(Serialize)]
        struct File<'a> {
            format: u32,
            keyring: &'a Keyring,
            material: BTreeMap<&'a str, Entry<'a>>,
        }
        #[derive(Serialize)]
        struct Entry<'a> {
            public: &'a PublicKey,
            chain: &'a Chain,
            private: Option<&'a PrivateKey>,
            #[serde(rename = "selfSigned", skip_serializing_if = "Option::is_none")]
            self_signed: Option<&'a Chain>,
        }
        let mut material = BTreeMap::new();
        for key in keyring.keys() {
            let found = Material::of(key, available)?;
            let may_sign = [&keyring.active.key, &keyring.next.key].contains(&key);
            let private =
                (may_sign && key.home.is_secret()).then(|| found.private_key()).transpose()?;
            let self_signed = found.self_signed.as_ref();
            let entry = Entry { public: &found.public, chain: &found.chain, private, self_signed };
            material.insert(key.id.thumbprint.as_str(), entry);
        }
        let encoded = serde_json::to_vec(&File { format: FORMAT, keyring, material });
        encoded.map(Bytes::new).map_err(|_| KeyError::Failed("encode the keyring"))
    }

    fn material(&self, key: &Key) -> Option<&Material> {
        self.material.get(&key.id.thumbprint)
    }

    fn is_consistent(&self) -> bool {
        let is_whole = |key: &Key| {
            self.material(key).is_some_and(|material| {
                material.public.thumbprint() == key.id.thumbprint
                    && material.public.suits(key.kind.algorithm)
            })
        };
        let can_sign = |key: &Key| {
            !key.home.is_secret()
                || self.material(key).is_some_and(|Material { public, private, .. }| {
                    private.as_ref().is_some_and(|private| private.public() == public)
                })
        };
        let keyring = &self.keyring;
        keyring.keys().count() == self.material.len()
            && !keyring.has_too_many_handles()
            && keyring.keys().all(is_whole)
            && can_sign(&keyring.active.key)
            && can_sign(&keyring.next.key)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::Value;

    use super::*;

    const FORMAT_1: &[u8] = include_bytes!("../../../tests/fixtures/keyring-v1.json");
    const FORMAT_2: &[u8] = include_bytes!("../../../tests/fixtures/keyring-v2.json");
    const IN_BACKEND: &[u8] = include_bytes!("../../../tests/fixtures/keyring-v2-backend.json");

    #[test]
    fn a_keyring_of_each_format_loses_nothing_when_it_is_read_and_written() {
        for (stored, keys) in [(FORMAT_1, 5), (FORMAT_2, 5), (IN_BACKEND, 2)] {
            let KeyringFile { keyring, material } = KeyringFile::decode(stored).unwrap();
            assert_eq!(material.len(), keys);
            let mut expected: Value = serde_json::from_slice(stored).unwrap();
            expected["format"] = FORMAT.into();
            let encoded = KeyringFile::encode(&keyring, &material).unwrap();
            assert_eq!(serde_json::from_slice::<Value>(&encoded).unwrap(), expected);
        }
    }

    #[test]
    fn a_keyring_is_not_written_without_the_private_key_of_its_next_key() {
        let KeyringFile { keyring, mut material } = KeyringFile::decode(FORMAT_1).unwrap();
        material.get_mut(&keyring.next.key.id.thumbprint).unwrap().private = None;
        let encoded = KeyringFile::encode(&keyring, &material);
        assert_eq!(encoded.unwrap_err(), KeyError::Missing("private key"));
    }

    #[test]
    fn a_keyring_that_has_lost_a_private_key_is_refused() {
        let mut stored: Value = serde_json::from_slice(FORMAT_1).unwrap();
        let next = stored["keyring"]["next"]["key"]["thumbprint"].as_str().unwrap().to_owned();
        stored["material"][next]["private"].take();
        let decoded = KeyringFile::decode(stored.to_string().as_bytes());
        assert_eq!(decoded.unwrap_err(), Unreadable::Inconsistent);
    }

    #[test]
    fn a_keyring_that_has_been_padded_with_orders_or_deletions_is_refused() {
        for (list, most) in [("orders", 8), ("deletions", 512)] {
            let decode = |count| {
                let mut stored: Value = serde_json::from_slice(IN_BACKEND).unwrap();
                stored["keyring"][list] = vec![stored["keyring"][list][0].clone(); count].into();
                KeyringFile::decode(stored.to_string().as_bytes()).err()
            };
            assert_eq!([most, most + 1].map(decode), [None, Some(Unreadable::Inconsistent)]);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_keyring_is_refused_or_can_still_sign(at in 0..FORMAT_1.len(), byte: u8, cut: bool) {
            let mut stored = FORMAT_1.to_vec();
            stored[at] = byte;
            stored.truncate(if cut { at } else { stored.len() });
            match KeyringFile::decode(&stored) {
                Ok(file) => prop_assert!(file.material(&file.keyring.active.key).unwrap().private.is_some()),
                Err(error) => prop_assert!(error.to_string().len() < 80, "it quotes the keyring"),
            }
        }
    }
}
