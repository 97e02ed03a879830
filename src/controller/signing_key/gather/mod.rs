//! Gathering: all that a round knows of the cluster.

pub mod seen;
pub mod signer;

use std::collections::{BTreeMap, BTreeSet};
use std::{fmt::Debug, sync::Arc};

use futures::future::try_join_all;
use jiff::Timestamp;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Pod, Secret};
use kube::api::ListParams;
use kube::core::PartialObjectMeta;
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;

use super::audience::{Audience, Consent};
use super::inputs::Inputs;
use super::pass::Pass;
use super::watches::slim;
use crate::api::ObjectKey;
use crate::api::consumer::Consumer;
use crate::api::names::label;
use crate::runtime::list;
use seen::{Pods, Seen, Sets};
use signer::Signer;

/// Up to this many namespaces are asked one by one. Beyond, one list of the cluster is cheaper.
const FEW_NAMESPACES: usize = 8;

impl Pass {
    /// Secrets are always read live. The rest comes from the caches, until a step needs proof.
    /// `None` if the SigningKey turns out to be gone.
    pub async fn gather(&mut self) -> kube::Result<Option<Seen>> {
        // Cleared even if this look fails, since a revocation needs no proof.
        let (at, is_live) = (Timestamp::now(), std::mem::take(&mut self.memory.lock().wants_proof));
        if is_live {
            let Some(live) = self.api().get_opt(&self.key.name).await? else { return Ok(None) };
            self.resource = Arc::new(slim(live));
        }
        let (spec, secrets) = (&self.resource.spec, self.api::<Secret>());
        let watches = &self.keys.watches;
        let inputs = Inputs::read(&secrets, spec).await;
        let signer = secrets.get_opt(&self.key.signer_name()).await?;
        let signer = signer.map(|secret| Signer::of(secret, spec.algorithm));

        let mut consenting = if is_live {
            self.live_consent().await?
        } else {
            watches.consenting_to(&self.key.namespace)
        };
        consenting.remove(&self.key.namespace);
        let mut sets = watches.sets.named(&self.key.key_set_name());
        if is_live {
            let known = sets.keys().chain(consenting.keys()).chain([&self.key.namespace]);
            sets = self.live_sets(known.collect()).await?;
        } else {
            let blocked = self.memory.lock().blocked_namespaces();
            sets.extend(self.live_sets(blocked.iter().collect()).await?);
        }
        let audience = Audience::of(spec, consenting, |namespace| sets.contains_key(namespace));

        let served: BTreeSet<_> = audience.wanted.iter().chain([&self.key.namespace]).collect();
        let pods = served.iter().flat_map(|namespace| watches.pods_in(namespace));
        let mut pods: Pods = pods.filter(|(_, pod)| pod.uses(&self.key)).collect();
        // With nothing published yet, no pod can have read a key.
        if is_live && (signer.is_some() || !sets.is_empty()) {
            pods.retain(|_, pod| !pod.reads_once);
            pods.extend(self.live_read_once_pods(served).await?);
        }
        // A pod keeps its files when their ConfigMap goes. One that never had them cannot start.
        pods.retain(|name, pod| {
            pod.is_running || sets.contains_key(&name.namespace) || pod.signs.contains(&self.key)
        });

        // Last, so that an output can be ahead of it only if it is an old backup.
        let keyring = secrets.get_opt(&self.key.keyring_name()).await?;
        let key = self.key.clone();
        Ok(Some(Seen { key, is_live, at, inputs, signer, sets, audience, pods, keyring }))
    }

    async fn live_consent(&self) -> kube::Result<BTreeMap<String, Arc<Consent>>> {
        let trusting = format!("{}{}=true", label::TRUST_PREFIX, self.key.namespace);
        let api = Api::<PartialObjectMeta<Namespace>>::all(self.keys.client.clone());
        let consent = |namespace: PartialObjectMeta<Namespace>| {
            Some((namespace.name_any(), Arc::new(Consent::of(namespace.metadata)?)))
        };
        Ok(list(api, ListParams::default().labels(&trusting), consent).await?.into_iter().collect())
    }

    /// Unlike the cache, this also finds a ConfigMap that is not Keywheel's.
    async fn live_sets(&self, namespaces: BTreeSet<&String>) -> kube::Result<Sets> {
        let named = format!("metadata.name={}", self.key.key_set_name());
        let digest = |set: ConfigMap| Some((set.namespace()?, self.keys.record_set(&set)));
        self.list_in(&namespaces, ListParams::default().fields(&named), digest).await
    }

    async fn live_read_once_pods(&self, namespaces: BTreeSet<&String>) -> kube::Result<Pods> {
        let read_once = format!("{}=restart", label::RELOAD);
        let digest = |pod: Pod| {
            let (name, consumer) = (ObjectKey::of(&pod.metadata), Consumer::of(&pod)?);
            let counts = consumer.uses(&self.key) && namespaces.contains(&name.namespace);
            counts.then(|| (name, Arc::new(consumer)))
        };
        self.list_in(&namespaces, ListParams::default().labels(&read_once), digest).await
    }

    /// The result covers at least these namespaces.
    async fn list_in<K, Name: Ord, T>(
        &self,
        namespaces: &BTreeSet<&String>,
        params: ListParams,
        digest: impl Fn(K) -> Option<(Name, T)>,
    ) -> kube::Result<BTreeMap<Name, T>>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
        K: Clone + Debug + DeserializeOwned,
    {
        let client = || self.keys.client.clone();
        if namespaces.len() > FEW_NAMESPACES {
            return Ok(list(Api::all(client()), params, digest).await?.into_iter().collect());
        }
        let mut lists = Vec::new();
        for namespace in namespaces {
            lists.push(list(Api::namespaced(client(), namespace), params.clone(), &digest));
        }
        Ok(try_join_all(lists).await?.into_iter().flatten().collect())
    }
}
