//! A `client_assertion` (RFC 7523, section 3): a client's own JWT, or its ServiceAccount's.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::refusal::{Reason, Refusal};
use crate::issuers::{Accounts, Endpoint, IssuerUrl};
use crate::keys::{Algorithm, jwks};
use crate::server::processor::Weight;
use crate::verify::token::{Token, object};

/// How far ahead the `exp` of a client's own assertion may be, in seconds.
const LONGEST_LIFE: f64 = 300.0;
/// How far ahead of ours a client's clock may be, in seconds.
const CLOCK_SKEW: f64 = 60.0;

/// Parsed, and not yet believed.
pub struct Assertion {
    pub claims: Claims,
    pub signature: Signature,
}

#[derive(Deserialize)]
pub struct Claims {
    pub sub: String,
    pub exp: f64,
    iss: String,
    /// Not yet read, since a list may be long.
    aud: Box<RawValue>,
    nbf: Option<f64>,
    jti: Option<String>,
}

pub struct Signature {
    algorithm: Algorithm,
    pub kid: Option<String>,
    signed: Vec<u8>,
    bytes: Vec<u8>,
}

impl Assertion {
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let token = Token::parse(text).map_err(|fault| bad(fault.to_string()))?;
        let payload = token.payload().map_err(|fault| bad(fault.to_string()))?;
        let claims = object("payload", &payload)
            .map_err(|_| bad("it needs the claims iss, sub, aud and exp, of the right types"))?;
        let Token { algorithm, kid, signed, signature: bytes, .. } = token;
        Ok(Self { claims, signature: Signature { algorithm, kid, signed: signed.to_vec(), bytes } })
    }
}

impl Claims {
    /// Checks the claims of a ServiceAccount's token, so that an obvious mistake costs no review.
    pub fn check_account(
        &self,
        accounts: &Accounts,
        issuer: &IssuerUrl,
        now: f64,
    ) -> Result<(), Refusal> {
        if !accounts.include(&self.sub) {
            return Err(bad(format!("it is not a token of {accounts}")));
        }
        self.check_common(issuer, &[], now)
    }

    /// Checks the claims of a client's own assertion, and returns its `jti`.
    pub fn check_own(&self, client: &str, issuer: &IssuerUrl, now: f64) -> Result<&str, Refusal> {
        if self.iss != client || self.sub != client {
            return Err(bad("its iss and sub must both be the client's id"));
        }
        // Spring's client names the token endpoint, as RFC 7523 first allowed.
        self.check_common(issuer, &[&issuer.endpoint(Endpoint::Token)], now)?;
        if self.exp > now + LONGEST_LIFE + CLOCK_SKEW {
            return Err(bad(format!("it lives too long: its exp must be within {LONGEST_LIFE} s")));
        }
        self.jti.as_deref().filter(|jti| !jti.is_empty()).ok_or_else(|| bad("it has no jti"))
    }

    fn check_common(&self, issuer: &IssuerUrl, aliases: &[&str], now: f64) -> Result<(), Refusal> {
        // Any second audience could present it here as its own.
        let only = serde_json::from_str::<String>(self.aud.get())
            .or_else(|_| serde_json::from_str(self.aud.get()).map(|[only]: [String; 1]| only));
        if !only.is_ok_and(|only| only == issuer.as_str() || aliases.contains(&only.as_str())) {
            return Err(bad(format!("its one audience must be {issuer}")));
        }
        if self.exp <= now {
            return Err(bad("it has expired"));
        }
        if self.nbf.is_some_and(|start| start > now + CLOCK_SKEW) {
            return Err(bad("it is not yet valid"));
        }
        Ok(())
    }
}

impl Signature {
    /// Whether it names one of these keys.
    pub fn names_one_of(&self, keys: &[jwks::Parsed]) -> bool {
        self.kid.is_some() && keys.iter().any(|key| key.kid == self.kid)
    }

    pub fn is_by_one_of(&self, keys: &[jwks::Parsed]) -> bool {
        self.candidates(keys).any(|it| it.key.verify(self.algorithm, &self.signed, &self.bytes))
    }

    /// What [`Self::is_by_one_of`] may cost.
    pub fn weight(&self, keys: &[jwks::Parsed]) -> Weight {
        if self.candidates(keys).count() > 2 { Weight::Heavy } else { Weight::Medium }
    }

    /// A `kid` or an `alg` narrows the choice of key only where both sides give one.
    fn candidates<'a>(&self, keys: &'a [jwks::Parsed]) -> impl Iterator<Item = &'a jwks::Parsed> {
        keys.iter().filter(|key| {
            key.kid.as_ref().zip(self.kid.as_ref()).is_none_or(|(its, named)| its == named)
                && key.algorithm.is_none_or(|algorithm| algorithm == self.algorithm)
        })
    }
}

pub fn bad(cause: impl std::fmt::Display) -> Refusal {
    Reason::BadAssertion.because(format!("the client_assertion is refused: {cause}"))
}
