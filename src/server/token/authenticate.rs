//! Which client a request is from, and whether it has proved it.

use std::time::Instant;

use itertools::{Either, Itertools as _};
use rustls::pki_types::UnixTime;
use tokio::time::sleep;

use super::assertion::{Assertion, bad, loggable};
use super::federated::Federated;
use super::refusal::{Reason, Refusal};
use super::request::{Proof, Spellings, TokenRequest};
use super::reviews::Question;
use super::{TokenEndpoint, unix_now};
use crate::api::ObjectKey;
use crate::issuers::{Client, Credential, Endpoint, Issuer, is_short};
use crate::server::peer::Peer;
use crate::server::processor::{Account, Weight};

/// Who has proved to be asking.
pub struct Caller<'a> {
    pub client: &'a Client,
    /// The ServiceAccount's user name, if the client is for every one of a namespace.
    pub account: Option<String>,
}

impl TokenEndpoint {
    /// A certificate counts only when the request has no other proof, since a mesh or a JVM may
    /// present one on every connection.
    pub(super) async fn authenticate<'a>(
        &self,
        issuer: &'a Issuer,
        request: &TokenRequest<'_>,
        peer: &Peer,
    ) -> Result<Caller<'a>, Refusal> {
        let named = request.client_id.as_ref().map(|id| find(issuer, id)).transpose()?;
        if let Proof::Assertion(text) = &request.proof {
            // Boxed, or a request with a secret would carry the state of a review too.
            let check = self.check_assertion(issuer, named, text.trim(), request.endpoint(), peer);
            return Box::pin(check).await;
        }
        let client = named.ok_or_else(|| Reason::NoCredentials.because("it names no client"))?;
        match (&client.credential, &request.proof) {
            (Credential::Secret(secret), Proof::Secret(offered)) => {
                self.check_secret(issuer, client, secret, offered, peer).await?;
            }
            (Credential::Certificate(rule), Proof::None) if !peer.certificates.is_empty() => {
                // The paths to try grow quickly with the length of the chain.
                let weight =
                    if peer.certificates.len() > 2 { Weight::Heavy } else { Weight::Medium };
                let check = || rule.check(&peer.certificates, UnixTime::now());
                let account = Account::of_stranger(issuer, client, peer);
                let checked = self.processor.run(account, weight, check).await?;
                checked.map_err(|cause| Reason::BadCertificate.because(cause))?;
            }
            _ => return Err(wrong_method(client)),
        }
        Ok(Caller { client, account: None })
    }

    async fn check_secret(
        &self,
        issuer: &Issuer,
        client: &Client,
        secret: &ObjectKey,
        offered: &Spellings<'_>,
        peer: &Peer,
    ) -> Result<(), Refusal> {
        let found = (self.view.catalog.secrets.get(secret, self.view.max_staleness).await)
            .map_err(|unread| Reason::Stale.because(format!("Secret {secret} {unread}")))?
            .ok_or_else(|| Reason::ClientUnusable.because(format!("Secret {secret} is absent")))?;
        let whose = (issuer.reservation.url.as_str(), client.id.as_str());
        let Some(right) = offered.iter().find(|spelling| found.accepts(spelling)) else {
            self.pauses.count_guess_at(whose, Instant::now());
            return Err(Reason::WrongSecret.because(format!("it is not in Secret {secret}")));
        };
        if found.short_entry.is_some() && is_short(right) && !peer.has_proved(whose) {
            if let Some(pause) = self.pauses.after_short_secret(whose, Instant::now()) {
                Box::pin(sleep(pause)).await;
            }
            peer.note_proof(whose);
        }
        Ok(())
    }

    async fn check_assertion<'a>(
        &self,
        issuer: &'a Issuer,
        named: Option<&'a Client>,
        text: &str,
        called: Endpoint,
        peer: &Peer,
    ) -> Result<Caller<'a>, Refusal> {
        let assertion = Assertion::parse(text)?;
        let subject = &assertion.claims.sub;
        let candidates: Vec<_> = match named {
            Some(client) => vec![client],
            None => issuer.clients.values().filter(|it| has_subject(issuer, it, subject)).collect(),
        };
        let (federated, others): (Vec<_>, Vec<_>) =
            candidates.into_iter().partition_map(|client| match client.credential.federation() {
                Some(federation) => Either::Left((client, federation)),
                None => Either::Right(client),
            });
        if federated.is_empty() {
            return self.check_local(issuer, &others, assertion, text, called, peer).await;
        }
        // These come first, since they cost the API server nothing.
        match self.check_federated(issuer, &federated, &assertion, peer).await {
            Ok(Federated { is_ambiguous: true, .. }) => Err(several_clients()),
            Ok(Federated { client, key, .. }) => {
                for other in others {
                    if self.shares_key(other, &key).await {
                        return Err(several_clients());
                    }
                }
                Ok(Caller { client, account: None })
            }
            Err(refusal) if others.is_empty() => Err(refusal),
            Err(refusal) => {
                match self.check_local(issuer, &others, assertion, text, called, peer).await {
                    Err(local) if local != several_clients() => Err(refusal.and(local)),
                    proved => proved,
                }
            }
        }
    }

    /// For a token of this cluster, or a client's own. No candidate is federated.
    async fn check_local<'a>(
        &self,
        issuer: &'a Issuer,
        candidates: &[&'a Client],
        assertion: Assertion,
        text: &str,
        called: Endpoint,
        peer: &Peer,
    ) -> Result<Caller<'a>, Refusal> {
        let claims = &assertion.claims;
        let &client = candidates.first().ok_or_else(|| {
            let subject = loggable(&claims.sub);
            Reason::UnknownClient.because(format!("no client has the subject {subject:?}"))
        })?;
        let (url, now) = (&issuer.reservation.url, unix_now().as_secs_f64());
        let account = Account::of_stranger(issuer, client, peer);
        match &client.credential {
            Credential::ServiceAccount(accounts) => {
                claims.check_account(accounts, url, now)?;
                if issuer.excludes(&claims.sub, client) {
                    return Err(bad(format!(
                        "{} has a client of its own, so it cannot use the client for *",
                        claims.sub
                    )));
                }
                self.check_not_mirrored(issuer, &assertion, account).await?;
                let question = Question {
                    token: text.to_owned(),
                    user: claims.sub.clone(),
                    accounts: accounts.clone(),
                    audience: url.to_string(),
                    namespace: issuer.namespace().to_owned(),
                    address: peer.address,
                };
                self.reviews.check(question, assertion.signature, &self.processor, account).await?;
            }
            Credential::Keys(keys) => {
                let (jti, end) = claims.check_own(&client.id, url, called, now)?;
                let signature = &assertion.signature;
                let verify = || signature.is_by_one_of(&keys.usable);
                if !self.processor.run(account, signature.weight(&keys.usable), verify).await? {
                    return Err(match keys.why_skipped(&signature.kid) {
                        Some(why) => {
                            bad(format!("its key in auth.privateKeyJwt.jwks is not used: {why}"))
                        }
                        None => bad("it is signed by no key in auth.privateKeyJwt.jwks"),
                    });
                }
                let whose = (url.as_str(), client.id.as_str());
                self.replays.admit(issuer.namespace(), whose, jti, end, now)?;
            }
            _ => return Err(wrong_method(client)),
        }
        if candidates.len() > 1 {
            return Err(several_clients());
        }
        Ok(Caller { client, account: client.credential.is_for_many().then(|| claims.sub.clone()) })
    }
}

