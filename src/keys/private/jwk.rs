//! Private keys as JWKs.

use std::collections::BTreeMap;

use aws_lc_rs::encoding::{AsBigEndian, EcPrivateKeyBin};
use pkcs8::PrivateKeyInfoRef;
use pkcs8::der::Decode;
use rsa::BoxedUint;
use rsa::pkcs1::{EncodeRsaPrivateKey, RsaPrivateKeyRef};
use serde::Serialize;
use zeroize::Zeroizing;

use super::PrivateKey;
use crate::keys::encoding::{self, base64url};
use crate::keys::jwk::{Jwk, number};
use crate::keys::pair::{DAMAGED, Pair};
use crate::keys::{Algorithm, KeyError};

type Members = BTreeMap<&'static str, Zeroizing<String>>;

/// A private key, and what its JWK says about it.
#[derive(Debug)]
pub struct PrivateJwk {
    pub key: PrivateKey,
    pub kid: Option<String>,
    pub algorithm: Option<Algorithm>,
}

impl PrivateKey {
    /// Reads one private JWK.
    pub fn from_jwk(file: &[u8]) -> Result<PrivateJwk, KeyError> {
        let jwk: Jwk = serde_json::from_str(&encoding::text(file)?)?;
        let key = Self::from_members(&jwk)?;
        Ok(PrivateJwk { key, algorithm: jwk.algorithm()?, kid: jwk.kid })
    }

    pub(in crate::keys) fn from_members(jwk: &Jwk) -> Result<Self, KeyError> {
        let public = jwk.public_key()?;
        public.check_strength()?;
        let pair = match public.curve() {
            Some(_) => Pair::from_jwk(jwk)?,
            None => rsa_pair(jwk)?,
        };
        Self::from_pair(&pair)
    }

    /// All that a signer needs in one file, so that it never pairs a key with another's `kid`.
    /// `max_token_lifetime` is in seconds.
    pub fn to_signer_jwk(
        &self,
        kid: &str,
        algorithm: Algorithm,
        max_token_lifetime: Option<u64>,
    ) -> Result<Zeroizing<String>, KeyError> {
        #[derive(Serialize)]
        struct File {
            #[serde(flatten)]
            members: Members,
            #[serde(skip_serializing_if = "Option::is_none")]
            max_token_lifetime: Option<u64>,
        }
        self.public.check_suits(algorithm)?;
        let labels = [("kid", kid), ("alg", algorithm.name()), ("use", "sig")];
        let mut members = self.private_members().ok_or(KeyError::Failed("encode the key"))?;
        members.extend(labels.map(|(name, value)| (name, value.to_owned().into())));
        members.extend(self.public.jwk_members().into_iter().map(|(name, n)| (name, n.into())));
        Ok(serde_json::to_string(&File { members, max_token_lifetime })?.into())
    }

    fn private_members(&self) -> Option<Members> {
        let member = |name, number: &[u8]| (name, base64url(number).into());
        Some(match Pair::from_der(&self.pkcs8).ok()? {
            Pair::Rsa(_) => {
                let info = PrivateKeyInfoRef::from_der(&self.pkcs8).ok()?;
                let key = RsaPrivateKeyRef::from_der(info.private_key.as_bytes()).ok()?;
                Members::from([
                    member("d", key.private_exponent.as_bytes()),
                    member("p", key.prime1.as_bytes()),
                    member("q", key.prime2.as_bytes()),
                    member("dp", key.exponent1.as_bytes()),
                    member("dq", key.exponent2.as_bytes()),
                    member("qi", key.coefficient.as_bytes()),
                ])
            }
            Pair::Ecdsa(_, pair) => {
                let scalar: EcPrivateKeyBin = pair.private_key().as_be_bytes().ok()?;
                [member("d", scalar.as_ref())].into()
            }
            Pair::Ed25519(pair) => {
                [member("d", pair.seed().ok()?.as_be_bytes().ok()?.as_ref())].into()
            }
        })
    }
}

/// Only `d` is required of a JWK. The `rsa` crate works out the rest, which signing needs.
fn rsa_pair(jwk: &Jwk) -> Result<Pair, KeyError> {
    if jwk.has_more_primes() {
        return Err(KeyError::MultiPrime);
    }
    let (n, e) = jwk.rsa_numbers()?;
    let bits = u32::try_from(n.len() * 8).map_err(|_| DAMAGED)?;
    let integer = |bytes: &[u8]| match bytes {
        // The crate panics on a `d` of zero.
        [] => Err(DAMAGED),
        _ => BoxedUint::from_be_slice(bytes, bits).map_err(|_| DAMAGED),
    };
    let primes = match jwk.p {
        Some(_) => vec![integer(&number("p", &jwk.p)?)?, integer(&number("q", &jwk.q)?)?],
        None => Vec::new(),
    };
    let d = integer(&number("d", &jwk.d)?)?;
    let key = rsa::PrivateKey::from_components(integer(&n)?, integer(&e)?, d, primes);
    Pair::from_der(key.map_err(|_| DAMAGED)?.to_pkcs1_der().map_err(|_| DAMAGED)?.as_bytes())
}
