//! What both daemons report of each backend.

use std::{fmt, sync::Arc};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::Backends;

struct Gauges(Arc<Backends>);

impl Backends {
    pub fn register(self: &Arc<Self>, registry: &mut Registry) {
        if !self.named.is_empty() {
            registry.register_collector(Box::new(Gauges(self.clone())));
        }
    }

    pub fn set_strangers(&self, backend: &str, count: Option<usize>) {
        self.named.get(backend).inspect(|backend| *backend.strangers.lock() = count);
    }
}

impl Collector for Gauges {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let help = "Whether this replica can log in to the backend, and is allowed to sign there";
        let mut metric = encoder.encode_descriptor("backend_up", help, None, MetricType::Gauge)?;
        for (name, backend) in &self.0.named {
            if let Some(is_up) = backend.is_up() {
                metric
                    .encode_family(&[("backend", name.as_str())])?
                    .encode_gauge(&i64::from(is_up))?;
            }
        }
        let help = "Always 1. Daemons with the same settings for a backend have the same digest";
        let mut metric =
            encoder.encode_descriptor("backend_info", help, None, MetricType::Gauge)?;
        for (name, backend) in &self.0.named {
            let labels = vec![("backend", name.as_str()), ("digest", &backend.settings_digest)];
            metric.encode_family(&labels)?.encode_gauge(&1_i64)?;
        }
        let help = "Keys under the backend's keyPrefix that no keyring names";
        let mut metric =
            encoder.encode_descriptor("backend_strangers", help, None, MetricType::Gauge)?;
        for (name, backend) in &self.0.named {
            if let Some(count) = *backend.strangers.lock() {
                let count = i64::try_from(count).unwrap_or(i64::MAX);
                metric.encode_family(&[("backend", name.as_str())])?.encode_gauge(&count)?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Gauges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Gauges")
    }
}
