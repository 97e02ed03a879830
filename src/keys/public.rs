//! Public keys.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{self, ParsedPublicKey, VerificationAlgorithm};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use x509_parser::oid_registry::{OID_PKCS1_RSAENCRYPTION, OID_PKCS1_RSASSAPSS};
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo};

use super::curve::Curve;
use super::encoding::{self, base64url};
use super::{Algorithm, KeyError};

/// The RSA sizes that sign. RFC 7518 sets the floor.
pub const RSA_BITS: RangeInclusive<u32> = 2048..=8192;

/// SEC1's mark on a point that has both coordinates.
pub const UNCOMPRESSED: u8 = 4;

const DAMAGED: KeyError = KeyError::Damaged("public key");

/// A valid public key. Two encodings of one key compare equal.
#[derive(Clone, PartialEq, Eq)]
pub struct PublicKey {
    spki: Vec<u8>,
    numbers: Numbers,
}

#[derive(Clone, PartialEq, Eq)]
enum Numbers {
    Rsa { n: Vec<u8>, e: Vec<u8> },
    Point { curve: Curve, point: Vec<u8> },
}

impl PublicKey {
    /// Reads a SubjectPublicKeyInfo.
    pub fn from_spki_der(der: &[u8]) -> Result<Self, KeyError> {
        let (rest, info) = SubjectPublicKeyInfo::from_der(der).map_err(|_| DAMAGED)?;
        // Stray characters in its base64 would otherwise give another key, and push the true one's end out.
        if !rest.iter().all(|byte| byte.is_ascii_whitespace() || *byte == 0) {
            return Err(DAMAGED);
        }
        let key = &info.subject_public_key.data;
        if [OID_PKCS1_RSAENCRYPTION, OID_PKCS1_RSASSAPSS].contains(&info.algorithm.algorithm) {
            return Self::from_pkcs1_der(key);
        }
        let fits = |curve: &Curve| ParsedPublicKey::new(scheme(curve.algorithm()), der).is_ok();
        Self::from_point(Curve::ALL.into_iter().find(fits).ok_or(KeyError::UnsupportedType)?, key)
    }

    /// Reads an RSAPublicKey.
    pub fn from_pkcs1_der(der: &[u8]) -> Result<Self, KeyError> {
        let key = aws_lc_rs::rsa::PublicKey::from_der(der).map_err(|_| DAMAGED)?;
        Self::from_rsa(
            key.modulus().big_endian_without_leading_zero(),
            key.exponent().big_endian_without_leading_zero(),
        )
    }

    /// Reads the 32 bytes of an Ed25519 key.
    pub fn from_ed25519(point: &[u8]) -> Result<Self, KeyError> {
        Self::from_point(Curve::Ed25519, point)
    }

    /// Reads the key that an X.509 certificate is for.
    pub fn from_certificate_der(der: &[u8]) -> Result<Self, KeyError> {
        let (_, certificate) = x509_parser::parse_x509_certificate(der)
            .map_err(|_| KeyError::Damaged("certificate"))?;
        Self::from_spki_der(certificate.public_key().raw)
    }

    /// `n` and `e` have no leading zeros.
    pub(super) fn from_rsa(n: &[u8], e: &[u8]) -> Result<Self, KeyError> {
        if bit_length(n) > *RSA_BITS.end() {
            return Err(KeyError::Oversized(bit_length(n)));
        }
        let spki = signature::RsaPublicKeyComponents { n, e }.as_der().map_err(|_| DAMAGED)?;
        Ok(Self { spki: spki.as_ref().into(), numbers: Numbers::Rsa { n: n.into(), e: e.into() } })
    }

    pub(super) fn from_point(curve: Curve, point: &[u8]) -> Result<Self, KeyError> {
        let parsed = ParsedPublicKey::new(scheme(curve.algorithm()), point).ok();
        // The library would also take an SPKI for the point.
        let is_point = match curve {
            Curve::Ed25519 => point.len() == curve.width(),
            _ => matches!(point.first(), Some(2..=UNCOMPRESSED)),
        };
        let spki = parsed.filter(|_| is_point).and_then(|key| key.as_der().ok()).ok_or(DAMAGED)?;
        // A compressed point comes back with both coordinates.
        let (_, info) = SubjectPublicKeyInfo::from_der(spki.as_ref()).map_err(|_| DAMAGED)?;
        let point = info.subject_public_key.data.to_vec();
        if curve != Curve::Ed25519 && point.first() != Some(&UNCOMPRESSED) {
            return Err(DAMAGED);
        }
        Ok(Self { spki: spki.as_ref().into(), numbers: Numbers::Point { curve, point } })
    }

    pub fn spki_der(&self) -> &[u8] {
        &self.spki
    }

    pub fn to_pem(&self) -> String {
        encoding::to_pem("PUBLIC KEY", &self.spki)
    }

    /// The RFC 7638 thumbprint, with SHA-256.
    pub fn thumbprint(&self) -> String {
        let canonical = serde_json::json!(self.jwk_members()).to_string();
        base64url(digest(&SHA256, canonical.as_bytes()))
    }

