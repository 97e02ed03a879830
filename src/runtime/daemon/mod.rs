//! What the controller and the server share as processes: logs, metrics, probes and signals.

mod listen;
mod logging;
mod probes;

use std::net::SocketAddr;

use prometheus_client::registry::Registry;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::supervised;
pub use listen::{listen, listen_address};

/// The flags of both daemons.
#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    /// Serve /metrics, /healthz and /readyz here, such as 0.0.0.0:9090 [default: nowhere]
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    metrics_listen: Option<SocketAddr>,
    /// How to write logs. RUST_LOG sets their level
    #[arg(long, value_enum, default_value_t)]
    log_format: logging::Format,
}

impl Options {
    /// Sets up logging. The token is cancelled on SIGTERM or SIGINT.
    pub fn start(&self) -> anyhow::Result<CancellationToken> {
        logging::init(self.log_format);
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let stop = CancellationToken::new();
        let on_signal = stop.clone();
        tokio::spawn(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            tracing::info!("stopping");
            on_signal.cancel();
        });
        Ok(stop)
    }

    /// Serves metrics and probes in the background, if an address was given.
    pub async fn serve_probes(
        &self,
        metrics: Registry,
        is_ready: impl Fn() -> bool + Send + Sync + 'static,
    ) -> anyhow::Result<()> {
        let Some(address) = self.metrics_listen else { return Ok(()) };
        let listener = listen("metrics", address)?;
        let serving = axum::serve(listener, probes::router(metrics, is_ready));
        tokio::spawn(supervised("probes", serving.into_future()));
        Ok(())
    }
}

/// A registry whose metrics are all named `keywheel_*`.
pub fn metrics_registry() -> Registry {
    Registry::with_prefix("keywheel")
}
