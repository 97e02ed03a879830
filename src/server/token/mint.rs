//! Making a token, for `/token` and for `/sign`, with a key of either kind.

use std::sync::Arc;

use super::TokenEndpoint;
use super::refusal::{Reason, Refusal};
use crate::api::Duration;
use crate::backends::{BackendSigner, Signer};
use crate::issuers::{Client, Issuer};
use crate::server::processor::{Account, PLACES, Weight};
use crate::server::unix_now;

/// Times are in seconds.
struct ChosenKey {
    signer: Arc<Signer>,
    lifetime: u64,
    covered_until: u64,
}

pub struct Minted {
    pub token: String,
    pub expires_in: u64,
    signer: Arc<Signer>,
}

impl Minted {
    pub fn kid(&self) -> &str {
        self.signer.kid()
    }
}

impl TokenEndpoint {
    /// Makes every token. `claims` writes its JSON, given the time and its `exp`, and `longest` is the
    /// most seconds that the caller wants it to live.
    pub(super) async fn mint(
        &self,
        issuer: &Issuer,
        client: &Client,
        longest: Option<u64>,
        claims: impl FnOnce(u64, u64) -> serde_json::Result<Vec<u8>>,
    ) -> Result<Minted, Refusal> {
        let key = self.key(issuer, client, longest).await?;
        let (account, typ) = (Account::of_client(issuer, client), &client.token_type);
        let write_claims = || {
            let (now, exp) = self.validity(issuer, &key)?;
            let json = claims(now, exp).map_err(|error| no_key(issuer, &error.to_string()))?;
            Ok::<_, Refusal>((json, now, exp))
        };
        let (token, expires_in) = match &*key.signer {
            // Only when the turn has come, since the key may be revoked while the request waits for it.
            Signer::Here(signer) => {
                let sign = || {
                    let (json, now, exp) = write_claims()?;
                    let token = signer.sign_jwt(typ, &json);
                    Ok::<_, Refusal>((
                        token.map_err(|it| no_key(issuer, &it.to_string()))?,
                        exp - now,
                    ))
                };
                self.processor.run(account, Weight::of_signing(signer), sign).await??
            }
            Signer::InBackend(signer) => {
                let (json, _, exp) = write_claims()?;
                let token =
                    Box::pin(self.sign_in_backend(issuer, signer, account, typ, &json)).await?;
                // The key may have been revoked while the backend signed.
                let (now, _) = self.validity(issuer, &key)?;
                let too_late =
                    || Reason::BackendFailed.because("the token expired before it was signed");
                (token, exp.checked_sub(now).filter(|left| *left > 0).ok_or_else(too_late)?)
            }
        };
        Ok(Minted { token, expires_in, signer: key.signer })
    }

    /// It holds no turn of the processor while it waits. The backend has turns of its own, for the same accounts.
    async fn sign_in_backend(
        &self,
        issuer: &Issuer,
        signer: &BackendSigner,
        account: Account,
        typ: &str,
        json: &[u8],
    ) -> Result<String, Refusal> {
        if signer.waiting(account.into()) >= PLACES {
            return Err(Reason::Busy
                .because("too many requests of this client are waiting for the backend"));
        }
        let key = issuer.reservation.signing_key();
        let failed = |fault| Reason::BackendFailed.because(format!("SigningKey {key}: {fault}"));
        let signed = signer.sign_jwt(account.into(), typ, json).await.map_err(failed)?;
        let weight = Weight::of_verifying(signer.algorithm());
        self.processor.run(account, weight, || signer.verify(signed)).await?.map_err(failed)
    }

    async fn key(
        &self,
        issuer: &Issuer,
        client: &Client,
        longest: Option<u64>,
    ) -> Result<ChosenKey, Refusal> {
        let name = issuer.reservation.signing_key();
        let set = self.view.key_set(name).ok_or_else(|| no_key(issuer, "it has no key set"))?;
        let limits = client.token_lifetime.into_iter().chain(longest.map(Duration::from_secs));
        let wanted = limits.fold(issuer.token_lifetime, Ord::min);
        let (key, covered_until) =
            (self.view.signers.for_token(&issuer.signer_secret, &set, wanted).await)
                .ok_or_else(|| no_key(issuer, "it has no usable signer Secret"))?;
        let signer =
            key.signer(&self.backends, name).map_err(|fault| no_key(issuer, &fault.cause))?;
        Ok(ChosenKey { signer, lifetime: key.lifetime(&set, wanted).as_secs(), covered_until })
    }

    /// The time, and the latest `exp` that the key is sure to outlive.
    fn validity(&self, issuer: &Issuer, key: &ChosenKey) -> Result<(u64, u64), Refusal> {
        // A revocation reaches the set and the signer Secret one after the other.
        let set = self.view.key_set(issuer.reservation.signing_key());
        if !set.is_some_and(|set| set.holds(key.signer.kid())) {
            return Err(no_key(issuer, "its signer Secret holds a key that is not published"));
        }
        let now = unix_now().as_secs();
        let exp = key.covered_until.min(now + key.lifetime);
        if exp <= now {
            return Err(
                Reason::Stale.because("the key may have been retired since it was last seen")
            );
        }
        Ok((now, exp))
    }
}

fn no_key(issuer: &Issuer, cause: &str) -> Refusal {
    Reason::NoKey.because(format!("SigningKey {}: {cause}", issuer.reservation.signing_key()))
}
