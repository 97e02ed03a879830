//! The server's metrics. No label takes its value from a request.

use std::{fmt, sync::Arc};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeLabelSet, EncodeMetric};
use prometheus_client::metrics::{counter::Counter, family::Family, gauge::ConstGauge};
use prometheus_client::registry::Registry;

use super::{tls::ServingCertificate, view::View};

type ByOneLabel = Family<[(&'static str, &'static str); 1], Counter>;

#[derive(Clone, Default)]
pub struct Metrics {
    requests: Family<RequestLabels, Counter>,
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
        let metrics = Self::default();
        registry.register("http_requests", "Requests answered", metrics.requests.clone());
        registry.register("tokens_issued", "Tokens issued", metrics.grants.clone());
        registry.register("token_refusals", "Token requests refused", metrics.refusals.clone());
        registry.register_collector(Box::new(Gauges { view, certificate }));
        metrics
    }

    pub fn count_request(&self, endpoint: &'static str, status: http::StatusCode) {
        self.requests.get_or_create(&RequestLabels { endpoint, code: status.as_u16() }).inc();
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
