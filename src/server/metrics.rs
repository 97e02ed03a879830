//! The server's metrics. No label takes its value from a request.

use std::{fmt, sync::Arc, time::Duration};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeLabelSet, EncodeMetric};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::ConstGauge};
use prometheus_client::registry::{Registry, Unit};

use super::{tls::ServingCertificate, view::View};

/// In seconds. A cached document takes less than the first, and a review of a ServiceAccount's token may take the last.
const BUCKETS: [f64; 15] =
    [0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

type ByOneLabel<M = Counter> = Family<[(&'static str, &'static str); 1], M>;

#[derive(Clone)]
pub struct Metrics {
    requests: Family<RequestLabels, Counter>,
    request_durations: ByOneLabel<Histogram>,
    review_durations: Histogram,
    grants: ByOneLabel,
    refusals: ByOneLabel,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct RequestLabels {
    endpoint: &'static str,
    code: u16,
}

impl Metrics {
    pub fn register(
        registry: &mut Registry,
        view: Arc<View>,
        certificate: Option<Arc<ServingCertificate>>,
    ) -> Self {
        let metrics = Self {
            requests: Family::default(),
            request_durations: Family::new_with_constructor(|| Histogram::new(BUCKETS)),
            review_durations: Histogram::new(BUCKETS),
            grants: Family::default(),
            refusals: Family::default(),
        };
        let (requests, reviews) =
            (metrics.request_durations.clone(), metrics.review_durations.clone());
        let help = "How long requests take, from their head to their reply";
        registry.register_with_unit("http_request_duration", help, Unit::Seconds, requests);
        let help = "How long the API server takes to review a ServiceAccount's token";
        registry.register_with_unit("token_review_duration", help, Unit::Seconds, reviews);
        registry.register("http_requests", "Requests answered", metrics.requests.clone());
        registry.register("tokens_issued", "Tokens issued", metrics.grants.clone());
        registry.register("token_refusals", "Token requests refused", metrics.refusals.clone());
        registry.register_collector(Box::new(Gauges { view, certificate }));
        metrics
    }

    pub fn count_request(&self, endpoint: &'static str, status: http::StatusCode, took: Duration) {
        self.requests.get_or_create(&RequestLabels { endpoint, code: status.as_u16() }).inc();
        self.request_durations.get_or_create(&[("endpoint", endpoint)]).observe(took.as_secs_f64());
    }

    pub fn count_review(&self, took: Duration) {
        self.review_durations.observe(took.as_secs_f64());
    }

    pub fn count_grant(&self, method: &'static str) {
        self.grants.get_or_create(&[("method", method)]).inc();
    }

    pub fn count_refusal(&self, reason: &'static str) {
        self.refusals.get_or_create(&[("reason", reason)]).inc();
    }
}

/// Read at each scrape, and absent while there is nothing to read.
struct Gauges {
    view: Arc<View>,
    certificate: Option<Arc<ServingCertificate>>,
}

impl Collector for Gauges {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let age = self.view.age().map(|age| age.as_secs_f64());
        let expiry = self.certificate.as_ref().and_then(|certificate| certificate.expiry());
        for (name, help, value) in [
            (
                "server_view_age_seconds",
                "How long ago this replica knew its view to be current",
                age,
            ),
            (
                "server_stale",
                "Whether that is longer than --max-staleness",
                self.view.is_stale().map(f64::from),
            ),
            (
                "serving_certificate_expiry_timestamp_seconds",
                "When the certificate in use expires",
                expiry.map(|expiry| expiry.as_second() as f64),
            ),
        ] {
            let Some(gauge) = value.map(ConstGauge::new) else { continue };
            gauge.encode(encoder.encode_descriptor(name, help, None, gauge.metric_type())?)?;
        }
        Ok(())
    }
}

impl fmt::Debug for Gauges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Gauges")
    }
}
