//! Reading, writing and deleting key-set ConfigMaps, in any namespace.

use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{DeleteParams, ListParams, ObjectMeta, Preconditions};
use kube::{Api, Client, ResourceExt};

use super::stored_set::{StoredSet, Summaries};
use super::{Change, FEW_NAMESPACES, list_in};
use crate::api::names::{KEYWHEEL, label};
use crate::api::{ObjectKey, OutputMetadata};
use crate::controller::store::{self, failed, write_error};
use crate::outputs::{KeySetFiles, preserved_metadata};
use crate::rotation::{Fingerprint, WriteError};
use crate::runtime::{Cache, Selection, already_exists, explain, list};

pub struct KeySets {
    client: Client,
    cache: Cache<StoredSet>,
    summaries: Arc<Summaries>,
}

/// By namespace.
pub type StoredSets = BTreeMap<String, Arc<StoredSet>>;

/// A ConfigMap to write, which many namespaces may share.
pub struct RenderedSet {
    set: ConfigMap,
    /// For a set that is created, in the order to try them.
    metadata_choices: Vec<OutputMetadata>,
    pub fingerprint: Fingerprint,
}

impl RenderedSet {
    pub fn new(set: ConfigMap, metadata_choices: Vec<OutputMetadata>) -> Arc<Self> {
        Arc::new(Self { fingerprint: KeySetFiles(&set).fingerprint(), set, metadata_choices })
    }
}

impl KeySets {
    pub(super) fn watch(
        client: &Client,
        on_change: impl Fn(Change) + Send + Sync + 'static,
    ) -> Self {
        let ours = Selection::labels(format!("{}={KEYWHEEL}", label::MANAGED_BY));
        let summaries = Arc::<Summaries>::default();
        let shared = summaries.clone();
        let digest = move |set: ConfigMap| {
            ObjectKey::from_key_set_name(&set.name_any()).map(|_| StoredSet::of(&set, &shared))
        };
        let cache =
            Cache::watch(vec![Api::all(client.clone())], &ours, digest, move |set, _, _| {
                ObjectKey::from_key_set_name(&set.name)
                    .inspect(|owner| on_change(Change::Owner(owner)));
            });
        Self { client: client.clone(), cache, summaries }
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
        let digest = |set| self.by_namespace(&set);
        list_in(&self.client, namespaces, FEW_NAMESPACES, named(owner), digest).await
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
        rendered: &RenderedSet,
        found: Option<&StoredSet>,
    ) -> Result<(), WriteError> {
        let Some(found) = found else {
            return self.create(namespace, rendered, &rendered.metadata_choices).await;
        };
        let preserved = self.preserved_metadata(namespace, rendered, found).await?;
        let stored = store::update(&self.api(namespace), rendered.set.clone(), preserved).await?;
        store::check_unchanged(self.record(&stored).summary.fingerprint, rendered.fingerprint)
    }

    /// Deletes `found` and creates the set, if a trial shows that nothing but `found` is in the way.
    pub async fn recreate(
        &self,
        namespace: &str,
        rendered: &RenderedSet,
        found: &StoredSet,
    ) -> Result<(), WriteError> {
        let earlier =
            OutputMetadata::found_on(&self.preserved_metadata(namespace, rendered, found).await?);
        let choices = [&rendered.metadata_choices[..], &[earlier]].concat();
        match store::create(&self.api(namespace), &rendered.set, &choices, true).await {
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
        self.create(namespace, rendered, &choices).await
    }

    pub async fn delete(
        &self,
        namespace: &str,
        name: &str,
        found: &StoredSet,
    ) -> Result<(), WriteError> {
        let resource_version = found.version().cloned();
        let params =
            DeleteParams::default().preconditions(Preconditions { resource_version, uid: None });
        self.api(namespace)
            .delete(name, &params)
            .await
            .map(drop)
            .map_err(|error| write_error(&error))
    }

    pub fn digest(&self, set: &ConfigMap) -> StoredSet {
        StoredSet::of(set, &self.summaries)
    }

    async fn create(
        &self,
        namespace: &str,
        rendered: &RenderedSet,
        choices: &[OutputMetadata],
    ) -> Result<(), WriteError> {
        let stored = store::create(&self.api(namespace), &rendered.set, choices, false).await;
        let stored = stored.map_err(|error| write_error(&error))?;
        store::check_unchanged(self.record(&stored).summary.fingerprint, rendered.fingerprint)
    }

    async fn preserved_metadata(
        &self,
        namespace: &str,
        rendered: &RenderedSet,
        found: &StoredSet,
    ) -> Result<ObjectMeta, WriteError> {
        if let Some(kept) = found.preserved_metadata() {
            return Ok(kept);
        }
        let metadata =
            preserved_metadata(&self.get(namespace, &rendered.set.name_any()).await?.metadata);
        // On the version that the decision saw, so that a change since then is a conflict.
        Ok(ObjectMeta { resource_version: found.version().cloned(), ..metadata })
    }

    fn by_namespace(&self, set: &ConfigMap) -> Option<(String, Arc<StoredSet>)> {
        Some((set.namespace()?, self.record(set)))
    }

    /// Puts a set that was just read or written into the cache, ahead of the watch.
    fn record(&self, set: &ConfigMap) -> Arc<StoredSet> {
        let stored = Arc::new(self.digest(set));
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
