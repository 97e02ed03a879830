//! From a token to its caller.

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use super::claims::Rules;
use super::live_keys::LiveKeys;
use super::token::Token;
use super::web::Carrier;
use super::{Builder, Caller, Error, KeySource, TokenError};

/// Verifies tokens. Clones share their keys, which stay current until the last clone is dropped.
#[derive(Clone)]
pub struct Verifier {
    pub(super) keys: Arc<LiveKeys>,
    pub(super) rules: Arc<Rules>,
    pub(super) carrier: Carrier,
}

impl Verifier {
    /// Starts from the defaults. [`Builder::from_env`] starts from MicroProfile's settings.
    pub fn builder(keys: KeySource) -> Builder {
        Builder::new(keys)
    }

    /// Checks a token's signature and claims.
    ///
    /// This works from memory, and waits only if the token's key is unknown: the source is then
    /// read again, at a bounded rate.
    pub async fn verify(&self, token: &str) -> Result<Caller, TokenError> {
        let token = Token::parse(token)?;
        let keys = self.keys.current();
        if let Err(fault) = keys.check_signature(&token) {
            if !keys.knows(&token) {
                self.keys.refresh_after_miss().await;
            }
            let newer = self.keys.current();
            if Arc::ptr_eq(&keys, &newer) {
                return Err(fault.into());
            }
            newer.check_signature(&token)?;
        }
        self.judge_claims(&token)
    }

    /// Reads the source now. If it cannot be read, the last good keys stay in use.
    pub async fn refresh(&self) -> Result<(), Error> {
        self.keys.refresh().await
    }

    /// For a command that has just read its keys, perhaps from a pipe.
    #[cfg(feature = "operator")]
    pub(crate) fn verify_without_refresh(&self, token: &str) -> Result<Caller, TokenError> {
        let token = Token::parse(token)?;
        self.keys.current().check_signature(&token)?;
        self.judge_claims(&token)
    }

    /// The `maxTokenLifetime` in seconds, if the keys are from a server of Keywheel's.
    #[cfg(feature = "operator")]
    pub(crate) fn max_token_lifetime(&self) -> Option<u64> {
        self.keys.current().max_token_lifetime
    }

    fn judge_claims(&self, signed: &Token) -> Result<Caller, TokenError> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Ok(self.rules.judge(signed.payload()?, now)?)
    }
}

impl fmt::Debug for Verifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kids = self.keys.current().kids();
        f.debug_struct("Verifier").field("kids", &kids).field("rules", &self.rules).finish()
    }
}
