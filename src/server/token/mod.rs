//! The two routes that give out tokens: the OAuth 2.0 client-credentials grant, and [`sign`].

mod allowance;
mod assertion;
mod authenticate;
mod body;
mod federated;
mod grant;
mod mint;
mod pauses;
mod refusal;
mod refusal_log;
mod replays;
mod request;
mod reviews;
mod sign;

use std::sync::Arc;
use std::time::Instant;

use http::{Method, StatusCode, request::Parts};
use hyper::body::Incoming;
use tokio::time::sleep;

use super::document::{self, Reply};
use super::processor::Processor;
use super::{metrics::Metrics, peer::Peer, unix_now, view::View};
use crate::backends::Backends;
use crate::issuers::{Endpoint, Issuer};
use authenticate::Caller;
use grant::Grant;
use mint::Minted;
use pauses::Pauses;
use refusal::{Reason, Refusal};
use refusal_log::RefusalLog;
use replays::Replays;
use request::{GrantParameters, Proof, Spellings, TokenRequest, Wanted};
use reviews::Reviews;

pub struct TokenEndpoint {
    pub refusals: RefusalLog,
    view: Arc<View>,
    processor: Arc<Processor>,
    backends: Arc<Backends>,
    metrics: Metrics,
    allows_http: bool,
    reviews: Arc<Reviews>,
    replays: Replays,
    pauses: Pauses,
}

impl TokenEndpoint {
    pub fn new(
        client: kube::Client,
        view: Arc<View>,
        processor: Arc<Processor>,
        backends: Arc<Backends>,
        metrics: Metrics,
        allows_http: bool,
    ) -> Self {
        let reviews = Reviews::new(client, metrics.clone());
        let (refusals, replays, pauses) = Default::default();
        Self { refusals, view, processor, backends, metrics, allows_http, reviews, replays, pauses }
    }

    pub async fn answer(
        &self,
        endpoint: Endpoint,
        issuer: &Issuer,
        head: &Parts,
        body: Incoming,
        peer: &Peer,
    ) -> Reply {
        let body = match self.receive(head, body, peer).await {
            Ok(body) => body,
            Err(refusal) => return self.refuse(issuer, None, refusal, peer).await,
        };
        let is_client = |id: &str| issuer.clients.contains_key(id);
        let request = match TokenRequest::parse(endpoint, &head.headers, &body, is_client) {
            Ok(request) => request,
            Err(refusal) => return self.refuse(issuer, None, refusal, peer).await,
        };
        let refusal = match self.serve(issuer, &request, peer).await {
            Ok(reply) => return reply,
            Err(refusal) => refusal,
        };
        // `shop:eu:x` may be the client `shop` with the secret `eu:x`, although `shop:eu` is a client too.
        if refusal.is_for_wrong_credentials()
            && request.client_id.as_ref().is_some_and(|id| id.decoded.contains(':'))
            && let Ok(at_first_colon) =
                TokenRequest::parse(endpoint, &head.headers, &body, |_| false)
            && at_first_colon.client_id != request.client_id
        {
            match Box::pin(self.serve(issuer, &at_first_colon, peer)).await {
                Ok(reply) => return reply,
                Err(other) if other.is_for_wrong_credentials() => {}
                Err(other) => return self.refuse(issuer, Some(&at_first_colon), other, peer).await,
            }
        }
        self.refuse(issuer, Some(&request), refusal, peer).await
    }

    async fn receive(&self, head: &Parts, body: Incoming, peer: &Peer) -> Result<Vec<u8>, Refusal> {
        if head.method != Method::POST {
            return Err(Reason::NotPost.because("use POST"));
        }
        let body = body::read(body).await?;
        if !peer.is_tls && !self.allows_http {
            let advice = "tokens are issued over HTTPS only, unless the chart's server.allowHttpTokens \
                (--allow-http-tokens) is set";
            return Err(Reason::PlainHttp.because(advice));
        }
        Ok(body)
    }

    async fn serve(
        &self,
        issuer: &Issuer,
        request: &TokenRequest<'_>,
        peer: &Peer,
    ) -> Result<Reply, Refusal> {
        if self.view.is_stale_in(issuer.namespace()) {
            return Err(
                Reason::Stale.because("its view of the cluster is older than the chart's server.maxStaleness (--max-staleness)")
            );
        }
        let caller = self.authenticate(issuer, request, peer).await?;
        match &request.wanted {
            Wanted::Grant(parameters) => self.grant(issuer, &caller, parameters, peer).await,
            Wanted::Signature(parameters) => self.sign(issuer, &caller, parameters, peer).await,
        }
    }

    async fn grant(
        &self,
        issuer: &Issuer,
        caller: &Caller<'_>,
        parameters: &GrantParameters<'_>,
        peer: &Peer,
    ) -> Result<Reply, Refusal> {
        let (client, grant) = (caller.client, Grant::choose(issuer, caller, parameters)?);
        let minted = self.mint(issuer, client, None, |now, exp| grant.claims(now, exp)).await?;

        let method = authenticate::method(client);
        self.metrics.count_grant(method);
        tracing::info!(
            issuer = issuer.reservation.url.as_str(),
            client = client.id,
            account = caller.account,
            method,
            scope = grant.scope,
            jti = grant.jti,
            kid = minted.kid(),
            peer = peer.name,
            "issued a token"
        );
        Ok(document::private(StatusCode::OK, grant.reply(&minted.token, minted.expires_in)))
    }

    async fn refuse(
        &self,
        issuer: &Issuer,
        request: Option<&TokenRequest<'_>>,
        refusal: Refusal,
        peer: &Peer,
    ) -> Reply {
        self.metrics.count_refusal(refusal.reason.code());
        let claimed = request.and_then(|request| request.client_id.as_ref());
        let (client, reply) = (claimed.map(|id| loggable(issuer, id)), refusal.reply());
        self.refusals.log(issuer.reservation.url.as_str(), client, refusal, &peer.name);

        let is_unauthenticated = reply.status() == StatusCode::UNAUTHORIZED;
        if is_unauthenticated {
            peer.note_failure();
        }
        let has_secret = request.is_some_and(|request| matches!(request.proof, Proof::Secret(_)));
        let pause = match is_unauthenticated && has_secret {
            true => self.pauses.after_guess(issuer.reservation.url.as_str(), Instant::now()),
            false => self.pauses.after_refusal(issuer.namespace(), Instant::now()),
        };
        if let Some(pause) = pause {
            Box::pin(sleep(pause)).await;
        }
        reply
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
