//! From a request's host and path to its issuer and endpoint, or to its KeyMirror.

use std::{sync::Arc, time::Instant};

use http::header::{CONNECTION, HOST};
use http::{HeaderValue, Request, StatusCode};
use hyper::body::Incoming;
use tokio::net::TcpStream;

use super::document::{Reply, error, private, unavailable};
use super::{metrics::Metrics, peer::Peer, tls, token::TokenEndpoint, view::View};
use crate::api::names::NEEDS_CURRENT_KEYS;
use crate::issuers::Endpoint;
use crate::runtime::daemon::Connection;
use crate::verify::MAX_TOKEN_LIFETIME;

pub struct Routes {
    pub view: Arc<View>,
    pub tokens: TokenEndpoint,
    pub metrics: Metrics,
    pub is_ready: Box<dyn Fn() -> bool + Send + Sync>,
}

/// What cloud load balancers probe by default, on the port that they send traffic to.
const PROBED: [&str; 2] = ["/", "/healthz"];

impl Routes {
    pub async fn serve_http(self: Arc<Self>, stream: TcpStream, connection: Arc<Connection>) {
        let peer = Peer::new(connection.address, None);
        connection.serve(stream, |request| self.answer(request, &peer)).await;
    }

    pub async fn serve_https(
        self: Arc<Self>,
        tls: tls::Acceptor,
        stream: TcpStream,
        connection: Arc<Connection>,
    ) {
        // Boxed, so that a connection does not keep room for both its handshake and its requests.
        let Some((stream, peer)) = Box::pin(tls.accept(stream, connection.address)).await else {
            return;
        };
        connection.serve(stream, |request| self.answer(request, &peer)).await;
    }

    async fn answer(&self, request: Request<Incoming>, peer: &Peer) -> Reply {
        let (started, (head, body)) = (Instant::now(), request.into_parts());
        // Not counted, or a replica that starts or drains would look like one that fails.
        if PROBED.contains(&head.uri.path()) {
            return match (self.is_ready)() {
                true => private(StatusCode::OK, r#"{"status":"ok"}"#),
                false => unavailable("this replica is loading or stopping"),
            };
        }
        let route = Endpoint::split(head.uri.path());
        let issuer = route.and_then(|(path, _)| self.view.catalog.served_at(host_of(&head), path));
        let endpoint = route.map(|(_, endpoint)| endpoint);
        let mirror = match endpoint {
            None => self.view.catalog.mirror_at(host_of(&head), head.uri.path()),
            Some(_) => None,
        };
        let reply = match endpoint.zip(issuer) {
            _ if !self.view.is_loaded() => unavailable("this replica is still loading"),
            None => match &mirror {
                Some(mirror) => self.view.confirmations.answer(&self.view, mirror, &head),
                None => error(
                    StatusCode::NOT_FOUND,
                    "not_found",
                    "no issuer has an endpoint here: the status of a TokenIssuer lists its URLs",
                ),
            },
            // Boxed, or every connection would carry the state of a token request.
            Some((endpoint @ (Endpoint::Token | Endpoint::Sign), issuer)) => {
                Box::pin(self.tokens.answer(endpoint, &issuer, &head, body, peer)).await
            }
            Some((Endpoint::Authorization, _)) => error(
                StatusCode::BAD_REQUEST,
                "unsupported_response_type",
                "this issuer logs nobody in: use the client_credentials grant at its token endpoint",
            ),
            // A mirror that reached this replica and a current one in turn would keep taking a revoked key back.
            Some((Endpoint::Jwks, issuer))
                if head.headers.contains_key(NEEDS_CURRENT_KEYS)
                    && self
                        .view
                        .is_older_in(issuer.namespace(), self.view.oldest_for_other_clusters()) =>
            {
                let mut reply =
                    unavailable("this replica cannot prove its keys current: its log says why");
                reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
                reply
            }
            Some((endpoint, issuer)) => match self.view.key_set(issuer.reservation.signing_key()) {
                None => unavailable("this issuer has no keys: its TokenIssuer's status says why"),
                Some(set) if endpoint == Endpoint::Jwks => {
                    let mut reply = set.jwks.reply(&head.method, &head.headers);
                    if let Some(lifetime) = set.max_token_lifetime {
                        reply.headers_mut().insert(MAX_TOKEN_LIFETIME, lifetime.as_secs().into());
                    }
                    reply
                }
                Some(set) => set.discovery(&issuer).reply(&head.method, &head.headers),
            },
        };
        let label = if mirror.is_some() { "confirmed" } else { label(endpoint) };
        self.metrics.count_request(label, reply.status(), started.elapsed());
        reply
    }
}

/// Without its port, or the dot that makes a DNS name absolute. `X-Forwarded-Host` is never believed.
fn host_of(head: &http::request::Parts) -> &str {
    let from_header = || {
        let authority = head.headers.get(HOST)?.to_str().ok()?;
        let split = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']'));
        Some(split.map_or(authority, |(host, _)| host))
    };
    head.uri.host().or_else(from_header).unwrap_or_default().trim_end_matches('.')
}

fn label(endpoint: Option<Endpoint>) -> &'static str {
    match endpoint {
        Some(Endpoint::Discovery) => "discovery",
        Some(Endpoint::Jwks) => "jwks",
        Some(Endpoint::Token) => "token",
        Some(Endpoint::Sign) => "sign",
        Some(Endpoint::Authorization) | None => "other",
    }
}
