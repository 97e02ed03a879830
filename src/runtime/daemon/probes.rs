//! `/metrics`, `/healthz` and `/readyz`.

use std::sync::Arc;

use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use http::{StatusCode, header::CONTENT_TYPE};
use prometheus_client::{encoding::text::encode, registry::Registry};

pub fn router(metrics: Registry, is_ready: impl Fn() -> bool + Send + Sync + 'static) -> Router {
    let (metrics, is_ready) = (Arc::new(metrics), Arc::new(is_ready));
    let readiness = move || {
        let reply = if is_ready() {
            (StatusCode::OK, "ok\n")
        } else {
            (StatusCode::SERVICE_UNAVAILABLE, "not ready\n")
        };
        async move { reply }
    };
    Router::new()
        .route("/metrics", get(move || async move { render(&metrics) }))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(readiness))
}

fn render(metrics: &Registry) -> Response {
    let mut text = String::new();
    match encode(&mut text, metrics) {
        Ok(()) => {
            ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
                .into_response()
        }
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}
