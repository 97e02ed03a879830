//! Reconciling SigningKeys: reading the cluster for `rotation::decide`, and doing what it says.
//! Start at [`reconcile`].

mod reconcile;

mod material;
mod read;
mod render;
mod report;
mod write;

mod inputs;
mod key_generator;
mod key_log;
mod messages;
mod pass;
mod status;
mod watches;

use std::sync::Arc;

use kube::Client;

use super::background::Pace;
use super::distribution::{Change, Distribution};
use super::{events::Events, metrics::Metrics, token_issuer::Issuers};
use crate::api::{ObjectKey, SigningKey};
use crate::runtime::{Cache, Queue, Reconciler, Requeue, Scope, Turns, Workers};
use key_generator::KeyGenerator;
use watches::Watches;

/// Of the whole cluster, before a revocation is reported.
const SEARCHES_AT_ONCE: usize = 8;
const SEARCHES_FOR_A_NAMESPACE: usize = 4;

/// What all passes share.
pub struct SigningKeys {
    client: Client,
    watches: Watches,
    distribution: Distribution,
    issuers: Arc<Issuers>,
    queue: Arc<Queue>,
    generator: KeyGenerator,
    pace: Arc<Pace>,
    searches: Arc<Turns>,
    events: Events,
    metrics: Metrics,
    lease_namespace: Option<String>,
}

impl SigningKeys {
    /// Starts the caches, which a standby keeps too, so that it can take over at once.
    pub fn watch(
        client: Client,
        scope: &Scope,
        issuers: Arc<Issuers>,
        queue: Arc<Queue>,
        events: Events,
        metrics: Metrics,
        lease_namespace: Option<String>,
    ) -> Arc<Self> {
        let watches = Watches::start(&client, scope, &queue, issuers.clone());
        let distribution = Distribution::watch(&client, {
            let (keys, queue) = (watches.keys.clone(), queue.clone());
            move |change| match change {
                // One pod can name thousands of keys that do not exist.
                Change::Owner(key) if keys.get(key).is_none() => {}
                Change::Owner(key) => queue.push(key.clone()),
                Change::Namespace(namespace) => {
                    keys.in_namespace(namespace).into_iter().for_each(|(key, _)| queue.push(key));
                }
            }
        });
        Arc::new(Self {
            client,
            watches,
            distribution,
            issuers,
            queue,
            generator: KeyGenerator::new(),
            pace: Pace::new(),
            searches: Turns::new(SEARCHES_AT_ONCE, &[SEARCHES_FOR_A_NAMESPACE]),
            events,
            metrics,
            lease_namespace,
        })
    }

    pub async fn loaded(&self) {
        tokio::join!(self.watches.loaded(), self.distribution.loaded());
    }

    pub fn view_age(&self) -> Option<std::time::Duration> {
        Some(
            self.watches.keys.age()?.max(self.watches.secrets.age()?).max(self.distribution.age()?),
        )
    }

    /// Enough for a pass. The cache of Secrets only says when one is due.
    pub async fn loaded_without_secrets(&self) {
        tokio::join!(self.watches.keys.loaded(), self.distribution.loaded());
    }

    pub fn cache(&self) -> Arc<Cache<SigningKey>> {
        self.watches.keys.clone()
    }

    /// Does the leader's work until it is dropped.
    pub async fn run(self: &Arc<Self>, workers: &Workers) {
        // Another leader may have been at work since this one last led.
        self.watches.keys.all().into_iter().for_each(|(key, _)| self.queue.push(key));
        workers.run(&self.queue, self.clone()).await;
    }
}

impl Reconciler for SigningKeys {
    const NAME: &'static str = "signing_key";
    const WORKERS: usize = 8;
    type State = reconcile::State;

    async fn reconcile(&self, key: &ObjectKey, state: &mut Self::State) -> Requeue {
        let requeue = match self.watches.keys.get(key) {
            Some(resource) => reconcile::run(self, key, resource, state).await,
            // A deleted SigningKey leaves its objects behind, so that applying it again carries on.
            None => Requeue::Never,
        };
        if requeue == Requeue::Never {
            self.distribution.pods.set_has_immutable_output(key, false);
        }
        self.metrics.count_pass(requeue);
        requeue
    }
}
