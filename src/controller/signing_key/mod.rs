//! Reconciling SigningKeys: reading the cluster for `rotation::decide`, and doing what it says.
//! Start at [`reconcile`].

mod reconcile;

mod calls;
mod material;
mod purge;
mod read;
mod render;
mod report;
mod write;

mod confirmations;
mod inputs;
mod key_log;
mod pass;
mod status;
mod watches;

use std::sync::Arc;

use super::{metrics::Metrics, shared::Shared, token_issuer::Issuers};
use crate::api::{KeyMirror, ObjectKey, SigningKey};
use crate::backends::Backends;
use crate::runtime::{Cache, Queue, Reconciler, Requeue, Workers};
pub use watches::{Versions, Watches};

/// What all passes share.
pub struct SigningKeys {
    shared: Arc<Shared>,
    watches: Watches,
    mirrors: Arc<Cache<KeyMirror>>,
    issuers: Arc<Issuers>,
    queue: Arc<Queue>,
    backends: Arc<Backends>,
    metrics: Metrics,
}

impl SigningKeys {
    pub fn new(
        shared: Arc<Shared>,
        watches: Watches,
        mirrors: Arc<Cache<KeyMirror>>,
        issuers: Arc<Issuers>,
        queue: Arc<Queue>,
        backends: Arc<Backends>,
        metrics: Metrics,
    ) -> Arc<Self> {
        Arc::new(Self { shared, watches, mirrors, issuers, queue, backends, metrics })
    }

    pub async fn loaded(&self) {
        tokio::join!(self.watches.loaded(), self.shared.distribution.loaded());
    }

    pub fn view_age(&self) -> Option<std::time::Duration> {
        Some(
            self.watches
                .keys
                .age()?
                .max(self.watches.secrets.age()?)
                .max(self.shared.distribution.age()?),
        )
    }

    /// Enough for a pass. The cache of Secrets only says when one is due.
    pub async fn loaded_without_secrets(&self) {
        tokio::join!(self.watches.keys.loaded(), self.shared.distribution.loaded());
    }

    pub fn cache(&self) -> Arc<Cache<SigningKey>> {
        self.watches.keys.clone()
    }

    /// A standby does this too, so that it can take over at once. It never returns.
    pub async fn keep_backends(&self) {
        let uses_a_backend = |key: &SigningKey| {
            let mut listed = key.status.iter().flat_map(|status| &status.keys);
            key.spec.backend.is_some() || listed.any(|it| it.backend.is_some())
        };
        let check_again = || {
            let keys = self.watches.keys.all().into_iter().filter(|(_, key)| uses_a_backend(key));
            keys.for_each(|(key, _)| self.queue.push(key));
        };
        self.backends.keep(check_again).await;
    }

    /// Does the leader's work until it is dropped.
    pub async fn run(self: &Arc<Self>, workers: &Workers) {
        // Another leader may have been at work since this one last led.
        self.watches.keys.all().into_iter().for_each(|(key, _)| self.queue.push(key));
        for (secret, _) in self.watches.secrets.all() {
            let owner = ObjectKey::from_secret_name(&secret.namespace, &secret.name);
            owner.into_iter().for_each(|key| self.queue.push(key));
        }
        workers.run(&self.queue, self.clone()).await;
    }
}

impl Reconciler for SigningKeys {
    const NAME: &'static str = "signing_key";
    const WORKERS: usize = 8;
    type State = reconcile::State;

    async fn reconcile(&self, key: &ObjectKey, state: &mut Self::State) -> Requeue {
        let resource = self.watches.keys.get(key);
        let is_gone = resource.is_none();
        let requeue = match resource {
            Some(resource) => reconcile::run(self, key, resource, state).await,
            // A deleted SigningKey leaves its objects behind, so that applying it again carries on.
            None => state.purge_only().pass(self, key).await,
        };
        if is_gone || requeue == Requeue::Never {
            self.shared.distribution.pods.set_has_immutable_output(key, false);
        }
        self.metrics.count_pass(requeue);
        requeue
    }
}
