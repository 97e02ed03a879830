//! Whether each backend is up, as both daemons report it.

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
        Ok(())
    }
}

impl fmt::Debug for Gauges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Gauges")
    }
}
