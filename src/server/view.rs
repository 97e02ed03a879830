//! All that a replica knows of the cluster. It stays as it was when the API server is gone.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{sync::Arc, time::Duration};

use kube::Client;
use tokio::time::{sleep, timeout};

use super::confirmations::Confirmations;
use super::key_sets::{self, KeySet, SourceSet};
use super::served_sets::ServedSets;
use super::signers::Signers;
use crate::api::ObjectKey;
use crate::issuers::{AllowedUrls, Catalog, MirrorWatches};
use crate::runtime::{Cache, Scope};

/// How long client Secrets may delay readiness. The rest are read afterwards.
const FIRST_READ_AHEAD: Duration = Duration::from_secs(15);
const STALENESS_CHECK: Duration = Duration::from_secs(1);
/// Another cluster takes what it is told for the truth, so that stops long before tokens do. The view of a
/// healthy replica is never this old.
const OLDEST_FOR_OTHER_CLUSTERS: Duration = Duration::from_secs(120);

pub struct View {
    pub catalog: Catalog,
    pub signers: Arc<Signers>,
    /// No part of the view's age, since all else is served without them.
    pub mirrors: MirrorWatches,
    pub confirmations: Arc<Confirmations>,
    pub max_staleness: Duration,
    key_sets: Cache<SourceSet>,
    served: Arc<ServedSets>,
    is_loaded: AtomicBool,
}

impl View {
    pub fn watch(
        client: &Client,
        scope: &Scope,
        allowed_urls: AllowedUrls,
        max_staleness: Duration,
    ) -> Self {
        // A healthy replica must never seem stale, however quiet the cluster is.
        let heartbeat = max_staleness / 4;
        let served = Arc::<ServedSets>::default();
        let signers = Arc::new(Signers::watch(client, scope, heartbeat, {
            let served = served.clone();
            move |signing_key, signer| served.signer_changed(signing_key, signer)
        }));
        let key_sets = key_sets::watch(client, scope, heartbeat, {
            let served = served.clone();
            move |signing_key, source| served.source_changed(signing_key, source)
        });
        let confirmations = Arc::<Confirmations>::default();
        let mirrors = MirrorWatches::watch(client, scope, heartbeat, {
            let confirmations = confirmations.clone();
            move |mirror| confirmations.forget(mirror)
        });
        Self {
            catalog: Catalog::watch(client, scope, allowed_urls, heartbeat, |_| {}),
            signers,
            mirrors,
            confirmations,
            max_staleness,
            key_sets,
            served,
            is_loaded: AtomicBool::new(false),
        }
    }

    /// Loads, and never returns. Client secrets are read before they are needed, for an outage.
    pub async fn keep(&self) {
        self.catalog.loaded().await;
        let _ = timeout(FIRST_READ_AHEAD, self.catalog.secrets.read_ahead()).await;
        self.key_sets.loaded().await;
        self.signers.cache.loaded().await;
        self.mirrors.loaded_or_late().await;
        self.is_loaded.store(true, Ordering::Release);
        tracing::info!("loaded");
        tokio::join!(self.catalog.secrets.keep_ahead(), self.log_staleness());
    }

    pub fn is_loaded(&self) -> bool {
        self.is_loaded.load(Ordering::Acquire)
    }

    /// How long ago all of it was last known to be current. `None` until it has loaded.
    pub fn age(&self) -> Option<Duration> {
        Some(self.catalog.age()?.max(self.key_sets.age()?).max(self.signers.cache.age()?))
    }

    /// Whether any namespace is too old to issue tokens on. `None` until it has loaded.
    pub fn is_stale(&self) -> Option<bool> {
        Some(self.age()? > self.max_staleness)
    }

    /// Whether what it knows of a namespace is too old to issue tokens on.
    pub fn is_stale_in(&self, namespace: &str) -> bool {
        self.is_older_in(namespace, self.max_staleness)
    }

    pub fn oldest_for_other_clusters(&self) -> Duration {
        self.max_staleness.min(OLDEST_FOR_OTHER_CLUSTERS)
    }

    pub fn is_older_in(&self, namespace: &str, max_age: Duration) -> bool {
        let ages = [
            self.catalog.age_in(namespace),
            self.key_sets.age_in(namespace),
            self.signers.cache.age_in(namespace),
        ];
        ages.into_iter().any(|age| age.is_none_or(|age| age > max_age))
    }

    /// The keys to serve, and the only ones to sign with.
    pub fn key_set(&self, signing_key: &ObjectKey) -> Option<Arc<KeySet>> {
        self.served.get(signing_key)
    }

    /// A stale replica stays ready, since an outage of the API server makes all of them stale and must
    /// not take the keys away from verifiers. So the log has to say it.
    async fn log_staleness(&self) {
        let mut was_stale = false;
        loop {
            sleep(STALENESS_CHECK).await;
            let is_stale = self.is_stale() == Some(true);
            match (std::mem::replace(&mut was_stale, is_stale), is_stale) {
                (false, true) => tracing::error!(
                    "this replica's view is older than the chart's server.maxStaleness \
                     (--max-staleness): it refuses tokens, and the keys that it still serves may have \
                     been revoked; restore its access to the API server, or stop it"
                ),
                (true, false) => tracing::info!("this replica's view is current again"),
                _ => {}
            }
        }
    }
}
