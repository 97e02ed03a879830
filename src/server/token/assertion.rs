//! A `client_assertion` (RFC 7523, section 3): a client's own JWT, its ServiceAccount's, or another issuer's.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::refusal::{Reason, Refusal};
use crate::issuers::{Accounts, Endpoint, Federation, IssuerUrl};
use crate::keys::{Algorithm, PublicKey, jwks};
use crate::outputs::MirroredKeys;
use crate::server::processor::Weight;
use crate::verify::token::{Token, object};

/// For how long a client's own assertion works, in seconds: five minutes, and a minute for its clock.
const LONGEST_USE: f64 = 360.0;
/// From `iat` to `exp`, in seconds. It leaves room for the clients that set `iat` back by several minutes.
const LONGEST_REMEMBERED: f64 = 1200.0;
/// How long another issuer's token may live. It can be used again and again, and its issuer cannot take it back.
/// That is room for a token of a day whose `iat` is set back.
const LONGEST_FEDERATED_HOURS: f64 = 25.0;
/// How much of a claim is logged.
const MOST_LOGGED_BYTES: usize = 255;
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
    /// Not yet read, since a client's own assertion may have one of any type.
    iat: Option<Box<RawValue>>,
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
        self.check_common(issuer.as_str(), &[], now)
    }

    /// Checks the claims of a client's own assertion, and returns its `jti` and when it stops working.
    pub fn check_own(
        &self,
        client: &str,
        issuer: &IssuerUrl,
        called: Endpoint,
        now: f64,
    ) -> Result<(&str, f64), Refusal> {
        if self.iss != client || self.sub != client {
            return Err(bad("its iss and sub must both be the client's id"));
        }
        // Spring's client names the token endpoint, as RFC 7523 first allowed, and others the URL that they call.
        let [token, called] = [Endpoint::Token, called].map(|endpoint| issuer.endpoint(endpoint));
        self.check_common(issuer.as_str(), &[&token, &called], now)?;
        let end = self.end_of_use(now)?;
        let jti = self.jti.as_deref().filter(|jti| !jti.is_empty());
        Ok((jti.ok_or_else(|| bad("it has no jti"))?, end))
    }

    /// An assertion works just before its `exp`, and also just after its `iat`, since Authlib's live for an hour
    /// and MSAL's for ten minutes. One that lives very long works only at first, so that its `jti` can be forgotten.
    fn end_of_use(&self, now: f64) -> Result<f64, Refusal> {
        // Go writes a time that is not set as 0.
        let issued = self.issued().and_then(Result::ok).filter(|issued| *issued > 0.0);
        let is_remembered = issued.is_none_or(|issued| self.exp - issued <= LONGEST_REMEMBERED);
        if is_remembered && self.exp <= now + LONGEST_USE {
            return Ok(self.exp);
        }
        match issued {
            None => Err(bad(format!(
                "it lives too long: give it an iat, or an exp within {LONGEST_USE} s"
            ))),
            Some(issued) if issued > now + CLOCK_SKEW => Err(bad("its iat is in the future")),
            Some(issued) if issued + LONGEST_USE <= now => Err(bad(format!(
                "its iat is over {LONGEST_USE} s ago: sign a new one for each request"
            ))),
            Some(issued) => Ok(if is_remembered { self.exp } else { issued + LONGEST_USE }),
        }
    }

    fn issued(&self) -> Option<serde_json::Result<f64>> {
        self.iat.as_ref().map(|iat| serde_json::from_str(iat.get()))
    }

    /// Checks the claims of a token that is said to be signed by one of `keys`.
    pub fn check_federated(
        &self,
        Federation { mirror, subject, audience }: &Federation,
        keys: &MirroredKeys,
        issuer: &IssuerUrl,
        now: f64,
    ) -> Result<(), Refusal> {
        if !self.is_from(keys) {
            let iss = loggable(&self.iss);
            return Err(bad(format!("its iss {iss:?} is not the issuer of KeyMirror {mirror}")));
        }
        if self.sub != *subject {
            return Err(bad(format!(
                "its sub is {:?}, and must be {subject:?}",
                loggable(&self.sub)
            )));
        }
        self.check_common(audience.as_deref().unwrap_or(issuer.as_str()), &[], now)?;
        let issued =
            self.issued().unwrap_or(Ok(now)).map_err(|_| bad("its iat is not a number"))?;
        if issued > now + CLOCK_SKEW || issued > self.exp {
            return Err(bad("its iat is in the future"));
        }
        if self.exp - issued > LONGEST_FEDERATED_HOURS * 3600.0 {
            return Err(bad(format!(
                "it lives too long: ask its issuer for one of at most {LONGEST_FEDERATED_HOURS} hours"
            )));
        }
        Ok(())
    }

    /// Whether its `iss` is that of these keys.
    pub fn is_from(&self, keys: &MirroredKeys) -> bool {
        keys.issuer.as_ref() == Some(&self.iss)
    }

    fn check_common(&self, audience: &str, aliases: &[&str], now: f64) -> Result<(), Refusal> {
        // Any second audience could present it here as its own.
        let only = serde_json::from_str::<String>(self.aud.get())
            .or_else(|_| serde_json::from_str(self.aud.get()).map(|[only]: [String; 1]| only));
        if !only.is_ok_and(|only| only == audience || aliases.contains(&only.as_str())) {
            return Err(bad(format!("its one audience must be {audience}")));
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
        self.candidates(keys).any(|it| self.is_by(&it.key))
    }

    pub fn is_by(&self, key: &PublicKey) -> bool {
        key.verify(self.algorithm, &self.signed, &self.bytes)
    }

    /// What [`Self::is_by_one_of`] may cost.
    pub fn weight(&self, keys: &[jwks::Parsed]) -> Weight {
        Weight::of_checking(self.candidates(keys).count())
    }

    /// A `kid` or an `alg` narrows the choice of key only where both sides give one.
    pub fn candidates<'a>(
        &self,
        keys: &'a [jwks::Parsed],
    ) -> impl Iterator<Item = &'a jwks::Parsed> {
        keys.iter().filter(|key| {
            key.kid
                .as_ref()
                .zip(self.kid.as_ref())
                .is_none_or(|(its, named)| its.is_empty() || its == named)
                && key.algorithm.is_none_or(|algorithm| algorithm == self.algorithm)
        })
    }
}

/// The start of a claim, which may be long.
pub fn loggable(claim: &str) -> &str {
    &claim[..claim.floor_char_boundary(MOST_LOGGED_BYTES)]
}

pub fn bad(cause: impl std::fmt::Display) -> Refusal {
    Reason::BadAssertion.because(format!("the client_assertion is refused: {cause}"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_assertion_works_at_no_time_after_its_jti_may_be_forgotten() {
        for (life, kept) in
            [(60, 60), (360, 360), (600, 600), (1200, 1200), (1201, 360), (3600, 360)]
        {
            let claims =
                json!({"iss": "a", "sub": "a", "aud": "b", "iat": 1000, "exp": 1000 + life});
            let claims: Claims = serde_json::from_str(&claims.to_string()).unwrap();
            let remembered_until = claims.end_of_use(1000.0).unwrap();
            assert_eq!(remembered_until, f64::from(1000 + kept));
            let works = |now: &f64| *now < claims.exp && claims.end_of_use(*now).is_ok();
            assert_eq!((1000..5000).map(f64::from).rfind(works), Some(remembered_until - 1.0));
        }
    }
}
