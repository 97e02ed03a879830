//! When a token starts, and the cap on its lifetime, which keeps it from outliving its key.

use serde::Deserialize;

use super::{KeyError, encoding};

/// PyJWT refuses an `iat` that is ahead of its own clock by any amount.
const BACKDATE_SECONDS: u64 = 5;

/// The two places that state `maxTokenLifetime`. They differ after it is changed, and the lower counts.
#[derive(Clone, Copy)]
pub struct LifetimeLimits<D> {
    /// The spec's value, which the source key set repeats. A lowered value shows here at once.
    pub spec: Option<D>,
    /// The signer Secret's value. A raised one shows here only once the keyring has recorded it.
    pub signer: Option<D>,
}

impl<D: Ord> LifetimeLimits<D> {
    pub fn cap(self, wanted: D) -> D {
        [self.spec, self.signer].into_iter().flatten().fold(wanted, Ord::min)
    }
}

impl LifetimeLimits<u64> {
    /// What a signer Secret's `key.jwk` states, in seconds. A mount shows no annotations.
    pub fn from_jwk(file: &[u8]) -> Result<Self, KeyError> {
        #[derive(Deserialize)]
        struct Stated {
            max_token_lifetime: Option<u64>,
        }
        let stated: Stated = serde_json::from_str(&encoding::text(file)?)?;
        Ok(Self { spec: None, signer: stated.max_token_lifetime })
    }
}

/// A token's `iat`. A short token is backdated less, since some verifiers limit `exp` - `iat`.
pub fn issued_at(now: u64, exp: u64) -> u64 {
    now.saturating_sub(BACKDATE_SECONDS.min(exp.saturating_sub(now).div_ceil(10)))
}

/// Whether a token was signed to live a second or more longer than `limit`. One without `iat` counts from now.
pub fn lives_longer(issued: Option<f64>, exp: f64, now: f64, limit: u64) -> bool {
    let signed = issued.map_or(now, |issued| now.min(issued + BACKDATE_SECONDS as f64));
    (exp - signed) as u64 > limit
}
