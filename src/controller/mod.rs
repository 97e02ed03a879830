//! `keywheel controller`: starts the caches, and runs the reconcilers while it leads.

mod background;
mod distribution;
mod events;
mod key_mirror;
mod messages;
mod metrics;
mod outbound;
mod secret;
mod shared;
mod signing_key;
mod status;
mod store;
mod strangers;
mod tls;
mod token_issuer;
mod view_age;
mod writer;

use std::{sync::Arc, time};

use clap::ArgAction;
use futures::FutureExt as _;
use kube::Client;
use prometheus_client::registry::Registry;
use tokio::time::timeout;

use crate::api::{Duration, ObjectKey};
use crate::backends::{self, Backends, Role};
use crate::runtime::{Connection, Election, Queue, Scope, Workers, daemon};
use distribution::Distribution;
use events::Events;
use key_mirror::KeyMirrors;
use metrics::Metrics;
use outbound::{Grants, Outbound};
use shared::{Shared, queue_owners};
use signing_key::{SigningKeys, Watches};
use strangers::Strangers;
use token_issuer::Issuers;

/// One Secret that cannot be decrypted fails every list of Secrets.
const PATIENCE_WITH_SECRETS: time::Duration = time::Duration::from_secs(10);

pub const EXAMPLES: &str = "\
Example, outside a cluster:
  keywheel controller --leader-election=false --public-url http://localhost:8080 --log-format text";

#[derive(clap::Args)]
#[group(id = "controller")]
pub struct Options {
    /// Work only while holding the Lease keywheel-controller
    #[arg(long, default_value_t = true, action = ArgAction::Set, num_args = 0..=1)]
    #[arg(default_missing_value = "true", value_name = "BOOL")]
    leader_election: bool,
    /// How long a leader may be silent before another takes over
    #[arg(long, default_value = "15s", value_name = "DURATION", value_parser = lease_duration)]
    lease_duration: Duration,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    issuers: token_issuer::Options,
    #[command(flatten)]
    grants: Grants,
    #[command(flatten)]
    backends: backends::Options,
    #[command(flatten)]
    daemon: daemon::Options,
}

pub async fn run(options: Options, connection: &Connection) -> anyhow::Result<()> {
    let backends = Backends::load(&options.backends, Role::Controller)?;
    let stop = options.daemon.start()?;
    let client = connection.client().await?;
    let mut registry = daemon::metrics_registry();
    let controller = Arc::new(Controller::watch(&client, &options, backends, &mut registry)?);

    let probed = controller.clone();
    options.daemon.serve_probes(registry, move || probed.loaded().now_or_never().is_some())?;
    let duration = options.lease_duration.into();
    let mut election =
        options.leader_election.then(|| Election::new(client, duration, &options.scope));
    let work = async {
        tokio::join!(controller.serve(election.as_mut()), controller.keys.keep_backends())
    };
    stop.run_until_cancelled(work).await;
    if let Some(election) = election {
        election.resign().await;
    }
    Ok(())
}

struct Controller {
    keys: Arc<SigningKeys>,
    mirrors: Arc<KeyMirrors>,
    issuers: Arc<Issuers>,
    strangers: Strangers,
    events: Events,
    metrics: Metrics,
    workers: Workers,
}

impl Controller {
    /// Starts the caches, which a standby keeps too, so that it can take over at once.
    fn watch(
        client: &Client,
        options: &Options,
        backends: Arc<Backends>,
        registry: &mut Registry,
    ) -> anyhow::Result<Self> {
        let (scope, key_queue, mirror_queue) = (&options.scope, Queue::new(), Queue::new());
        let (events, metrics) = (Events::new(client.clone(), registry), Metrics::default());
        backends.register(registry);
        let strangers =
            Strangers { client: client.clone(), scope: scope.clone(), backends: backends.clone() };
        let issuers = Issuers::watch(client.clone(), scope, &options.issuers, key_queue.clone())?;
        let watches = Watches::start(client, scope, &key_queue, issuers.clone());
        let mirror_cache = key_mirror::watch(client, scope, mirror_queue.clone());
        let distribution = Distribution::watch(client, {
            let (keys, key_queue) = (watches.keys.clone(), key_queue.clone());
            let (mirrors, mirror_queue) = (mirror_cache.clone(), mirror_queue.clone());
            move |change| {
                queue_owners(&keys, &key_queue, &change);
                queue_owners(&mirrors, &mirror_queue, &change);
            }
        });
        let outbound = Outbound::new(options.grants.clone());
        let lease_namespace =
            options.leader_election.then(|| client.default_namespace().to_owned());
        let shared =
            Shared::new(client.clone(), distribution, outbound, events.clone(), lease_namespace);
        let mirrors = Arc::new(KeyMirrors {
            shared: shared.clone(),
            cache: mirror_cache.clone(),
            queue: mirror_queue,
            key_secrets: watches.secrets.clone(),
            urls: options.issuers.allowed_urls()?,
        });
        metrics.register(registry, watches.keys.clone(), mirror_cache.clone(), issuers.clone());
        let keys = SigningKeys::new(
            shared,
            watches,
            mirror_cache,
            issuers.clone(),
            key_queue,
            backends,
            metrics.clone(),
        );
        view_age::register(registry, keys.clone(), mirrors.clone(), issuers.clone());
        Ok(Self {
            keys,
            mirrors,
            issuers,
            strangers,
            events,
            metrics,
            workers: Workers::new(registry),
        })
    }

    /// KeyMirrors are left out, so that an install without their CRD goes on rotating keys.
    async fn loaded(&self) {
        tokio::join!(self.keys.loaded(), self.issuers.loaded());
    }

    async fn serve(&self, election: Option<&mut Election>) {
        tokio::join!(self.keys.loaded_without_secrets(), self.issuers.loaded_without_secrets());
        if timeout(PATIENCE_WITH_SECRETS, self.loaded()).await.is_err() {
            tracing::warn!(
                "cannot list Secrets; going on without, since a revocation must not wait"
            );
        }
        let Some(election) = election else { return self.lead().await };
        loop {
            let term_ends = election.win().await;
            tokio::select! {
                () = election.keep(term_ends) => {}
                () = self.lead() => {}
            }
            self.metrics.set_leading(false);
            tracing::warn!("no longer leading; standing by");
        }
    }

    async fn lead(&self) {
        tracing::info!("leading");
        self.metrics.set_leading(true);
        let cache = self.keys.cache();
        let find_key = move |key: &ObjectKey| cache.get(key);
        tokio::join!(
            self.keys.run(&self.workers),
            self.mirrors.run(&self.workers),
            self.strangers.run(),
            self.issuers.clone().run(&self.workers, self.events.clone(), find_key),
        );
    }
}

fn lease_duration(text: &str) -> Result<Duration, String> {
    let duration: Duration = text.parse().map_err(|error| format!("{error}"))?;
    let is_sensible = (2..=3_600).contains(&duration.as_secs());
    is_sensible.then_some(duration).ok_or_else(|| "choose from 2s to 1h".to_owned())
}
