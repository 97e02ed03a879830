//! Making key pairs, and reading and writing them as DER.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{EcdsaKeyPair, Ed25519KeyPair, KeyPair, RsaKeyPair};
use pkcs8::PrivateKeyInfoRef;
use pkcs8::der::Decode;
use pkcs8::der::asn1::AnyRef;
use pkcs8::der::{Tag, Tagged};
use rsa::pkcs1::RsaPrivateKeyRef;

use crate::keys::curve::Curve;
use crate::keys::encoding::Bytes;
use crate::keys::pair::{DAMAGED, Pair, ecdsa};
use crate::keys::{KeyError, KeyKind, PublicKey};

impl Pair {
    pub fn generate(kind: KeyKind) -> Result<Self, KeyError> {
        let curve = Curve::ALL.into_iter().find(|curve| curve.algorithm() == kind.algorithm);
        let rsa = |size| RsaKeyPair::generate(size).map(Self::Rsa);
        let pair = match (curve, kind.rsa_bits) {
            (Some(curve), _) => match ecdsa(curve) {
                Some(scheme) => EcdsaKeyPair::generate(scheme).map(|pair| Self::Ecdsa(curve, pair)),
                None => Ed25519KeyPair::generate().map(Self::Ed25519),
            },
            (None, None | Some(2048)) => rsa(KeySize::Rsa2048),
            (None, Some(3072)) => rsa(KeySize::Rsa3072),
            (None, Some(4096)) => rsa(KeySize::Rsa4096),
            (None, Some(_)) => Err(Unspecified),
        };
        pair.map_err(|_| KeyError::Failed("generate a key of this size"))
    }

    pub fn from_der(der: &[u8]) -> Result<Self, KeyError> {
        // Unwrapped here, since a key marked as for RSASSA-PSS is otherwise refused.
        let inner =
            PrivateKeyInfoRef::from_der(der).map_or(der, |info| info.private_key.as_bytes());
        if let Ok(key) = RsaPrivateKeyRef::from_der(inner) {
            if key.other_prime_infos.is_some() {
                return Err(KeyError::MultiPrime);
            }
            PublicKey::from_rsa(key.modulus.as_bytes(), key.public_exponent.as_bytes())?
                .check_strength()?;
            return RsaKeyPair::from_der(inner).map(Self::Rsa).map_err(|_| DAMAGED);
        }
        let on_curve = |curve| match ecdsa(curve) {
            Some(scheme) => {
                Some(Self::Ecdsa(curve, EcdsaKeyPair::from_private_key_der(scheme, der).ok()?))
            }
            None => Ed25519KeyPair::from_pkcs8(der).map(Self::Ed25519).ok(),
        };
        let failure = || if is_private_key(der) { KeyError::UnsupportedType } else { DAMAGED };
        Curve::ALL.into_iter().find_map(on_curve).ok_or_else(failure)
    }

    /// Version 1, the only one that every library reads.
    pub fn to_pkcs8(&self) -> Result<Bytes, KeyError> {
        let der = match self {
            Self::Rsa(pair) => pair.as_der().map(|der| der.as_ref().to_vec()),
            Self::Ecdsa(_, pair) => pair.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
            Self::Ed25519(pair) => pair.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
        };
        der.map(Bytes::new).map_err(|_| KeyError::Failed("encode the key"))
    }

    pub fn public_key(&self) -> Result<PublicKey, KeyError> {
        match self {
            Self::Rsa(pair) => PublicKey::from_pkcs1_der(pair.public_key().as_ref()),
            Self::Ecdsa(curve, pair) => PublicKey::from_point(*curve, pair.public_key().as_ref()),
            Self::Ed25519(pair) => {
                PublicKey::from_point(Curve::Ed25519, pair.public_key().as_ref())
            }
        }
    }
}

/// Every private key's DER, of whatever type, is a sequence that starts with a version.
pub fn is_private_key(der: &[u8]) -> bool {
    Vec::<AnyRef>::from_der(der)
        .is_ok_and(|fields| fields.len() > 2 && fields[0].tag() == Tag::Integer)
}
