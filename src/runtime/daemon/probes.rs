//! `/metrics`, `/healthz` and `/readyz`.

use std::{net::SocketAddr, sync::Arc};

use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use futures::FutureExt as _;
use http::{StatusCode, header::CONTENT_TYPE};
use prometheus_client::registry::Registry;
use tower::ServiceExt as _;

use super::{IDLE_TIMEOUT, Listeners, scrapes::Scrapes};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The port has its own places for connections, so a crowd at another cannot fail a probe.
pub fn serve(
    address: SocketAddr,
    metrics: Registry,
    is_ready: impl Fn() -> bool + Send + Sync + 'static,
) -> anyhow::Result<()> {
    let router = router(metrics, is_ready);
    Listeners::new(IDLE_TIMEOUT).open("metrics", address, move |stream, connection| {
        let router = router.clone();
        let answer = move |request| router.clone().oneshot(request).map(|Ok(reply)| reply);
        async move { connection.serve(stream, answer).await }
    })
}

fn router(metrics: Registry, is_ready: impl Fn() -> bool + Send + Sync + 'static) -> Router {
    let (scrapes, is_ready) = (Scrapes::new(metrics), Arc::new(is_ready));
    let readiness = move || {
        let reply = if is_ready() {
            (StatusCode::OK, "ok\n")
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, "not ready\n")
        };
        async move { reply }
    };
    Router::new()
        .route("/metrics", get(move || scrape(scrapes.clone())))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(readiness))
}

async fn scrape(scrapes: Arc<Scrapes>) -> Response {
    match scrapes.next().await {
        Some(body) => ([(CONTENT_TYPE, OPEN_METRICS)], body).into_response(),
        None => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}
