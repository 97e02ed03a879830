//! A self-signed certificate for a key whose private half is not at hand.

use jiff::Timestamp;
use pkcs8::der::asn1::{Any, BitStringRef, UintRef};
use pkcs8::der::{Decode, Encode};
use rcgen::{PublicKeyData, SignatureAlgorithm, SigningKey, SubjectPublicKeyInfo};

use super::Chain;
use super::issue::{Attempt, FAILED, SELF_SIGNED_LIFE, leaf};
use crate::keys::curve::Curve;
use crate::keys::{Algorithm, KeyError, PublicKey};

/// It lacks only the signature of `message`.
pub struct UnsignedCertificate {
    pub algorithm: Algorithm,
    pub message: Vec<u8>,
    identifier: Any,
}

/// `rcgen` cannot wait for a signature, so it is given an empty one.
struct Blank(SubjectPublicKeyInfo, &'static SignatureAlgorithm);

impl UnsignedCertificate {
    pub fn new(key: &PublicKey, common_name: &str, now: Timestamp) -> Result<Self, KeyError> {
        let scheme = match key.curve() {
            None => &rcgen::PKCS_RSA_SHA256,
            Some(Curve::P256) => &rcgen::PKCS_ECDSA_P256_SHA256,
            Some(Curve::P384) => &rcgen::PKCS_ECDSA_P384_SHA384,
            Some(Curve::P521) => &rcgen::PKCS_ECDSA_P521_SHA512,
            Some(Curve::Ed25519) => &rcgen::PKCS_ED25519,
        };
        let make = || -> Attempt<Self> {
            let params = leaf(common_name, now, now.checked_add(SELF_SIGNED_LIFE)?)?;
            let blank = Blank(SubjectPublicKeyInfo::from_der(key.spki_der())?, scheme);
            let parts = Vec::<Any>::from_der(params.self_signed(&blank)?.der())?;
            let [body, identifier, _] = <[Any; 3]>::try_from(parts).map_err(|_| FAILED)?;
            let algorithm = key.curve().map_or(Algorithm::RS256, Curve::algorithm);
            Ok(Self { algorithm, message: body.to_der()?, identifier })
        };
        make().map_err(|_| FAILED)
    }

    /// The signature is in the form that a JWS has.
    pub fn signed(self, signature: &[u8]) -> Result<Chain, KeyError> {
        let make = || -> Attempt<Vec<u8>> {
            let signature = match self.algorithm {
                Algorithm::ES256 | Algorithm::ES384 | Algorithm::ES512 => {
                    let (r, s) = signature.split_at(signature.len() / 2);
                    vec![UintRef::new(r)?, UintRef::new(s)?].to_der()?
                }
                _ => signature.to_vec(),
            };
            let signature = Any::encode_from(&BitStringRef::from_bytes(&signature)?)?;
            Ok(vec![Any::from_der(&self.message)?, self.identifier, signature].to_der()?)
        };
        Chain::new(vec![make().map_err(|_| FAILED)?])
    }
}

impl PublicKeyData for Blank {
    fn der_bytes(&self) -> &[u8] {
        self.0.der_bytes()
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.1
    }
}

impl SigningKey for Blank {
    fn sign(&self, _: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        Ok(Vec::new())
    }
}
