//! Reading, writing and deleting key-set ConfigMaps, in any namespace.

use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{DeleteParams, ListParams, ObjectMeta, PostParams, Preconditions};
use kube::{Api, Client, ResourceExt};

use super::{Change, list_in};
use crate::api::ObjectKey;
use crate::api::names::{KEYWHEEL, label};
use crate::controller::store::{self, failed, write_error};
use crate::outputs::{KeySetFiles, preserved_metadata};
use crate::rotation::{Fingerprint, Output, WriteError};
use crate::runtime::{Cache, Selection, already_exists, explain, list};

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
            preserved_metadata: preserved_metadata(&set.metadata),
        }
    }

    pub fn version(&self) -> Option<&String> {
        self.preserved_metadata.resource_version.as_ref()
    }
}

impl KeySets {
    pub(super) fn watch(
        client: &Client,
        on_change: impl Fn(Change) + Send + Sync + 'static,
    ) -> Self {
        let ours = Selection::labels(format!("{}={KEYWHEEL}", label::MANAGED_BY));
        let digest = |set: ConfigMap| {
            ObjectKey::from_key_set_name(&set.name_any()).map(|_| StoredSet::of(&set))
        };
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
        list_in(&self.client, namespaces, named(owner), |set| self.by_namespace(&set)).await
    }

    pub(super) async fn everywhere(&self, owner: &ObjectKey) -> kube::Result<StoredSets> {
        let found =
            list(Api::all(self.client.clone()), named(owner), |set| self.by_namespace(&set));
        Ok(found.await?.into_iter().collect())
    }

    /// The whole ConfigMap, in order to take keys from it.
    pub async fn get(&self, namespace: &str, name: &str) -> Result<ConfigMap, WriteError> {
        let found = self.api(namespace).get_opt(name).await;
        found.map_err(|error| failed(explain(&error)))?.ok_or(WriteError::Conflict)
    }

    /// Replaces `found`, or creates the set.
    pub async fn put(
        &self,
        namespace: &str,
        RenderedSet { set, fingerprint }: &RenderedSet,
        found: Option<&StoredSet>,
    ) -> Result<(), WriteError> {
        let preserved = found.map(|it| it.preserved_metadata.clone());
        let stored = store::put(&self.api(namespace), set.clone(), preserved).await?;
        store::check_unchanged(self.record(&stored).summary.fingerprint, *fingerprint)
    }

    /// Deletes `found` and creates the set, if a trial shows that nothing but `found` is in the way.
    pub async fn recreate(
        &self,
        namespace: &str,
        rendered: &RenderedSet,
        found: &StoredSet,
    ) -> Result<(), WriteError> {
        let trial = PostParams { dry_run: true, ..PostParams::default() };
        match self.api(namespace).create(&trial, &rendered.set).await {
            Err(error) if already_exists(&error) => {}
            Err(error) => {
                let cause = explain(&error);
                return Err(failed(format!(
                    "it is immutable, and could not be made again: {cause}"
                )));
            }
            Ok(_) => return Err(WriteError::Conflict),
        }
        self.delete(namespace, &rendered.set.name_any(), found).await?;
        self.put(namespace, rendered, None).await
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

    fn by_namespace(&self, set: &ConfigMap) -> Option<(String, Arc<StoredSet>)> {
        Some((set.namespace()?, self.record(set)))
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

fn named(owner: &ObjectKey) -> ListParams {
    ListParams::default().fields(&format!("metadata.name={}", owner.key_set_name()))
}
