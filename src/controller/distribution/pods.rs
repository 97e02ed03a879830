//! Finding the labelled pods that use an owner's keys, and making them take the current ones.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use kube::api::ListParams;
use kube::core::Selector;
use kube::{Api, Client};
use parking_lot::Mutex;

use super::refresh::refresh;
use super::workloads::{self, PodUpdate};
use super::{Change, FEW_NAMESPACES, list_in};
use crate::api::ObjectKey;
use crate::api::consumer::{Consumer, SlimPod, read_once_pods, watched_pods};
use crate::outputs::hash_of;
use crate::rotation::{self, Freshness, PodName, PodWrite, Policy, is_in_future};
use crate::runtime::{Cache, Selection};

/// A revocation waits for no more lists than this. One of the whole cluster is quicker, though it costs more.
const MOST_URGENT_LISTS: usize = 64;

pub struct Pods {
    client: Client,
    watches: [Watch; 2],
    with_immutable_output: Owners,
}

/// Where a live snapshot looks for pods.
pub struct PodNamespaces<'a> {
    /// Those that should have the key set.
    pub served: BTreeSet<&'a String>,
    /// Those with a stuck mount.
    pub stuck: BTreeSet<&'a String>,
}

type Owners = Arc<Mutex<HashSet<ObjectKey>>>;

struct Watch {
    cache: Cache<Consumer>,
    users: Arc<Mutex<Users>>,
}

/// A hash of each owner, with the name of each pod that uses its keys. A pod may name thousands of owners.
type Users = BTreeSet<(u64, Arc<ObjectKey>)>;

impl Watch {
    fn start(
        client: &Client,
        selection: &Selection,
        with_immutable_output: Owners,
        on_change: impl Fn(Change) + Send + Sync + 'static,
    ) -> Self {
        let users = Arc::<Mutex<Users>>::default();
        let (apis, index) = (vec![Api::all(client.clone())], users.clone());
        let cache = Cache::watch(
            apis,
            selection,
            |pod: SlimPod| Consumer::of(&pod),
            move |name, old, new| {
                let name = Arc::new(name.clone());
                let entry = |owner| (hash_of(owner), name.clone());
                let [before, after] = [old, new].map(|it| it.into_iter().flat_map(Consumer::keys));
                let mut index = index.lock();
                before.clone().for_each(|owner| _ = index.remove(&entry(owner)));
                index.extend(after.clone().map(entry));
                drop(index);
                for owner in before.chain(after) {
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
        let (hash, users) = (hash_of(owner), self.users.lock());
        let entries = users.range((hash, Arc::new(ObjectKey::new("", "")))..);
        let names = entries.take_while(|(found, _)| *found == hash).map(|(_, name)| name.clone());
        names.collect::<Vec<_>>().into_iter().filter_map(|name| {
            let pod = self.cache.get(&name).filter(|pod| pod.uses(owner))?;
            Some((ObjectKey::clone(&name), pod))
        })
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

    /// The pods in any namespace. Only some are read live, as a list of all would be far larger: the read-once
    /// pods of the `served` namespaces, and all labelled pods of the `stuck` ones. If that read fails, the cached
    /// ones come with its error.
    pub async fn using(
        &self,
        owner: &ObjectKey,
        PodNamespaces { mut served, stuck }: PodNamespaces<'_>,
        freshness: Freshness,
        policy: &Policy,
        is_urgent: bool,
    ) -> (Vec<rotation::Pod>, Option<kube::Error>) {
        let mut error = None;
        // In this order, the pods are no older than the age says.
        let age = self.age().and_then(|age| age.try_into().ok()).unwrap_or(SignedDuration::MAX);
        let mut pods: BTreeMap<_, _> = self.watches.iter().flat_map(|it| it.using(owner)).collect();
        if freshness != Freshness::Cached {
            if served.len() > FEW_NAMESPACES && !freshness.must_search_for_verifiers(policy, age) {
                let read_once = pods.iter().filter(|(_, pod)| pod.may_restart);
                let known: HashSet<_> = read_once.map(|(name, _)| &name.namespace).collect();
                served.retain(|namespace| {
                    known.contains(namespace) || **namespace == owner.namespace
                });
            }
            let most_lists = if is_urgent { MOST_URGENT_LISTS } else { usize::MAX };
            let live = async {
                let mut live = self.list(owner, &served, &read_once_pods(), most_lists).await?;
                for selector in watched_pods() {
                    live.extend(self.list(owner, &stuck, &selector, most_lists).await?);
                }
                Ok(live)
            };
            match live.await {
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

    async fn list(
        &self,
        owner: &ObjectKey,
        namespaces: &BTreeSet<&String>,
        selector: &Selector,
        most_lists: usize,
    ) -> kube::Result<BTreeMap<ObjectKey, Arc<Consumer>>> {
        let digest = |pod: SlimPod| {
            let (name, consumer) = (ObjectKey::of(&pod.metadata), Consumer::of(&pod)?);
            let counts = consumer.uses(owner) && namespaces.contains(&name.namespace);
            counts.then(|| (name, Arc::new(consumer)))
        };
        let params = ListParams::default().labels_from(selector);
        list_in(&self.client, namespaces, most_lists, params, digest).await
    }

    fn has_annotations(&self, PodName { namespace, name }: &PodName) -> bool {
        let name = ObjectKey::new(namespace, name);
        self.watches.iter().filter_map(|it| it.cache.get(&name)).any(|pod| pod.has_annotations)
    }

    /// The future borrows nothing, so that it can outlive its pass, and is small until it starts.
    pub fn update(&self, write: PodWrite) -> impl Future<Output = PodUpdate> + use<> {
        let client = self.client.clone();
        let seems_annotated =
            matches!(&write, PodWrite::Refresh { pod, .. } if self.has_annotations(pod));
        async move {
            match write {
                PodWrite::Refresh { pod, at } => {
                    let result = Box::pin(refresh(client, &pod, at, seems_annotated)).await;
                    PodUpdate { rolled: None, result }
                }
                PodWrite::Roll { namespace, owner, cutoff } => {
                    Box::pin(workloads::roll(&client, &namespace, owner, cutoff)).await
                }
            }
        }
    }
}
