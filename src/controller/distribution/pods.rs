//! Finding the labelled pods that use an owner's keys, and making them take the current ones.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::{Stream, StreamExt, stream};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use kube::api::{ListParams, Patch, PatchParams};
use kube::core::PartialObjectMeta;
use kube::{Api, Client};
use serde_json::json;

use super::workloads::{self, PodUpdate, obstacle};
use super::{Change, list_in};
use crate::api::ObjectKey;
use crate::api::consumer::{Consumer, read_once_pods, watched_pods};
use crate::api::names::annotation;
use crate::rotation::{self, Freshness, Obstacle, PodName, PodWrite};
use crate::runtime::{Cache, Selection, is_not_found};

const PATCHES_AT_ONCE: usize = 16;

pub struct Pods {
    client: Client,
    caches: [Cache<Consumer>; 2],
}

impl Pods {
    pub(super) fn watch(
        client: &Client,
        on_change: impl Fn(Change) + Clone + Send + Sync + 'static,
    ) -> Self {
        let caches = watched_pods().map(|selector| {
            let (apis, on_change) = (vec![Api::all(client.clone())], on_change.clone());
            let digest = |pod: Pod| Consumer::of(&pod);
            Cache::watch(
                apis,
                &Selection::labels(selector.to_string()),
                digest,
                move |_, old, new| {
                    // Other pods hold no rotation back, so their coming and going needs no pass.
                    let read_once = old.into_iter().chain(new).filter(|pod| pod.reads_once);
                    read_once
                        .flat_map(Consumer::keys)
                        .for_each(|owner| on_change(Change::Owner(owner)));
                },
            )
        });
        Self { client: client.clone(), caches }
    }

    pub(super) async fn loaded(&self) {
        for cache in &self.caches {
            cache.loaded().await;
        }
    }

    pub(super) fn age(&self) -> Option<std::time::Duration> {
        Some(self.caches[0].age()?.max(self.caches[1].age()?))
    }

    /// Only the read-once pods can hold a rotation back, so only they are ever read live.
    pub async fn using(
        &self,
        owner: &ObjectKey,
        namespaces: BTreeSet<&String>,
        freshness: Freshness,
    ) -> kube::Result<Vec<rotation::Pod>> {
        let mut pods = BTreeMap::new();
        for cache in &self.caches {
            let cached = namespaces.iter().flat_map(|namespace| cache.in_namespace(namespace));
            pods.extend(cached.filter(|(_, pod)| pod.uses(owner)));
        }
        if freshness == Freshness::Live {
            let digest = |pod: Pod| {
                let (name, consumer) = (ObjectKey::of(&pod.metadata), Consumer::of(&pod)?);
                let counts = consumer.uses(owner) && namespaces.contains(&name.namespace);
                counts.then(|| (name, Arc::new(consumer)))
            };
            let read_once = ListParams::default().labels_from(&read_once_pods());
            pods.retain(|_, pod| !pod.reads_once);
            pods.extend(list_in(&self.client, &namespaces, read_once, digest).await?);
        }
        let summary = |(ObjectKey { namespace, name }, pod): (_, Arc<Consumer>)| rotation::Pod {
            name: PodName { namespace, name },
            verifies: pod.verifies.contains(owner),
            signs: pod.signs.contains(owner),
            reads_once: pod.reads_once,
            is_running: pod.is_running,
            keys_read_at: pod.keys_read_at(),
            owner: pod.owner.clone(),
        };
        Ok(pods.into_iter().map(summary).collect())
    }

    /// Yields each write as it ends.
    pub fn update(&self, writes: Vec<PodWrite>) -> impl Stream<Item = (PodWrite, PodUpdate)> {
        let update = async |write: PodWrite| {
            let updated = match &write {
                PodWrite::Refresh { pod, at } => {
                    PodUpdate { rolled: None, result: self.refresh(pod, *at).await }
                }
                PodWrite::Roll { namespace, owner, cutoff } => {
                    workloads::roll(&self.client, namespace, owner.clone(), *cutoff).await
                }
            };
            (write, updated)
        };
        stream::iter(writes).map(update).buffer_unordered(PATCHES_AT_ONCE)
    }

    async fn refresh(&self, pod: &PodName, at: Timestamp) -> Result<(), Obstacle> {
        let api = Api::<PartialObjectMeta<Pod>>::namespaced(self.client.clone(), &pod.namespace);
        let patch =
            Patch::Merge(json!({"metadata": {"annotations": {annotation::REFRESHED_AT: at}}}));
        match api.patch(&pod.name, &PatchParams::default(), &patch).await {
            Err(error) if !is_not_found(&error) => Err(obstacle(error)),
            _ => Ok(()),
        }
    }
}
