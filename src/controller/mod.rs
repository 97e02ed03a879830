//! `keywheel controller`: starts the caches, and runs the reconcilers while it leads.

mod background;
mod distribution;
mod events;
mod metrics;
mod secret;
mod signing_key;
mod store;
mod tls;
mod token_issuer;
mod view_age;

use std::{sync::Arc, time};

use clap::ArgAction;
use futures::FutureExt as _;
use tokio::time::timeout;

use crate::api::{Duration, ObjectKey};
use crate::runtime::{Connection, Election, Queue, Scope, Workers, daemon};
use events::Events;
use metrics::Metrics;
use signing_key::SigningKeys;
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
    daemon: daemon::Options,
}

pub async fn run(options: Options, connection: &Connection) -> anyhow::Result<()> {
    let stop = options.daemon.start()?;
    let client = connection.client().await?;
    let mut registry = daemon::metrics_registry();
    let (queue, events) = (Queue::new(), Events::new(client.clone(), &mut registry));
    let issuers = Issuers::watch(client.clone(), &options.scope, &options.issuers, queue.clone())?;
    let (scope, metrics) = (&options.scope, Metrics::default());
    let keys = SigningKeys::watch(
        client.clone(),
        scope,
        issuers.clone(),
        queue,
        events.clone(),
        metrics.clone(),
        options.leader_election.then(|| client.default_namespace().to_owned()),
    );
    metrics.register(&mut registry, keys.cache(), issuers.clone());
    view_age::register(&mut registry, keys.clone(), issuers.clone());
    let workers = Workers::new(&mut registry);
    let controller = Arc::new(Controller { keys, issuers, events, metrics, workers });

    let probed = controller.clone();
    options.daemon.serve_probes(registry, move || probed.loaded().now_or_never().is_some())?;
    let duration = options.lease_duration.into();
    let mut election = options.leader_election.then(|| Election::new(client, duration, scope));
    stop.run_until_cancelled(controller.serve(election.as_mut())).await;
    if let Some(election) = election {
        election.resign().await;
    }
    Ok(())
}

struct Controller {
    keys: Arc<SigningKeys>,
    issuers: Arc<Issuers>,
    events: Events,
    metrics: Metrics,
    workers: Workers,
}

impl Controller {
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
            self.issuers.clone().run(&self.workers, self.events.clone(), find_key),
        );
    }
}

fn lease_duration(text: &str) -> Result<Duration, String> {
    let duration: Duration = text.parse().map_err(|error| format!("{error}"))?;
    let is_sensible = (2..=3_600).contains(&duration.as_secs());
    is_sensible.then_some(duration).ok_or_else(|| "choose from 2s to 1h".to_owned())
}
