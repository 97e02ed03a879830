//! `keywheel server`: discovery, key sets and tokens, from memory, on any number of replicas.

mod confirmations;
mod discovery;
mod document;
mod key_sets;
mod metrics;
mod peer;
mod processor;
mod routes;
mod served_sets;
mod signers;
mod tls;
mod token;
mod view;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::ensure;
use tokio::time::sleep;

use crate::backends::{self, Backends, Role};
use crate::runtime::daemon::{self, Listeners, listen_address};
use crate::runtime::{Connection, Scope, supervised};
use crate::{api, issuers};
use metrics::Metrics;
use processor::Processor;
use routes::Routes;
use tls::ServingCertificate;
use token::TokenEndpoint;
use view::View;

pub const EXAMPLES: &str = "\
Example:
  keywheel server --https-listen :8443 --public-url https://localhost:8443";

/// A watch lasts at least a second, and a view may be two watches old on a healthy cluster.
const LEAST_STALENESS: api::Duration = api::Duration::from_secs(3);
/// It counts from the start of the last request, which may wait for a review or a backend.
const LEAST_IDLE_TIMEOUT: api::Duration = api::Duration::from_secs(15);

#[derive(Clone, Debug, clap::Args)]
#[group(id = "server")]
pub struct Options {
    /// Serve plain HTTP here, such as :8080
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    http_listen: Option<SocketAddr>,
    /// Serve HTTPS here, such as :8443, with the certificate in --tls-secret
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    https_listen: Option<SocketAddr>,
    /// Issue tokens over plain HTTP too, for a mesh or proxy that ends TLS
    #[arg(long)]
    allow_http_tokens: bool,
    /// How long to go on issuing tokens after the view of the cluster was last known to be current
    #[arg(long, value_name = "DURATION", default_value = "1h")]
    max_staleness: api::Duration,
    /// How long to go on serving after SIGTERM, while proxies learn that this replica is leaving
    #[arg(long, value_name = "DURATION", default_value = "5s")]
    drain: api::Duration,
    /// How long to keep an idle connection. It should be longer than a load balancer in front keeps one
    #[arg(long, value_name = "DURATION", default_value_t = api::Duration::from_secs(daemon::IDLE_TIMEOUT.as_secs()))]
    idle_timeout: api::Duration,
    #[command(flatten)]
    issuers: issuers::Options,
    #[command(flatten)]
    backends: backends::Options,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    daemon: daemon::Options,
}

/// Serves until SIGTERM or SIGINT, and then drains.
pub async fn run(options: Options, connection: &Connection) -> anyhow::Result<()> {
    options.check()?;
    let allowed_urls = issuers::AllowedUrls::new(&options.issuers.urls)?;
    let backends = Backends::load(&options.backends, Role::Server)?;
    let client = connection.client().await?;
    let stop = options.daemon.start()?;

    let view =
        Arc::new(View::watch(&client, &options.scope, allowed_urls, options.max_staleness.into()));
    let certificate = options
        .https_listen
        .map(|_| ServingCertificate::watch(&client, &options.issuers.tls_secret));
    let mut registry = daemon::metrics_registry();
    let metrics = Metrics::register(&mut registry, view.clone(), certificate.clone());
    backends.register(&mut registry);
    let processor = Arc::new(Processor::new());
    let tokens = TokenEndpoint::new(
        client,
        view.clone(),
        processor.clone(),
        backends.clone(),
        metrics.clone(),
        options.allow_http_tokens,
    );

    let is_ready = {
        let (view, stop, certificate) = (view.clone(), stop.clone(), certificate.clone());
        let has_certificate = move || certificate.as_ref().is_none_or(|tls| tls.expiry().is_some());
        move || view.is_loaded() && has_certificate() && !stop.is_cancelled()
    };
    let routes = Arc::new(Routes {
        view: view.clone(),
        tokens,
        metrics,
        is_ready: Box::new(is_ready.clone()),
    });
    let listeners = Listeners::new(options.idle_timeout.into());
    if let Some(address) = options.http_listen {
        let routes = routes.clone();
        listeners.open("http", address, move |stream, connection| {
            routes.clone().serve_http(stream, connection)
        })?;
    }
    if let (Some(address), Some(certificate)) = (options.https_listen, &certificate) {
        let (routes, tls) = (routes.clone(), tls::Acceptor::new(certificate.clone(), processor)?);
        listeners.open("https", address, move |stream, connection| {
            routes.clone().serve_https(tls.clone(), stream, connection)
        })?;
    }
    options.daemon.serve_probes(registry, is_ready)?;

    // It goes on while the replica drains, since that still signs.
    tokio::spawn(supervised("backends", async move { backends.keep(|| ()).await }));
    let keep = async { tokio::join!(view.keep(), routes.tokens.refusals.keep_summarising()) };
    stop.run_until_cancelled(keep).await;
    listeners.end_keep_alive();
    sleep(Duration::from(options.drain)).await;
    listeners.close().await;
    routes.tokens.refusals.summarise();
    Ok(())
}

impl Options {
    fn check(&self) -> anyhow::Result<()> {
        ensure!(
            self.http_listen.or(self.https_listen).is_some(),
            "there is nowhere to serve: pass --https-listen :8443, --http-listen :8080, or both"
        );
        ensure!(
            self.max_staleness >= LEAST_STALENESS,
            "--max-staleness {} (the chart's server.maxStaleness) would refuse tokens on a healthy cluster: \
             use {LEAST_STALENESS} or more",
            self.max_staleness
        );
        ensure!(
            self.idle_timeout >= LEAST_IDLE_TIMEOUT,
            "--idle-timeout {} (the chart's server.idleTimeoutSeconds) would cut off requests that are under way: \
             use {LEAST_IDLE_TIMEOUT} or more",
            self.idle_timeout
        );
        Ok(())
    }
}

fn unix_now() -> Duration {
    std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
