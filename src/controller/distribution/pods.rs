//! Finding the labelled pods that use an owner's keys, and making them take the current ones.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use kube::api::{ListParams, Patch, PatchParams};
use kube::core::PartialObjectMeta;
use kube::{Api, Client};
use parking_lot::Mutex;
use serde_json::json;

use super::workloads::{self, PodUpdate, obstacle};
use super::{Change, list_in};
use crate::api::ObjectKey;
use crate::api::consumer::{Consumer, read_once_pods, watched_pods};
use crate::api::names::annotation;
use crate::rotation::{self, Freshness, Obstacle, PodName, PodWrite, is_in_future};
use crate::runtime::{Cache, Selection, is_not_found};

pub struct Pods {
    client: Client,
    watches: [Watch; 2],
    with_immutable_output: Owners,
}

type Owners = Arc<Mutex<HashSet<ObjectKey>>>;

struct Watch {
    cache: Cache<Consumer>,
    /// The names of the pods that use each owner's keys.
    users: Arc<Mutex<HashMap<ObjectKey, BTreeSet<ObjectKey>>>>,
}

impl Watch {
    fn start(
        client: &Client,
        selection: &Selection,
        with_immutable_output: Owners,
        on_change: impl Fn(Change) + Send + Sync + 'static,
    ) -> Self {
        let users = Arc::<Mutex<HashMap<ObjectKey, BTreeSet<ObjectKey>>>>::default();
        let (apis, index) = (vec![Api::all(client.clone())], users.clone());
        let cache = Cache::watch(
            apis,
            selection,
            |pod: Pod| Consumer::of(&pod),
            move |name, old, new| {
                for owner in old.into_iter().chain(new).flat_map(Consumer::keys) {
                    let mut index = index.lock();
                    let users = index.entry(owner.clone()).or_default();
                    if new.is_some_and(|new| new.uses(owner)) {
                        users.insert(name.clone());
                    } else {
                        users.remove(name);
                    }
                    if users.is_empty() {
                        index.remove(owner);
                    }
                    if old.is_some_and(|old| old.reads_once(owner))
                        || new.is_none_or(|it| needs_a_pass(it, owner))
                        || with_immutable_output.lock().contains(owner)
                    {
                        on_change(Change::Owner(owner));
                    }
                }
            },
        );
        Self { cache, users }
    }

    fn using(&self, owner: &ObjectKey) -> impl Iterator<Item = (ObjectKey, Arc<Consumer>)> {
        let names = self.users.lock().get(owner).cloned().unwrap_or_default();
        names.into_iter().filter_map(|name| Some((name.clone(), self.cache.get(&name)?)))
    }
}

/// A new pod that follows its mounts holds nothing back, and has the current keys. Most pods are such.
fn needs_a_pass(pod: &Consumer, owner: &ObjectKey) -> bool {
    pod.reads_once(owner)
        || pod.times.terminating_since.is_some()
        || pod.times.latest().is_some_and(|at| is_in_future(at, Timestamp::now()))
}

impl Pods {
    pub(super) fn watch(
        client: &Client,
        on_change: impl Fn(Change) + Clone + Send + Sync + 'static,
    ) -> Self {
        let with_immutable_output = Owners::default();
        let watches = watched_pods().map(|selector| {
            let selection = Selection::labels(selector.to_string());
            Watch::start(client, &selection, with_immutable_output.clone(), on_change.clone())
        });
        Self { client: client.clone(), watches, with_immutable_output }
    }

    /// While an owner has an immutable output, each new pod needs a pass: its node will stop following that
    /// output, and nothing will show it once the output has been made again.
    pub fn set_has_immutable_output(&self, owner: &ObjectKey, has_one: bool) {
        let mut owners = self.with_immutable_output.lock();
        _ = if has_one { owners.insert(owner.clone()) } else { owners.remove(owner) };
    }

    pub(super) async fn loaded(&self) {
        for watch in &self.watches {
            watch.cache.loaded().await;
        }
    }

    pub(super) fn age(&self) -> Option<std::time::Duration> {
        Some(self.watches[0].cache.age()?.max(self.watches[1].cache.age()?))
    }

    /// The pods in any namespace. Those labelled as read-once, in the `served` namespaces, are the only
    /// ones that are read live: a list of all the others would be far larger. If that read fails, the cached
    /// ones come with its error.
    pub async fn using(
        &self,
        owner: &ObjectKey,
        served: BTreeSet<&String>,
        freshness: Freshness,
    ) -> (Vec<rotation::Pod>, Option<kube::Error>) {
        let mut error = None;
        let mut pods: BTreeMap<_, _> = self.watches.iter().flat_map(|it| it.using(owner)).collect();
        if freshness != Freshness::Cached {
            let digest = |pod: Pod| {
                let (name, consumer) = (ObjectKey::of(&pod.metadata), Consumer::of(&pod)?);
                let counts = consumer.uses(owner) && served.contains(&name.namespace);
                counts.then(|| (name, Arc::new(consumer)))
            };
            let read_once = ListParams::default().labels_from(&read_once_pods());
            match list_in(&self.client, &served, read_once, digest).await {
                Ok(live) => {
                    pods.retain(|name, pod| !pod.may_restart || !served.contains(&name.namespace));
                    pods.extend(live);
                }
                Err(cause) => error = Some(cause),
            }
        }
        let summary = |(ObjectKey { namespace, name }, pod): (_, Arc<Consumer>)| rotation::Pod {
            name: PodName { namespace, name },
            verifies: pod.verifies.get(owner).copied(),
            signs: pod.signs.get(owner).copied(),
            may_restart: pod.may_restart,
            is_running: pod.is_running,
            node: pod.node.clone(),
            times: pod.times,
            owner: pod.owner.clone(),
        };
        (pods.into_iter().map(summary).collect(), error)
    }

    /// The future borrows nothing, so that it can outlive its pass.
    pub fn update(&self, write: PodWrite) -> impl Future<Output = PodUpdate> + use<> {
        let client = self.client.clone();
        async move {
            match write {
                PodWrite::Refresh { pod, at } => {
                    PodUpdate { rolled: None, result: refresh(client, &pod, at).await }
                }
                PodWrite::Roll { namespace, owner, cutoff } => {
                    workloads::roll(&client, &namespace, owner, cutoff).await
                }
            }
        }
    }
}

async fn refresh(client: Client, pod: &PodName, at: Timestamp) -> Result<(), Obstacle> {
    let api = Api::<PartialObjectMeta<Pod>>::namespaced(client, &pod.namespace);
    let patch = Patch::Merge(json!({"metadata": {"annotations": {annotation::REFRESHED_AT: at}}}));
    match api.patch(&pod.name, &PatchParams::default(), &patch).await {
        Err(error) if !is_not_found(&error) => Err(obstacle(error)),
        _ => Ok(()),
    }
}
