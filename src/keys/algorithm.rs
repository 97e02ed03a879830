//! The signature algorithms, and the kinds of key that they need.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A JWS signature algorithm with a public key. There is no `none` and no HMAC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Algorithm {
    /// RSASSA-PKCS1-v1_5 with SHA-256.
    RS256,
    /// RSASSA-PKCS1-v1_5 with SHA-384.
    RS384,
    /// RSASSA-PKCS1-v1_5 with SHA-512.
    RS512,
    /// RSASSA-PSS with SHA-256.
    PS256,
    /// RSASSA-PSS with SHA-384.
    PS384,
    /// RSASSA-PSS with SHA-512.
    PS512,
    /// ECDSA on P-256 with SHA-256.
    ES256,
    /// ECDSA on P-384 with SHA-384.
    ES384,
    /// ECDSA on P-521 with SHA-512.
    ES512,
    /// Ed25519. RFC 9864's name for it, `Ed25519`, is read too.
    #[serde(alias = "Ed25519")]
    EdDSA,
}

impl Algorithm {
    pub(crate) const ALL: [Self; 10] = [
        Self::RS256,
        Self::RS384,
        Self::RS512,
        Self::PS256,
        Self::PS384,
        Self::PS512,
        Self::ES256,
        Self::ES384,
        Self::ES512,
        Self::EdDSA,
    ];

    /// RFC 9864's name for EdDSA. It is read and never written, since many verifiers do not know it.
    pub(crate) const ED25519: &str = "Ed25519";

    /// The name used in a token's `alg` header.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::RS256 => "RS256",
            Self::RS384 => "RS384",
            Self::RS512 => "RS512",
            Self::PS256 => "PS256",
            Self::PS384 => "PS384",
            Self::PS512 => "PS512",
            Self::ES256 => "ES256",
            Self::ES384 => "ES384",
            Self::ES512 => "ES512",
            Self::EdDSA => "EdDSA",
        }
    }

    /// The inverse of [`Self::name`]. Names are case-sensitive (RFC 7515, section 4.1.1).
    pub(crate) fn from_name(name: &str) -> Option<Self> {
        let usual = Self::ALL.into_iter().find(|algorithm| algorithm.name() == name);
        usual.or((name == Self::ED25519).then_some(Self::EdDSA))
    }

    pub(crate) fn is_rsa(self) -> bool {
        !matches!(self, Self::ES256 | Self::ES384 | Self::ES512 | Self::EdDSA)
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What to generate: an algorithm and, for RSA, a size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct KeyKind {
    pub algorithm: Algorithm,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rsa_bits: Option<u32>,
}

impl KeyKind {
    /// Drops `rsa_bits` where it means nothing, so that changing it does not rotate an EC key.
    pub fn new(algorithm: Algorithm, rsa_bits: u32) -> Self {
        Self { algorithm, rsa_bits: algorithm.is_rsa().then_some(rsa_bits) }
    }
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.rsa_bits {
            Some(bits) => write!(f, "{} with {bits} bits", self.algorithm),
            None => self.algorithm.fmt(f),
        }
    }
}