/// Whether an assertion with this `sub`, and no `client_id` beside it, may be meant for the client.
fn has_subject(issuer: &Issuer, client: &Client, subject: &str) -> bool {
    match &client.credential {
        Credential::ServiceAccount(accounts) => {
            accounts.include(subject) && !issuer.excludes(subject, client)
        }
        Credential::Federated(federation) => federation.subject == subject,
        _ => client.id == subject,
    }
}

/// Said only to a caller who has proved that it is the account.
fn several_clients() -> Refusal {
    Reason::Malformed.because("this account acts as several clients: send client_id")
}

fn find<'a>(issuer: &'a Issuer, id: &Spellings) -> Result<&'a Client, Refusal> {
    let found = id.iter().find_map(|spelling| issuer.clients.get(spelling));
    found.ok_or_else(|| Reason::UnknownClient.because("the issuer has no client of that id"))
}

fn wrong_method(client: &Client) -> Refusal {
    let wanted = match &client.credential {
        Credential::ServiceAccount(_) => "its ServiceAccount's token as client_assertion",
        Credential::Secret(_) => "its secret",
        Credential::Keys(_) => "a client_assertion that it has signed",
        Credential::Certificate(_) => "its certificate over TLS, and no other credential",
        Credential::Federated(_) => "its issuer's token as client_assertion",
        Credential::Unusable(cause) => return Reason::ClientUnusable.because(cause.clone()),
    };
    Reason::WrongMethod.because(format!("the client must send {wanted}"))
}

/// The client's way to authenticate, by its name in the spec.
pub fn method(client: &Client) -> &'static str {
    match client.credential {
        Credential::ServiceAccount(_) => "serviceAccount",
        Credential::Secret(_) => "secret",
        Credential::Keys(_) => "privateKeyJwt",
        Credential::Certificate(_) => "tls",
        Credential::Federated(_) => "federated",
        Credential::Unusable(_) => "none",
    }
}
