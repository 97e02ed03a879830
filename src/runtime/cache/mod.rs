//! A watched cache that keeps a digest of each object, and not the object.

mod store;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashSet};
use std::{fmt::Debug, sync::Arc, time::Duration};

use kube::api::ObjectMeta;
use kube::{Api, Resource};
use parking_lot::RwLock;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::supervised;
use super::watch::{Event, Selection, follow};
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
        let shared = Arc::new(Shared {
            store: RwLock::new(Store::new(apis.iter().map(Api::namespace))),
            on_change: Box::new(on_change),
            listed: Notify::new(),
        });
        let mut watches = JoinSet::new();
        for (feed, api) in apis.into_iter().enumerate() {
            let sink = shared.clone().sink(feed, digest.clone());
            watches.spawn(supervised("watch", follow(api, selection.clone(), sink)));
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

    /// How long ago the cache was last known to be current: up to 20 s on a healthy, quiet cluster.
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
}

impl<T: PartialEq> Shared<T> {
    /// Applies one watch's events to the store. No lock is held while `digest` or `on_change` runs,
    /// since either may read this cache.
    fn sink<K: Resource>(
        self: Arc<Self>,
        feed: usize,
        digest: impl Fn(K) -> Option<T>,
    ) -> impl FnMut(Event<K>) {
        let mut listed = HashSet::new();
        move |event| match event {
            Event::Listing => listed.clear(),
            Event::Listed(object) => {
                let (key, version) = (ObjectKey::of(object.meta()), version_of(object.meta()));
                let digest = digest(object);
                self.update(&key, |store| store.listed(&key, version, digest));
                listed.insert(key);
            }
            Event::ListDone { version } => {
                let gone = self.store.read().unlisted(feed, &std::mem::take(&mut listed));
                gone.iter().for_each(|key| self.update(key, |store| store.listed(key, 0, None)));
                self.store.write().list_done(feed, version.parse().unwrap_or(0));
                self.listed.notify_waiters();
            }
            Event::Applied(object) => {
                let (key, version) = (ObjectKey::of(object.meta()), version_of(object.meta()));
                let digest = digest(object);
                self.update(&key, |store| store.watched(feed, &key, version, digest));
            }
            Event::Gone(metadata) => {
                let (key, version) = (ObjectKey::of(&metadata), version_of(&metadata));
                self.update(&key, |store| store.watched(feed, &key, version, None));
            }
            Event::Forbidden => {
                self.store.write().forbidden(feed);
                self.listed.notify_waiters();
            }
            Event::Alive => self.store.write().alive(feed),
        }
    }

    fn update(&self, key: &ObjectKey, update: impl FnOnce(&mut Store<T>) -> Option<Change<T>>) {
        let change = update(&mut self.store.write());
        if let Some(Change { old, new }) = change {
            (self.on_change)(key, old.as_deref(), new.as_deref());
        }
    }
}

/// Resource versions of one kind are integers that only grow.
fn version_of(metadata: &ObjectMeta) -> u64 {
    metadata.resource_version.as_deref().and_then(|version| version.parse().ok()).unwrap_or(0)
}
