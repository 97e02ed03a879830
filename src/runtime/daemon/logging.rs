//! Logs, on standard error.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::filter::{EnvFilter, LevelFilter, filter_fn};
use tracing_subscriber::{Layer, fmt, layer::SubscriberExt, util::SubscriberInitExt};

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub enum Format {
    /// One JSON object a line
    #[default]
    Json,
    /// For reading in a terminal
    Text,
}

pub fn init(format: Format) {
    let level =
        EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    // kube's client logs a reply that it cannot decode, and that reply may be a Secret.
    let never_kube = filter_fn(|metadata| !metadata.target().starts_with("kube_client"));
    let colour =
        stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let layer = fmt::layer().with_writer(stderr).with_target(false);
    let layer = match format {
        Format::Json => layer.json().flatten_event(true).with_span_list(false).boxed(),
        Format::Text => layer.with_ansi(colour).boxed(),
    };
    tracing_subscriber::registry().with(level).with(layer.with_filter(never_kube)).init();
}
