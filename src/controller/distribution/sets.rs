//! Reading, writing and deleting key-set ConfigMaps, in any namespace.

use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{DeleteParams, ListParams, ObjectMeta, Preconditions};
use kube::{Api, Client, ResourceExt};
use tokio::time::timeout;

use super::{Change, list_in};
use crate::api::ObjectKey;
use crate::api::names::{KEYWHEEL, label};
use crate::controller::store::{self, failed, write_error};
use crate::outputs::{KeySetFiles, preserved_metadata};
use crate::rotation::{Fingerprint, Output, WriteError};
use crate::runtime::{Cache, Selection, explain};

/// For the copies of one set.
pub const WRITES_AT_ONCE: usize = 32;
/// Half the client's own deadline, so that a namespace whose webhook hangs is soon set aside.
const WRITE_DEADLINE: Duration = Duration::from_secs(5);

pub struct KeySets {
    client: Client,
    cache: Cache<StoredSet>,
}

/// By namespace.
pub type StoredSets = BTreeMap<String, Arc<StoredSet>>;

/// Enough of a ConfigMap to decide about it and to replace it, in a fraction of its size.
#[derive(Debug, PartialEq)]
pub struct StoredSet {
    pub summary: Arc<Output>,
    is_immutable: bool,
    preserved_metadata: ObjectMeta,
}

/// A ConfigMap to write, which many namespaces may share.
pub struct RenderedSet {
    set: ConfigMap,
    pub fingerprint: Fingerprint,
}

impl RenderedSet {
    pub fn new(set: ConfigMap) -> Arc<Self> {
        Arc::new(Self { fingerprint: KeySetFiles(&set).fingerprint(), set })
    }
}

impl StoredSet {
    pub fn of(set: &ConfigMap) -> Self {
        Self {
            summary: Arc::new(KeySetFiles(set).summary()),
            is_immutable: set.immutable == Some(true),
            preserved_metadata: preserved_metadata(&set.metadata),
        }
    }
}

impl KeySets {
    pub(super) fn watch(
        client: &Client,
        on_change: impl Fn(Change) + Send + Sync + 'static,
    ) -> Self {
        let ours = Selection::labels(format!("{}={KEYWHEEL}", label::MANAGED_BY));
        let digest = |set: ConfigMap| Some(StoredSet::of(&set));
        let cache =
            Cache::watch(vec![Api::all(client.clone())], &ours, digest, move |set, _, _| {
                ObjectKey::from_key_set_name(&set.name)
                    .inspect(|owner| on_change(Change::Owner(owner)));
            });
        Self { client: client.clone(), cache }
    }

    pub(super) async fn loaded(&self) {
        self.cache.loaded().await;
    }

    pub(super) fn age(&self) -> Option<Duration> {
        self.cache.age()
    }

    pub(super) fn cached(&self, owner: &ObjectKey) -> StoredSets {
        self.cache.named(&owner.key_set_name())
    }

    pub(super) async fn live(
        &self,
        owner: &ObjectKey,
        namespaces: &BTreeSet<&String>,
    ) -> kube::Result<StoredSets> {
        let named =
            ListParams::default().fields(&format!("metadata.name={}", owner.key_set_name()));
        let digest = |set: ConfigMap| Some((set.namespace()?, self.record(&set)));
        list_in(&self.client, namespaces, named, digest).await
    }

    /// The whole ConfigMap, in order to edit it.
    pub async fn get(&self, namespace: &str, name: &str) -> Result<ConfigMap, WriteError> {
        let found = self.api(namespace).get_opt(name).await;
        found.map_err(|error| failed(explain(&error)))?.ok_or(WriteError::Conflict)
    }

    /// Replaces `found`, or creates the set.
    pub async fn put(
        &self,
        namespace: &str,
        RenderedSet { set, fingerprint }: &RenderedSet,
        mut found: Option<&StoredSet>,
    ) -> Result<(), WriteError> {
        if let Some(immutable) = found.take_if(|found| found.is_immutable) {
            self.delete(namespace, &set.name_any(), immutable).await?;
        }
        let (api, preserved) = (self.api(namespace), found.map(|it| it.preserved_metadata.clone()));
        let stored = timeout(WRITE_DEADLINE, store::put(&api, set.clone(), preserved)).await;
        let stored = stored.map_err(|_| failed("the API server did not answer in time"))??;
        if self.record(&stored).summary.fingerprint != *fingerprint {
            return Err(failed("a webhook or a policy changes what is written"));
        }
        Ok(())
    }

    pub async fn delete(
        &self,
        namespace: &str,
        name: &str,
        found: &StoredSet,
    ) -> Result<(), WriteError> {
        let resource_version = found.preserved_metadata.resource_version.clone();
        let params =
            DeleteParams::default().preconditions(Preconditions { resource_version, uid: None });
        self.api(namespace)
            .delete(name, &params)
            .await
            .map(drop)
            .map_err(|error| write_error(&error))
    }

    /// Puts a set that was just read or written into the cache, ahead of the watch.
    fn record(&self, set: &ConfigMap) -> Arc<StoredSet> {
        let stored = Arc::new(StoredSet::of(set));
        // The watch does not select other ConfigMaps, so it would never remove one from the cache.
        if stored.summary.is_ours {
            self.cache.record(&set.metadata, stored.clone());
        }
        stored
    }

    fn api(&self, namespace: &str) -> Api<ConfigMap> {
        Api::namespaced(self.client.clone(), namespace)
    }
}
