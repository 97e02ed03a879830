//! Signing tokens.

use std::fmt;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64URL;
use serde::Serialize;

use super::jwk::Jwk;
use super::pair::Pair;
use super::{Algorithm, KeyError, encoding};

const USUAL_TYPE: &str = "JWT";
/// In bytes: that of ES512.
const LONGEST_EC_SIGNATURE: usize = 132;

/// A key that is parsed once and signs many tokens, from any thread.
pub struct Signer {
    pair: Pair,
    kid: String,
    algorithm: Algorithm,
    /// Encoded, for the `typ` that most tokens have.
    usual_header: String,
}

#[derive(Serialize)]
struct Header<'a> {
    alg: Algorithm,
    kid: &'a str,
    typ: &'a str,
}

impl Header<'_> {
    fn encode(&self) -> Result<String, KeyError> {
        Ok(BASE64URL.encode(serde_json::to_vec(self)?))
    }
}

/// What a token's signature covers, for a key that is not at hand.
pub fn signing_input(
    alg: Algorithm,
    kid: &str,
    typ: &str,
    claims_json: &[u8],
) -> Result<String, KeyError> {
    let mut input = Header { alg, kid, typ }.encode()? + ".";
    BASE64URL.encode_string(claims_json, &mut input);
    Ok(input)
}

impl Signer {
    /// Reads a signer Secret's `key.jwk`.
    pub fn from_jwk(file: &[u8]) -> Result<Self, KeyError> {
        let jwk: Jwk = serde_json::from_str(&encoding::text(file)?)?;
        let pair = Pair::from_jwk(&jwk)?;
        let kid = jwk.kid.as_ref().ok_or(KeyError::Missing("`kid`"))?;
        let algorithm = jwk.algorithm()?.ok_or(KeyError::Missing("`alg`"))?;
        jwk.public_key()?.check_suits(algorithm)?;
        let usual_header = Header { alg: algorithm, kid, typ: USUAL_TYPE }.encode()?;
        Ok(Self { pair, kid: kid.into(), algorithm, usual_header })
    }

    pub fn kid(&self) -> &str {
        &self.kid
    }

    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// `None` unless it is an RSA key.
    pub fn rsa_bits(&self) -> Option<usize> {
        let Pair::Rsa(pair) = &self.pair else { return None };
        Some(8 * pair.public_modulus_len())
    }

    /// A compact JWS of the claims, whose header has `alg`, `kid` and `typ`.
    pub fn sign_jwt(&self, typ: &str, claims_json: &[u8]) -> Result<String, KeyError> {
        let header = match typ {
            USUAL_TYPE => &self.usual_header,
            _ => &Header { alg: self.algorithm, kid: &self.kid, typ }.encode()?,
        };
        let signature_bytes = self.rsa_bits().map_or(LONGEST_EC_SIGNATURE, |bits| bits / 8);
        let mut token =
            String::with_capacity(header.len() + (claims_json.len() + signature_bytes) * 4 / 3 + 8);
        token.push_str(header);
        token.push('.');
        BASE64URL.encode_string(claims_json, &mut token);
        let signature = self.sign(token.as_bytes())?;
        token.push('.');
        BASE64URL.encode_string(signature, &mut token);
        Ok(token)
    }

    /// The JWS signature of any bytes.
    pub fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.pair.sign(self.algorithm, message)
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Signer({} {:?})", self.algorithm, self.kid)
    }
}
