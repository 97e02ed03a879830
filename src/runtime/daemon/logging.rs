//! Logs, on standard error.

use std::io::{IsTerminal, stderr};
use std::{sync::LazyLock, thread, time::Duration};

use prometheus_client::registry::Registry;
use tracing_subscriber::filter::{EnvFilter, LevelFilter, filter_fn};
use tracing_subscriber::{Layer, fmt, layer::SubscriberExt, util::SubscriberInitExt};

use super::{json_log::JsonLog, log_buffer::LogBuffer};

/// How long an exit waits for the last lines to be read.
const PATIENCE: Duration = Duration::from_secs(1);

static BUFFER: LazyLock<LogBuffer> = LazyLock::new(LogBuffer::default);

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub enum Format {
    /// One JSON object a line
    #[default]
    Json,
    /// For reading in a terminal
    Text,
}

pub fn init(format: Format) -> std::io::Result<()> {
    thread::Builder::new().name("log".into()).spawn(|| BUFFER.write_to(stderr()))?;
    let level =
        EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    // kube's client logs a reply that it cannot decode, and that reply may be a Secret.
    let never_kube = filter_fn(|metadata| !metadata.target().starts_with("kube_client"));
    let colour =
        stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let layer = fmt::layer().with_writer(&*BUFFER).with_target(false);
    let layer = match format {
        Format::Json => layer.json().event_format(JsonLog).boxed(),
        Format::Text => layer.with_ansi(colour).boxed(),
    };
    tracing_subscriber::registry().with(level).with(never_kube).with(layer).init();
    Ok(())
}

pub fn register(registry: &mut Registry) {
    let help = "Log lines that were dropped, because standard error was not read in time";
    registry.register("log_lines_dropped", help, BUFFER.dropped.clone());
}

/// To be called before the process exits.
pub fn flush_logs() {
    BUFFER.flush(PATIENCE);
}
