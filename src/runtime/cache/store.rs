//! A cache's contents, and which of two versions of an object it keeps.
//!
//! An object can come from a list, from a watch, or from the reply to our own request, in any order.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::api::ObjectKey;
use crate::runtime::watch::Diverged;

pub struct Store<T> {
    entries: BTreeMap<ObjectKey, Entry<T>>,
    /// Name, then namespace.
    by_name: BTreeSet<(String, String)>,
    /// When each entry was recorded that no list or watch has brought yet.
    recorded: BTreeMap<ObjectKey, Instant>,
    feeds: Vec<Feed>,
}

struct Entry<T> {
    version: u64,
    digest: Arc<T>,
}

/// One watch, of one namespace or of all.
struct Feed {
    namespace: Option<String>,
    /// The watch has brought every change up to this resource version.
    version: u64,
    /// And every change that was made before this moment. `None` until the first list is done.
    current_at: Option<Instant>,
    was_forbidden: bool,
}

/// An object's digest before and after. They differ.
pub struct Change<T> {
    pub old: Option<Arc<T>>,
    pub new: Option<Arc<T>>,
}

impl Feed {
    fn covers(&self, namespace: &str) -> bool {
        self.namespace.as_ref().is_none_or(|own| own == namespace)
    }
}

impl<T: PartialEq> Store<T> {
    pub fn new<'a>(namespaces: impl Iterator<Item = Option<&'a str>>) -> Self {
        let feed = |namespace: Option<&str>| Feed {
            namespace: namespace.map(str::to_owned),
            version: 0,
            current_at: None,
            was_forbidden: false,
        };
        let feeds = namespaces.map(feed).collect();
        Self {
            entries: BTreeMap::new(),
            by_name: BTreeSet::new(),
            recorded: BTreeMap::new(),
            feeds,
        }
    }

    /// Versions go back when etcd is restored, so a list overrides whatever came before it began.
    pub fn listing(&mut self, feed: usize) {
        self.recorded.retain(|key, _| !self.feeds[feed].covers(&key.namespace));
    }

    /// A reply that came during the list is kept if its version is later.
    pub fn listed(&mut self, key: &ObjectKey, version: u64, new: Option<T>) -> Option<Change<T>> {
        if self.recorded.contains_key(key) && self.has_newer(key, version) {
            return None;
        }
        self.recorded.remove(key);
        // A digest may have gathered state of its own, which listing it again must not reset.
        let is_same = |old: &Entry<T>| old.version == version && Some(&*old.digest) == new.as_ref();
        if self.entries.get(key).is_some_and(is_same) {
            return None;
        }
        self.replace(key, version, new.map(Arc::new))
    }

    /// The objects that are held, but that this feed's list did not name.
    pub fn unlisted(&self, feed: usize, listed: &HashSet<ObjectKey>) -> Vec<ObjectKey> {
        let covered = self.entries.keys().filter(|key| self.feeds[feed].covers(&key.namespace));
        covered.filter(|key| !listed.contains(*key)).cloned().collect()
    }

    pub fn list_done(&mut self, feed: usize, version: u64) {
        self.feeds[feed].version = version;
    }

    /// A watch's event is ignored if [`Self::record`] has already brought a later version.
    pub fn watched(
        &mut self,
        feed: usize,
        key: &ObjectKey,
        version: u64,
        new: Option<T>,
    ) -> Option<Change<T>> {
        self.feeds[feed].version = version;
        if self.has_newer(key, version) {
            return None;
        }
        self.recorded.remove(key);
        self.replace(key, version, new.map(Arc::new))
    }

    /// A reply is ignored if the watch has passed its version. The watch may then also have brought
    /// the object's deletion, and nothing would remove the object a second time.
    pub fn record(&mut self, key: &ObjectKey, version: u64, digest: Arc<T>) -> Option<Change<T>> {
        let is_overtaken =
            self.feeds.iter().any(|feed| feed.covers(&key.namespace) && feed.version >= version);
        if is_overtaken || self.entries.get(key).is_some_and(|entry| entry.version >= version) {
            return None;
        }
        self.recorded.insert(key.clone(), Instant::now());
        self.replace(key, version, Some(digest))
    }

    /// Fails if a reply from before `moment` is still ahead of the watch. It is then from before a
    /// restore of etcd, or of an object that is not selected, and would hide changes for good.
    pub fn current_at(&mut self, feed: usize, moment: Instant) -> Result<(), Diverged> {
        let feed = &mut self.feeds[feed];
        if self.recorded.iter().any(|(key, at)| *at < moment && feed.covers(&key.namespace)) {
            return Err(Diverged);
        }
        feed.current_at = Some(moment);
        Ok(())
    }

    pub fn forbidden(&mut self, feed: usize) {
        self.feeds[feed].was_forbidden = true;
    }

    pub fn age(&self) -> Option<Duration> {
        let is_settled =
            self.feeds.iter().all(|feed| feed.current_at.is_some() || feed.was_forbidden);
        let oldest = self.feeds.iter().filter_map(|feed| feed.current_at).min();
        oldest.filter(|_| is_settled).map(|current_at| current_at.elapsed())
    }

    pub fn age_in(&self, namespace: &str) -> Option<Duration> {
        Some(self.feeds.iter().find(|feed| feed.covers(namespace))?.current_at?.elapsed())
    }

    pub fn get(&self, key: &ObjectKey) -> Option<Arc<T>> {
        self.entries.get(key).map(|entry| entry.digest.clone())
    }

    pub fn all(&self) -> Vec<(ObjectKey, Arc<T>)> {
        self.entries.iter().map(|(key, entry)| (key.clone(), entry.digest.clone())).collect()
    }

    pub fn in_namespace(&self, namespace: &str) -> Vec<(ObjectKey, Arc<T>)> {
        let entries = self.entries.range(ObjectKey::new(namespace, "")..);
        let entries = entries.take_while(|(key, _)| key.namespace == namespace);
        entries.map(|(key, entry)| (key.clone(), entry.digest.clone())).collect()
    }

    pub fn named(&self, name: &str) -> BTreeMap<String, Arc<T>> {
        let keys = self.by_name.range((name.to_owned(), String::new())..);
        let entry = |(_, namespace): &(String, String)| {
            Some((namespace.clone(), self.get(&ObjectKey::new(namespace, name))?))
        };
        keys.take_while(|(found, _)| found == name).filter_map(entry).collect()
    }

    fn has_newer(&self, key: &ObjectKey, version: u64) -> bool {
        self.entries.get(key).is_some_and(|entry| entry.version > version)
    }

    fn replace(&mut self, key: &ObjectKey, version: u64, new: Option<Arc<T>>) -> Option<Change<T>> {
        let by_name = (key.name.clone(), key.namespace.clone());
        let old = match new.clone() {
            Some(digest) => {
                self.by_name.insert(by_name);
                self.entries.insert(key.clone(), Entry { version, digest })
            }
            None => {
                self.by_name.remove(&by_name);
                self.entries.remove(key)
            }
        };
        let old = old.map(|entry| entry.digest);
        (old != new).then_some(Change { old, new })
    }
}
