//! A private key as the cryptography library holds it.

use aws_lc_rs::error::Unspecified;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPairComponents, PublicKeyComponents};
use aws_lc_rs::signature::{
    self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, RsaEncoding, RsaKeyPair,
};

use super::curve::Curve;
use super::jwk::{Jwk, full_width, number};
use super::{Algorithm, KeyError};

pub const DAMAGED: KeyError = KeyError::Damaged("private key");

pub enum Pair {
    Rsa(RsaKeyPair),
    Ecdsa(Curve, EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl Pair {
    /// Fails unless the private numbers are the public key's. An RSA key must have all of them.
    pub fn from_jwk(jwk: &Jwk) -> Result<Self, KeyError> {
        let public = jwk.public_key()?;
        public.check_strength()?;
        if let Some(curve) = public.curve() {
            return Self::from_scalar(curve, &full_width("d", &jwk.d, curve)?, &jwk.point()?.1);
        }
        let (n, e) = jwk.rsa_numbers()?;
        let components = KeyPairComponents {
            public_key: PublicKeyComponents { n, e },
            d: number("d", &jwk.d)?,
            p: number("p", &jwk.p)?,
            q: number("q", &jwk.q)?,
            dP: number("dp", &jwk.dp)?,
            dQ: number("dq", &jwk.dq)?,
            qInv: number("qi", &jwk.qi)?,
        };
        RsaKeyPair::from_components(&components).map(Self::Rsa).map_err(|_| DAMAGED)
    }

    fn from_scalar(curve: Curve, scalar: &[u8], point: &[u8]) -> Result<Self, KeyError> {
        let pair = match ecdsa(curve) {
            Some(scheme) => EcdsaKeyPair::from_private_key_and_public_key(scheme, scalar, point)
                .map(|pair| Self::Ecdsa(curve, pair)),
            None => Ed25519KeyPair::from_seed_and_public_key(scalar, point).map(Self::Ed25519),
        };
        pair.map_err(|_| DAMAGED)
    }

    /// A JWS signature. The algorithm must suit the key.
    pub fn sign(&self, algorithm: Algorithm, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let random = SystemRandom::new();
        let signature = match self {
            Self::Rsa(pair) => rsa_padding(algorithm).and_then(|padding| {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(padding, &random, message, &mut signature).map(|()| signature)
            }),
            Self::Ecdsa(_, pair) => pair.sign(&random, message).map(|made| made.as_ref().to_vec()),
            Self::Ed25519(pair) => pair.try_sign(message).map(|made| made.as_ref().to_vec()),
        };
        signature.map_err(|_| KeyError::Failed("sign"))
    }
}

pub fn ecdsa(curve: Curve) -> Option<&'static EcdsaSigningAlgorithm> {
    match curve {
        Curve::P256 => Some(&signature::ECDSA_P256_SHA256_FIXED_SIGNING),
        Curve::P384 => Some(&signature::ECDSA_P384_SHA384_FIXED_SIGNING),
        Curve::P521 => Some(&signature::ECDSA_P521_SHA512_FIXED_SIGNING),
        Curve::Ed25519 => None,
    }
}

fn rsa_padding(algorithm: Algorithm) -> Result<&'static dyn RsaEncoding, Unspecified> {
    match algorithm {
        Algorithm::RS256 => Ok(&signature::RSA_PKCS1_SHA256),
        Algorithm::RS384 => Ok(&signature::RSA_PKCS1_SHA384),
        Algorithm::RS512 => Ok(&signature::RSA_PKCS1_SHA512),
        Algorithm::PS256 => Ok(&signature::RSA_PSS_SHA256),
        Algorithm::PS384 => Ok(&signature::RSA_PSS_SHA384),
        Algorithm::PS512 => Ok(&signature::RSA_PSS_SHA512),
        _ => Err(Unspecified),
    }
}
