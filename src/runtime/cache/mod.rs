//! A watched cache that keeps a digest of each object, and not the object.

mod store;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashSet};
use std::{fmt::Debug, sync::Arc, time::Duration};

use kube::api::ObjectMeta;
use kube::{Api, Resource};
use parking_lot::{Mutex, RwLock};
use serde::de::DeserializeOwned;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::supervised;
use super::watch::{Diverged, Event, Follower, Probes, Selection, Sink};
use crate::api::ObjectKey;
use store::{Change, Store};

/// The digests of some objects, kept current until the cache is dropped.
pub struct Cache<T> {
    shared: Arc<Shared<T>>,
    _watches: JoinSet<()>,
}

/// Called with an object's digest before and after a change that a watch brought.
type OnChange<T> = Box<dyn Fn(&ObjectKey, Option<&T>, Option<&T>) + Send + Sync>;

struct Shared<T> {
    store: RwLock<Store<T>>,
    on_change: OnChange<T>,
    /// Held from a change until it is reported, so that reports come in the order of the changes.
    reporting: Mutex<()>,
    listed: Notify,
}

impl<T: PartialEq + Send + Sync + 'static> Cache<T> {
    /// Starts one watch for each API. `digest` returns `None` for an object of no interest.
    /// `on_change` runs when a digest changes, also during a list, and must not block.
    pub fn watch<K>(
        apis: Vec<Api<K>>,
        selection: &Selection,
        digest: impl Fn(K) -> Option<T> + Clone + Send + 'static,
        on_change: impl Fn(&ObjectKey, Option<&T>, Option<&T>) + Send + Sync + 'static,
    ) -> Self
    where
        K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
    {
        let shared = Arc::new(Shared::new(apis.iter().map(Api::namespace), Box::new(on_change)));
        let mut watches = JoinSet::new();
        for (feed, api) in apis.into_iter().enumerate() {
            let (selection, probes) = (selection.clone(), Probes::of::<K>());
            let sink = Intake::new(&shared, feed, digest.clone());
            watches.spawn(supervised("watch", Follower { api, selection, probes, sink }.run()));
        }
        Self { shared, _watches: watches }
    }

    /// Waits until every watch has finished its first list. Some namespaces, but not all, may be
    /// forbidden instead, so that deleting one does not stop the work for the others.
    pub async fn loaded(&self) {
        loop {
            let listed = self.shared.listed.notified();
            if self.age().is_some() {
                return;
            }
            listed.await;
        }
    }

    /// The cache has every change that is older than this: under 40 s on a healthy cluster.
    /// `None` until it has loaded.
    pub fn age(&self) -> Option<Duration> {
        self.shared.store.read().age()
    }

    /// The same for one namespace's objects alone.
    pub fn age_in(&self, namespace: &str) -> Option<Duration> {
        self.shared.store.read().age_in(namespace)
    }

    pub fn get(&self, key: &ObjectKey) -> Option<Arc<T>> {
        self.shared.store.read().get(key)
    }

    pub fn all(&self) -> Vec<(ObjectKey, Arc<T>)> {
        self.shared.store.read().all()
    }

    pub fn in_namespace(&self, namespace: &str) -> Vec<(ObjectKey, Arc<T>)> {
        self.shared.store.read().in_namespace(namespace)
    }

    /// The objects of one name, by namespace.
    pub fn named(&self, name: &str) -> BTreeMap<String, Arc<T>> {
        self.shared.store.read().named(name)
    }

    /// Takes in an object that was just written or read, ahead of the watch. Calls no `on_change`.
    pub fn record(&self, metadata: &ObjectMeta, digest: Arc<T>) {
        self.shared.store.write().record(&ObjectKey::of(metadata), version_of(metadata), digest);
    }

    /// The same, and calls `on_change` as the watch would have.
    pub fn record_and_report(&self, metadata: &ObjectMeta, digest: Arc<T>) {
        let key = ObjectKey::of(metadata);
        self.shared.update(&key, |store| store.record(&key, version_of(metadata), digest));
    }
}

impl<T: PartialEq> Shared<T> {
    fn new<'a>(namespaces: impl Iterator<Item = Option<&'a str>>, on_change: OnChange<T>) -> Self {
        let store = RwLock::new(Store::new(namespaces));
        Self { store, on_change, reporting: Mutex::new(()), listed: Notify::new() }
    }

    /// The store is not locked while `on_change` runs, since that may read this cache.
    fn update(&self, key: &ObjectKey, update: impl FnOnce(&mut Store<T>) -> Option<Change<T>>) {
        let _in_order = self.reporting.lock();
        let change = update(&mut self.store.write());
        if let Some(Change { old, new }) = change {
            (self.on_change)(key, old.as_deref(), new.as_deref());
        }
    }
}

/// Applies one watch's events to the store.
struct Intake<T, D> {
    shared: Arc<Shared<T>>,
    feed: usize,
    digest: D,
    /// What the list that is under way has named.
    listed: HashSet<ObjectKey>,
}

impl<T, D> Intake<T, D> {
    fn new(shared: &Arc<Shared<T>>, feed: usize, digest: D) -> Self {
        Self { shared: shared.clone(), feed, digest, listed: HashSet::new() }
    }
}

impl<K: Resource, T: PartialEq, D: Fn(K) -> Option<T>> Sink<K> for Intake<T, D> {
    fn take(&mut self, event: Event<K>) {
        let Self { shared, feed, digest, listed } = self;
        let feed = *feed;
        match event {
            Event::Listing => {
                listed.clear();
                shared.store.write().listing(feed);
            }
            Event::Listed(object) => {
                let (key, version) = (ObjectKey::of(object.meta()), version_of(object.meta()));
                let digest = digest(object);
                shared.update(&key, |store| store.listed(&key, version, digest));
                listed.insert(key);
            }
            Event::ListDone { version } => {
                let version = version.parse().unwrap_or(0);
                shared.store.write().list_done(feed, version);
                let gone = shared.store.read().unlisted(feed, &std::mem::take(listed));
                for key in &gone {
                    shared.update(key, |store| store.listed(key, version, None));
                }
            }
            Event::Applied(object) => {
                let (key, version) = (ObjectKey::of(object.meta()), version_of(object.meta()));
                let digest = digest(object);
                shared.update(&key, |store| store.watched(feed, &key, version, digest));
            }
            Event::Gone(metadata) => {
                let (key, version) = (ObjectKey::of(&metadata), version_of(&metadata));
                shared.update(&key, |store| store.watched(feed, &key, version, None));
            }
            Event::Forbidden => {
                shared.store.write().forbidden(feed);
                shared.listed.notify_waiters();
            }
        }
    }

    fn current_at(&mut self, moment: Instant) -> Result<(), Diverged> {
        self.shared.store.write().current_at(self.feed, moment)?;
        self.shared.listed.notify_waiters();
        Ok(())
    }
}

/// Resource versions of one kind are integers that grow, until etcd is restored.
fn version_of(metadata: &ObjectMeta) -> u64 {
    metadata.resource_version.as_deref().and_then(|version| version.parse().ok()).unwrap_or(0)
}
