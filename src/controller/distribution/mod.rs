//! Getting a key set to its readers: consent, copies in other namespaces, and pods.
//!
//! A set is known by its owner, the namespace and name of the resource that publishes it. Nothing here
//! knows what kind of resource that is, or decides what a set should hold.

mod consent;
mod pods;
mod refresh;
mod sets;
mod stored_set;
mod workloads;

use std::collections::{BTreeMap, BTreeSet};
use std::{fmt::Debug, sync::Arc};

use futures::{StreamExt as _, TryStreamExt as _, stream};
use k8s_openapi::NamespaceResourceScope;
use kube::api::ListParams;
use kube::{Api, Client, Resource};
use serde::de::DeserializeOwned;

use crate::api::{Json, ObjectKey};
use crate::rotation::{Freshness, Placement};
use crate::runtime::list;
use consent::Consents;
pub use pods::{PodNamespaces, Pods};
pub use sets::{KeySets, RenderedSet, StoredSets};
pub use stored_set::StoredSet;
pub use workloads::PodUpdate;

/// This many namespaces are asked at once. For no more than this, looking for a cheaper way is not worth it.
const FEW_NAMESPACES: usize = 8;

pub struct Distribution {
    pub sets: Arc<KeySets>,
    pub pods: Pods,
    consents: Consents,
}

/// Whose key sets a change in the cluster concerns.
pub enum Change<'a> {
    Owner(&'a ObjectKey),
    /// Every owner in this namespace.
    Namespace(&'a str),
}

impl Distribution {
    /// `on_change` must not block.
    pub fn watch(
        client: &Client,
        on_change: impl Fn(Change) + Clone + Send + Sync + 'static,
    ) -> Self {
        Self {
            sets: Arc::new(KeySets::watch(client, on_change.clone())),
            pods: Pods::watch(client, on_change.clone()),
            consents: Consents::watch(client, on_change),
        }
    }

    pub async fn loaded(&self) {
        tokio::join!(self.sets.loaded(), self.pods.loaded(), self.consents.loaded());
    }

    pub fn age(&self) -> Option<std::time::Duration> {
        Some(self.sets.age()?.max(self.pods.age()?).max(self.consents.age()?))
    }

    /// Where an owner's set is, and where copies of it belong. The cache holds only Keywheel's own
    /// ConfigMaps, so the `blocked` namespaces, where another has the name, are always read live.
    pub async fn read(
        &self,
        owner: &ObjectKey,
        selector: Option<&Json>,
        freshness: Freshness,
        blocked: BTreeSet<&String>,
    ) -> kube::Result<(StoredSets, Placement)> {
        let consenting = self.consents.trusting(&owner.namespace, freshness).await?;
        let mut sets = self.sets.cached(owner);
        match freshness {
            Freshness::Cached => sets.extend(self.sets.live(owner, &blocked).await?),
            Freshness::Exhaustive => sets = self.sets.everywhere(owner).await?,
            Freshness::Live => {
                let known = sets.keys().chain(consenting.keys()).chain([&owner.namespace]);
                sets = self.sets.live(owner, &known.collect()).await?;
            }
        }
        let placement = consent::placement(selector, &consenting, |at| sets.contains_key(at));
        Ok((sets, placement))
    }
}

/// Digests of the objects in these namespaces; or if that would take over `most_lists`, in the whole cluster.
async fn list_in<K, Name: Ord, T>(
    client: &Client,
    namespaces: &BTreeSet<&String>,
    most_lists: usize,
    params: ListParams,
    digest: impl Fn(K) -> Option<(Name, T)>,
) -> kube::Result<BTreeMap<Name, T>>
where
    K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    K: Clone + Debug + DeserializeOwned,
{
    if namespaces.len() > most_lists {
        return Ok(list(Api::all(client.clone()), params, digest).await?.into_iter().collect());
    }
    let mut lists = Vec::new();
    for namespace in namespaces {
        let api = Api::namespaced(client.clone(), namespace);
        lists.push(async { Box::pin(list(api, params.clone(), &digest)).await });
    }
    let found = stream::iter(lists).buffer_unordered(FEW_NAMESPACES).try_concat().await?;
    Ok(found.into_iter().collect())
}
