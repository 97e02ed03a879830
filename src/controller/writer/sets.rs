//! Writing or deleting one key set.

use std::sync::Arc;

use futures::FutureExt as _;

use super::{Work, Writer};
use crate::controller::distribution::{KeySets, RenderedSet, StoredSet, StoredSets};
use crate::outputs::hash_of;
use crate::rotation::{Action, WriteError};

impl Writer<'_> {
    /// `rendered` has the source set and then the copy. `None` if there is nothing to write it with.
    pub fn set_work(
        &self,
        namespace: &str,
        action: Action,
        [source, copy]: &[Option<Arc<RenderedSet>>; 2],
        stored: &StoredSets,
    ) -> Option<Work> {
        let (sets, at) = (self.shared.distribution.sets.clone(), namespace.to_owned());
        let found = stored.get(namespace).cloned();
        let version = found.as_ref().and_then(|found| found.version().cloned());
        if action == Action::Delete {
            let (name, found) = (self.owner.key_set_name(), found?);
            let work = async move { Box::pin(sets.delete(&at, &name, &found)).await };
            return Some((hash_of(version), work.boxed()));
        }
        let set = if at == self.owner.namespace { source } else { copy }.clone()?;
        let content = hash_of((set.fingerprint, version));
        let work = async move { put_set(&sets, &at, action, &set, found.as_deref()).await };
        Some((content, work.boxed()))
    }
}

pub async fn put_set(
    sets: &KeySets,
    namespace: &str,
    action: Action,
    set: &RenderedSet,
    found: Option<&StoredSet>,
) -> Result<(), WriteError> {
    // A request's state takes kilobytes. Boxed, it is made only when the write's turn has come.
    match (action, found) {
        (Action::Recreate, Some(found)) => Box::pin(sets.recreate(namespace, set, found)).await,
        _ => Box::pin(sets.put(namespace, set, found)).await,
    }
}
