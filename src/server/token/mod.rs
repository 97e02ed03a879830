//! The token endpoint: the OAuth 2.0 client-credentials grant.

mod allowance;
mod assertion;
mod authenticate;
mod body;
mod cluster_keys;
mod grant;
mod queue;
mod refusal;
mod replays;
mod request;
mod reviews;

use std::sync::Arc;

use http::{Method, StatusCode, request::Parts};
use hyper::body::Incoming;

use super::document::{self, Reply};
use super::{metrics::Metrics, peer::Peer, unix_now, view::View};
use crate::issuers::{Client, Issuer};
use crate::keys::{Algorithm, Signer};
use grant::Claims;
use queue::SigningQueue;
use refusal::{Reason, Refusal};
use replays::Replays;
use request::{Spellings, TokenRequest};
use reviews::Reviews;

pub struct TokenEndpoint {
    view: Arc<View>,
    metrics: Metrics,
    allows_http: bool,
    queue: SigningQueue,
    reviews: Arc<Reviews>,
    replays: Replays,
}

impl TokenEndpoint {
    pub fn new(client: kube::Client, view: Arc<View>, metrics: Metrics, allows_http: bool) -> Self {
        let (queue, reviews) = (SigningQueue::new(), Reviews::new(client));
        Self { view, metrics, allows_http, queue, reviews, replays: Replays::default() }
    }

    pub async fn answer(
        &self,
        issuer: &Issuer,
        head: &Parts,
        body: Incoming,
        peer: &Peer,
    ) -> Reply {
        let body = match self.receive(head, body, peer).await {
            Ok(body) => body,
            Err(refusal) => return self.refuse(issuer, None, &refusal, peer),
        };
        let request = match TokenRequest::parse(&head.headers, &body) {
            Ok(request) => request,
            Err(refusal) => return self.refuse(issuer, None, &refusal, peer),
        };
        let granted = self.grant(issuer, &request, peer).await;
        granted.unwrap_or_else(|refusal| {
            self.refuse(issuer, request.client_id.as_ref(), &refusal, peer)
        })
    }

    async fn receive(&self, head: &Parts, body: Incoming, peer: &Peer) -> Result<Vec<u8>, Refusal> {
        if head.method != Method::POST {
            return Err(Reason::NotPost.because("use POST"));
        }
        let body = body::read(body).await?;
        if !peer.is_tls && !self.allows_http {
            let advice =
                "tokens are issued over HTTPS only, unless the server has --allow-http-tokens";
            return Err(Reason::PlainHttp.because(advice));
        }
        Ok(body)
    }

    async fn grant(
        &self,
        issuer: &Issuer,
        request: &TokenRequest<'_>,
        peer: &Peer,
    ) -> Result<Reply, Refusal> {
        if self.view.is_stale_in(&issuer.reservation.signing_key().namespace) {
            return Err(
                Reason::Stale.because("its view of the cluster is older than --max-staleness")
            );
        }
        let client = self.authenticate(issuer, request, peer).await?;
        let claims = Claims::choose(issuer, client, request)?;
        let (signer, now, exp) = self.signer(issuer, client).await?;
        let claims = claims.valid(now, exp);
        let token = self.sign(&signer, client, &claims).await?;

        let method = authenticate::method(client);
        self.metrics.count_grant(method);
        tracing::info!(
            issuer = issuer.reservation.url.as_str(),
            client = client.id,
            method,
            scope = claims.scope,
            jti = claims.jti,
            kid = signer.kid(),
            peer = %peer.address,
            "issued a token"
        );
        Ok(document::private(StatusCode::OK, claims.reply(&token, now)))
    }

    /// The key to sign with, the time, and the latest `exp` that the key is sure to outlive.
    async fn signer(
        &self,
        issuer: &Issuer,
        client: &Client,
    ) -> Result<(Arc<Signer>, u64, u64), Refusal> {
        let name = issuer.reservation.signing_key();
        let no_key = |cause: &str| Reason::NoKey.because(format!("SigningKey {name}: {cause}"));
        let set = self.view.key_set(name).ok_or_else(|| no_key("it has no key set"))?;
        let wanted = client.token_lifetime.into_iter().fold(issuer.token_lifetime, Ord::min);
        let (key, covered_until) = (self.view.signers.for_token(name, &set, wanted).await)
            .ok_or_else(|| no_key("it has no usable signer Secret"))?;
        let signer = key.signer().map_err(|error| no_key(&format!("key.jwk: {error}")))?;
        // A revocation reaches the set and the signer Secret one after the other.
        if !self.view.key_set(name).is_some_and(|set| set.holds(signer.kid())) {
            return Err(no_key("its signer Secret holds a key that is not published"));
        }
        let now = unix_now().as_secs();
        let exp = covered_until.min(now + key.lifetime(&set, wanted).as_secs());
        if exp <= now {
            return Err(
                Reason::Stale.because("the key may have been retired since it was last seen")
            );
        }
        Ok((signer, now, exp))
    }

    async fn sign(
        &self,
        signer: &Signer,
        client: &Client,
        claims: &Claims<'_>,
    ) -> Result<String, Refusal> {
        let failed =
            |cause: &dyn std::fmt::Display| Reason::NoKey.because(format!("cannot sign: {cause}"));
        let json = serde_json::to_vec(claims).map_err(|error| failed(&error))?;
        let sign = || signer.sign_jwt(&client.token_type, &json);
        let signed = match signer.algorithm() {
            // These take about as long as waiting for a turn would.
            Algorithm::ES256 | Algorithm::EdDSA => sign(),
            _ => self.queue.run(sign).await?,
        };
        signed.map_err(|error| failed(&error))
    }

    fn refuse(
        &self,
        issuer: &Issuer,
        claimed: Option<&Spellings>,
        refusal: &Refusal,
        peer: &Peer,
    ) -> Reply {
        let reason = refusal.reason.code();
        self.metrics.count_refusal(reason);
        tracing::warn!(
            issuer = issuer.reservation.url.as_str(),
            client = claimed.map(|id| loggable(issuer, id)),
            reason,
            cause = &*refusal.cause,
            peer = %peer.address,
            "refused a token"
        );
        refusal.reply()
    }
}

/// An id that is no client's may be a secret in the wrong place, so it is only hinted at.
fn loggable(issuer: &Issuer, id: &Spellings) -> String {
    let known = id.iter().find(|spelling| issuer.clients.contains_key(*spelling));
    known.map(str::to_owned).unwrap_or_else(|| {
        let start: String = id.decoded.chars().take(3).collect();
        format!("{start}... ({} bytes)", id.decoded.len())
    })
}
