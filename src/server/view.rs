//! All that a replica knows of the cluster. It stays as it was when the API server is gone.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{sync::Arc, time::Duration};

use kube::Client;
use tokio::time::timeout;

use super::key_sets::{self, KeySet};
use super::signers::Signers;
use crate::api::ObjectKey;
use crate::issuers::{AllowedUrls, Catalog};
use crate::runtime::{Cache, Scope};

/// How long client Secrets may delay readiness. The rest are read afterwards.
const FIRST_READ_AHEAD: Duration = Duration::from_secs(15);

pub struct View {
    pub catalog: Catalog,
    pub signers: Arc<Signers>,
    pub max_staleness: Duration,
    key_sets: Cache<KeySet>,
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
        let signers = Arc::new(Signers::watch(client, scope, heartbeat));
        let key_sets = key_sets::watch(client, scope, heartbeat, {
            let signers = signers.clone();
            move |signing_key, lost| {
                if let Some(key) = signers.get(signing_key) {
                    *key.last_key_set.lock() = Some(Arc::new(lost.clone()));
                }
            }
        });
        Self {
            catalog: Catalog::watch(client, scope, allowed_urls, heartbeat, |_| {}),
            signers,
            max_staleness,
            key_sets,
            is_loaded: AtomicBool::new(false),
        }
    }

    /// Loads, and never returns. Client secrets are read before they are needed, for an outage.
    pub async fn keep(&self) {
        self.catalog.loaded().await;
        let _ = timeout(FIRST_READ_AHEAD, self.catalog.secrets.read_ahead()).await;
        self.key_sets.loaded().await;
        self.signers.cache.loaded().await;
        self.is_loaded.store(true, Ordering::Release);
        tracing::info!("loaded");
        self.catalog.secrets.keep_ahead().await;
    }

    pub fn is_loaded(&self) -> bool {
        self.is_loaded.load(Ordering::Acquire)
    }

    /// How long ago all of it was last known to be current. `None` until it has loaded.
    pub fn age(&self) -> Option<Duration> {
        Some(self.catalog.age()?.max(self.key_sets.age()?).max(self.signers.cache.age()?))
    }

    /// Whether what it knows of a namespace is too old to issue tokens on.
    pub fn is_stale_in(&self, namespace: &str) -> bool {
        let ages = [
            self.catalog.age_in(namespace),
            self.key_sets.age_in(namespace),
            self.signers.cache.age_in(namespace),
        ];
        ages.into_iter().any(|age| age.is_none_or(|age| age > self.max_staleness))
    }

    /// The keys to serve. A set that is deleted or damaged is served as it last was for as long as
    /// the signer Secret stays as it is, which a rotation, a revocation and a purge all end.
    pub fn key_set(&self, signing_key: &ObjectKey) -> Option<Arc<KeySet>> {
        let config_map = ObjectKey::new(&signing_key.namespace, signing_key.key_set_name());
        let last = || self.signers.get(signing_key)?.last_key_set.lock().clone();
        self.key_sets.get(&config_map).or_else(last)
    }
}
