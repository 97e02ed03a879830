//! What the controller and the server share as processes: logs, metrics, probes and signals.

mod connections;
mod json_log;
mod listen;
mod log_buffer;
mod logging;
mod probes;
mod scrapes;

use std::net::SocketAddr;

use prometheus_client::registry::Registry;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

pub use connections::{Connection, IDLE_TIMEOUT, Listeners};
pub use listen::listen_address;
pub use logging::flush_logs;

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
        logging::init(self.log_format)?;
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
    pub fn serve_probes(
        &self,
        metrics: Registry,
        is_ready: impl Fn() -> bool + Send + Sync + 'static,
    ) -> anyhow::Result<()> {
        self.metrics_listen.map_or(Ok(()), |address| probes::serve(address, metrics, is_ready))
    }
}

/// A registry whose metrics are all named `keywheel_*`.
pub fn metrics_registry() -> Registry {
    let mut registry = Registry::with_prefix("keywheel");
    logging::register(&mut registry);
    registry
}
