//! The gauge of how old the controller's view of the cluster is. A standby has it too.

use std::{fmt, sync::Arc, time::Instant};

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::{key_mirror::KeyMirrors, signing_key::SigningKeys, token_issuer::Issuers};

pub fn register(
    registry: &mut Registry,
    keys: Arc<SigningKeys>,
    mirrors: Arc<KeyMirrors>,
    issuers: Arc<Issuers>,
) {
    registry.register_collector(Box::new(ViewAge {
        keys,
        mirrors,
        issuers,
        started: Instant::now(),
    }));
}

/// Read at each scrape. Until every cache has loaded it counts from the start, since a controller that cannot
/// list Secrets or KeyMirrors leads all the same.
struct ViewAge {
    keys: Arc<SigningKeys>,
    mirrors: Arc<KeyMirrors>,
    issuers: Arc<Issuers>,
    started: Instant,
}

impl Collector for ViewAge {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let ages = self.keys.view_age().zip(self.issuers.view_age());
        let age = ages
            .zip(self.mirrors.cache.age())
            .map(|((keys, issuers), mirrors)| keys.max(issuers).max(mirrors));
        let age = age.unwrap_or_else(|| self.started.elapsed());
        let gauge = ConstGauge::new(age.as_secs_f64());
        let name = "controller_view_age_seconds";
        let help = "How long ago this controller knew its view to be current";
        gauge.encode(encoder.encode_descriptor(name, help, None, gauge.metric_type())?)
    }
}

impl fmt::Debug for ViewAge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ViewAge")
    }
}
