//! Private keys, as the operator makes, imports and stores them.

mod der;
mod jwk;

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use super::encoding::{self, Bytes};
use super::pair::Pair;
use super::{KeyError, KeyKind, PublicKey};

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

    /// Reads the first private key of a PEM file: unencrypted PKCS#8, PKCS#1 or SEC1.
    pub fn from_pem(file: &[u8]) -> Result<Self, KeyError> {
        let blocks = encoding::blocks(file)?;
        let plain = |block: &&encoding::Block| {
            block.is_private_key() && !block.label.starts_with("ENCRYPTED")
        };
        let block = blocks.iter().find(plain);
        Self::from_der(&block.ok_or(KeyError::Missing("unencrypted PEM private key"))?.der)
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
