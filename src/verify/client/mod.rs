//! Getting tokens from an issuer, and keeping them.

mod grant;
mod signing;

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::OwnedMutexGuard;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::Error;
pub use grant::Credentials;
use grant::{Grant, Issued};
use signing::Signing;

/// The share of a token's life for which it is used before a new one is asked for.
const USED_LIFE: f64 = 0.8;
/// How long a failure stands for every caller, so that an issuer in trouble is not flooded.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Gets tokens by OAuth 2.0's client-credentials grant, knowing only the issuer's URL.
///
/// Keep one for each audience and set of scopes, in an `Arc` if tasks share it.
///
/// ```no_run
/// use keywheel::verify::{Credentials, TokenClient};
///
/// # async fn example() -> Result<(), keywheel::verify::Error> {
/// let account = Credentials::service_account("/var/run/secrets/tokens/keywheel");
/// let client = TokenClient::new("https://id.example.com", "billing", account).scope("wallet.read");
/// let authorization = format!("Bearer {}", client.token().await?);
/// # Ok(())
/// # }
/// ```
#[must_use]
pub struct TokenClient {
    grant: Grant,
    cache: Arc<Mutex<Cache>>,
    /// Held while the issuer is being asked.
    turn: Arc<tokio::sync::Mutex<()>>,
    signing: Signing,
}

#[derive(Default)]
struct Cache {
    token: Option<(Instant, Issued)>,
    failure: Option<(Instant, Error)>,
}

impl TokenClient {
    /// Sends nothing until a token is asked for.
    pub fn new(
        issuer: impl Into<String>,
        client_id: impl Into<String>,
        credentials: Credentials,
    ) -> Self {
        let grant = Grant::new(issuer.into(), client_id.into(), credentials);
        Self { grant, cache: Arc::default(), turn: Arc::default(), signing: Signing::default() }
    }

    /// Asks for this scope, and those from other calls. Default: all of the client's own.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.grant.scopes.push(scope.into());
        self
    }

    /// Asks for a token that is for this one of the client's audiences.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.grant.audience = Some(audience.into());
        self
    }

    /// Trusts the authorities in this file for HTTPS, in place of the system's.
    pub fn tls_ca_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.grant.client.ca_file = Some(path.into());
        self
    }

    /// A token that has not expired. Call this for every request.
    ///
    /// After four fifths of a token's life the next is fetched in the background, so a slow or absent
    /// issuer delays nobody while the token lasts. Callers that find none share one request.
    pub async fn token(&self) -> Result<String, Error> {
        let cached = self.cache.lock().token(1.0);
        if let Some(token) = cached {
            if let Ok(turn) = self.turn.clone().try_lock_owned()
                && self.cache.lock().answer().is_none()
            {
                self.renew(turn);
            }
            return Ok(token);
        }
        let turn = self.turn.clone().lock_owned().await;
        let answer = self.cache.lock().answer();
        match answer {
            Some(answer) => answer,
            None => self.renew(turn).await.map_err(Error::new)?,
        }
    }

    /// Drops a token that a service has refused with 401, as it will after a revocation. If a newer
    /// token has replaced it already, that one is kept.
    pub fn discard(&self, token: &str) {
        self.cache.lock().token.take_if(|(_, issued)| issued.token == token);
    }

    /// Has a Keywheel issuer sign `claims`, so that a login service needs no key. The client needs `sign`
    /// in its TokenIssuer.
    ///
    /// `claims` must serialize to a JSON object with a `sub`. If it has no `aud`, it gets the
    /// [audience](Self::audience), and never the [scopes](Self::scope). `lifetime` is cut to whole seconds,
    /// and to what the issuer allows. Each call sends one request, and nothing is cached or repeated.
    pub async fn sign(&self, claims: &impl Serialize, lifetime: Duration) -> Result<String, Error> {
        let Grant { client_id, issuer, .. } = &self.grant;
        let signed = self.signing.request(&self.grant, claims, lifetime).await;
        signed.map_err(|error| error.during(format!("cannot have {issuer} sign for {client_id}")))
    }

    /// In a task of its own, so that a caller who gives up does not cancel it for the others.
    fn renew(&self, turn: OwnedMutexGuard<()>) -> JoinHandle<Result<String, Error>> {
        let (grant, cache) = (self.grant.clone(), self.cache.clone());
        tokio::spawn(async move {
            let (_turn, asked) = (turn, Instant::now());
            let outcome = grant.request().await;
            cache.lock().record(asked, outcome)
        })
    }
}

impl Cache {
    /// The token, if less than this share of its life has passed.
    fn token(&self, share: f64) -> Option<String> {
        let (asked, issued) = self.token.as_ref()?;
        (asked.elapsed().as_secs_f64() < issued.seconds * share).then(|| issued.token.clone())
    }

    /// `None` if it is time to ask the issuer.
    fn answer(&self) -> Option<Result<String, Error>> {
        self.token(USED_LIFE).map(Ok).or_else(|| {
            let (when, error) = self.failure.as_ref()?;
            (when.elapsed() < RETRY_PAUSE).then(|| Err(error.clone()))
        })
    }

    fn record(&mut self, asked: Instant, outcome: Result<Issued, Error>) -> Result<String, Error> {
        self.failure = outcome.as_ref().err().map(|error| (Instant::now(), error.clone()));
        let issued = outcome.inspect_err(|error| tracing::warn!("{error}"))?;
        Ok(self.token.insert((asked, issued)).1.token.clone())
    }
}

impl fmt::Debug for TokenClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenClient").field("grant", &self.grant).finish_non_exhaustive()
    }
}