    /// The members that a JWK of this key must have, in the order that RFC 7638 hashes them.
    pub(super) fn jwk_members(&self) -> BTreeMap<&'static str, String> {
        match &self.numbers {
            Numbers::Rsa { n, e } => {
                [("kty", "RSA".into()), ("n", base64url(n)), ("e", base64url(e))].into()
            }
            Numbers::Point { curve: curve @ Curve::Ed25519, point } => {
                [("kty", "OKP".into()), ("crv", curve.name().into()), ("x", base64url(point))]
                    .into()
            }
            Numbers::Point { curve, point } => {
                let (x, y) = point[1..].split_at(curve.width());
                let (x, y) = (base64url(x), base64url(y));
                [("kty", "EC".into()), ("crv", curve.name().into()), ("x", x), ("y", y)].into()
            }
        }
    }

    /// `None` for RSA.
    pub(super) fn curve(&self) -> Option<Curve> {
        match self.numbers {
            Numbers::Rsa { .. } => None,
            Numbers::Point { curve, .. } => Some(curve),
        }
    }

    /// Whether the key is of the type that the algorithm needs, whatever its size.
    pub fn suits(&self, algorithm: Algorithm) -> bool {
        self.curve().map_or(algorithm.is_rsa(), |curve| curve.algorithm() == algorithm)
    }

    pub(super) fn check_suits(&self, algorithm: Algorithm) -> Result<(), KeyError> {
        let unsuited = KeyError::Unsuited { key: self.type_name(), algorithm };
        self.suits(algorithm).then_some(()).ok_or(unsuited)
    }

    /// `RSA`, or the curve's name.
    pub fn type_name(&self) -> &'static str {
        self.curve().map_or("RSA", Curve::name)
    }

    pub fn rsa_bits(&self) -> Option<u32> {
        match &self.numbers {
            Numbers::Rsa { n, .. } => Some(bit_length(n)),
            Numbers::Point { .. } => None,
        }
    }

    /// Fails for an RSA key that is too small to sign.
    pub fn check_strength(&self) -> Result<(), KeyError> {
        match self.rsa_bits() {
            Some(bits) if bits < *RSA_BITS.start() => Err(KeyError::Weak(bits)),
            _ => Ok(()),
        }
    }

    /// Checks one signature. A weak key verifies nothing.
    pub fn verify(&self, algorithm: Algorithm, message: &[u8], signature: &[u8]) -> bool {
        self.check_strength().is_ok()
            && self.prepare(algorithm).is_some_and(|key| key.verify_sig(message, signature).is_ok())
    }

    /// Parses the key once for many signatures. It is for the caller to refuse a weak key: from
    /// 1024 bits, one works with RS256 and RS512.
    pub fn prepare(&self, algorithm: Algorithm) -> Option<ParsedPublicKey> {
        self.check_suits(algorithm).ok()?;
        let scheme = match (self.check_strength(), algorithm) {
            (Ok(()), _) => scheme(algorithm),
            (Err(KeyError::Weak(1024..)), Algorithm::RS256) => {
                &signature::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY
            }
            (Err(KeyError::Weak(1024..)), Algorithm::RS512) => {
                &signature::RSA_PKCS1_1024_8192_SHA512_FOR_LEGACY_USE_ONLY
            }
            (Err(_), _) => return None,
        };
        ParsedPublicKey::new(scheme, &self.spki).ok()
    }
}

fn scheme(algorithm: Algorithm) -> &'static dyn VerificationAlgorithm {
    match algorithm {
        Algorithm::RS256 => &signature::RSA_PKCS1_2048_8192_SHA256,
        Algorithm::RS384 => &signature::RSA_PKCS1_2048_8192_SHA384,
        Algorithm::RS512 => &signature::RSA_PKCS1_2048_8192_SHA512,
        Algorithm::PS256 => &signature::RSA_PSS_2048_8192_SHA256,
        Algorithm::PS384 => &signature::RSA_PSS_2048_8192_SHA384,
        Algorithm::PS512 => &signature::RSA_PSS_2048_8192_SHA512,
        Algorithm::ES256 => &signature::ECDSA_P256_SHA256_FIXED,
        Algorithm::ES384 => &signature::ECDSA_P384_SHA384_FIXED,
        Algorithm::ES512 => &signature::ECDSA_P521_SHA512_FIXED,
        Algorithm::EdDSA => &signature::ED25519,
    }
}

fn bit_length(number: &[u8]) -> u32 {
    let unused = number.first().map_or(0, |byte| byte.leading_zeros());
    u32::try_from(number.len() * 8).map_or(u32::MAX, |bits| bits - unused)
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({} {})", self.type_name(), self.thumbprint())
    }
}

impl Serialize for PublicKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&encoding::base64(&self.spki))
    }
}

impl<'de> Deserialize<'de> for PublicKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        encoding::deserialize_base64(deserializer, Self::from_spki_der)
    }
}
