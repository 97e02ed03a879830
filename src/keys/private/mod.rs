//! Private keys, as the operator makes, imports and stores them.

mod der;
mod jwk;
mod openssh;
mod traditional;

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use super::document::{Block, Document};
use super::encoding::{self, Bytes};
use super::openssh::MAGIC as OPENSSH;
use super::pair::Pair;
use super::{KeyError, KeyKind, PublicKey, pkcs12};

/// A valid private key that is strong enough to sign. Its bytes are wiped when it is dropped.
pub struct PrivateKey {
    pkcs8: Bytes,
    public: PublicKey,
}

impl PrivateKey {
    /// Makes a new key. For RSA this takes from a tenth of a second to several seconds.
    pub fn generate(kind: KeyKind) -> Result<Self, KeyError> {
        Self::from_pair(&Pair::generate(kind)?)
    }

    /// Reads the first private key that needs no password from a file of PEM or DER.
    pub fn from_pem(file: &[u8]) -> Result<Self, KeyError> {
        let blocks = match Document::detect(file)? {
            Document::Pem(blocks) => blocks,
            Document::Binary(der) if der::is_private_key(&der) => vec![Block::private_key(der)],
            _ => Vec::new(),
        };
        let keys = blocks.iter().filter(|block| block.is_private_key());
        let key = keys.min_by_key(|block| Self::is_encrypted(block));
        match key.ok_or(KeyError::Missing("private key as PEM"))? {
            key if !Self::is_encrypted(key) => Self::open(key, ""),
            key if key.der.starts_with(OPENSSH) => {
                Err(KeyError::Encrypted("ssh-keygen -p -N '' -f FILE"))
            }
            _ => Err(KeyError::Encrypted("openssl pkey -in FILE -out plain.key")),
        }
    }

    pub(super) fn is_encrypted(block: &Block) -> bool {
        block.encryption.is_some()
            || pkcs12::is_encrypted_pkcs8(&block.der)
            || openssh::is_encrypted(&block.der)
    }

    /// The password counts only if the key is encrypted.
    pub(super) fn open(block: &Block, password: &str) -> Result<Self, KeyError> {
        match (&block.encryption, &block.der[..]) {
            (Some(encryption), der) => traditional::open(encryption, der, password),
            (None, file) if file.starts_with(OPENSSH) => openssh::open(file, password),
            (None, der) if pkcs12::is_encrypted_pkcs8(der) => pkcs12::decrypt_pkcs8(der, password),
            (None, der) => Self::from_der(der),
        }
    }

    /// Reads unencrypted PKCS#8, PKCS#1 or SEC1. A PEM label often names the wrong one of these.
    pub(super) fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        Self::from_pair(&Pair::from_der(der)?)
    }

    fn from_pair(pair: &Pair) -> Result<Self, KeyError> {
        Ok(Self { pkcs8: pair.to_pkcs8()?, public: pair.public_key()? })
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    /// PKCS#8, unencrypted.
    pub fn to_pem(&self) -> Zeroizing<String> {
        encoding::to_pem("PRIVATE KEY", &self.pkcs8).into()
    }

    pub fn pkcs8_der(&self) -> &[u8] {
        &self.pkcs8
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateKey").field("public", &self.public).finish_non_exhaustive()
    }
}

impl Serialize for PrivateKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&Zeroizing::new(encoding::base64(&self.pkcs8)))
    }
}

impl<'de> Deserialize<'de> for PrivateKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        encoding::deserialize_base64(deserializer, Self::from_der)
    }
}
