//! What is kept of each key-set ConfigMap. There may be a hundred thousand, and a tenant may have padded any.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ObjectMeta;
use parking_lot::Mutex;

use crate::api::OutputMetadata;
use crate::outputs::{KeySetFiles, SetIdentity, hash_of, preserved_metadata};
use crate::rotation::Output;

/// Of other tools' metadata. More than this is read again when the set is written.
const MOST_KEPT_BYTES: usize = 1024;

/// Enough of a ConfigMap to decide about it and to replace it, in a fraction of its size.
#[derive(Debug, PartialEq)]
pub struct StoredSet {
    pub summary: Arc<Output>,
    /// A hash of what it has from `spec.outputMetadata`.
    pub output_metadata: u64,
    version: Option<String>,
    /// As JSON, which is far smaller than its maps.
    others_metadata: Option<Box<str>>,
}

/// The copies of a set have the same summary, so it is worked out and kept once.
#[derive(Default)]
pub struct Summaries(Mutex<Known>);

#[derive(Default)]
struct Known {
    summaries: HashMap<SetIdentity, Weak<Output>>,
    sweep_at_size: usize,
}

impl StoredSet {
    pub fn of(set: &ConfigMap, summaries: &Summaries) -> Self {
        let mut preserved = preserved_metadata(&set.metadata);
        let version = preserved.resource_version.take();
        let json = serde_json::to_string(&preserved).ok().filter(|it| it.len() <= MOST_KEPT_BYTES);
        let others_metadata = json.as_deref().map(Box::from);
        let output_metadata = hash_of(OutputMetadata::found_on(&set.metadata));
        Self { summary: summaries.of(KeySetFiles(set)), output_metadata, version, others_metadata }
    }

    pub fn version(&self) -> Option<&String> {
        self.version.as_ref()
    }

    /// `None` if it was too large to keep.
    pub(super) fn preserved_metadata(&self) -> Option<ObjectMeta> {
        let others = serde_json::from_str(self.others_metadata.as_ref()?).ok()?;
        Some(ObjectMeta { resource_version: self.version.clone(), ..others })
    }
}

impl Summaries {
    fn of(&self, files: KeySetFiles) -> Arc<Output> {
        let identity = files.identity();
        if let Some(shared) = self.0.lock().summaries.get(&identity).and_then(Weak::upgrade) {
            return shared;
        }
        let (summary, mut known) = (Arc::new(files.summary()), self.0.lock());
        if known.summaries.len() >= known.sweep_at_size {
            known.summaries.retain(|_, summary| summary.strong_count() > 0);
            known.sweep_at_size = 2 * known.summaries.len() + 16;
        }
        known.summaries.insert(identity, Arc::downgrade(&summary));
        summary
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn stored(summaries: &Summaries, change: impl FnOnce(&mut Value)) -> StoredSet {
        let marks = json!({"keywheel.dev/lineage": "a", "keywheel.dev/revision": "1"});
        let mut set = json!({"metadata": {"annotations": marks}, "data": {"issuer": "AAAA"}});
        change(&mut set);
        StoredSet::of(&serde_json::from_value(set).unwrap(), summaries)
    }

    #[test]
    fn copies_share_a_summary_unless_anything_in_it_would_differ() {
        let summaries = Summaries::default();
        let first = stored(&summaries, |_| ());
        let twin = stored(&summaries, |set| set["metadata"]["labels"] = json!({"team": "shop"}));
        assert!(Arc::ptr_eq(&first.summary, &twin.summary));
        assert_eq!(twin.preserved_metadata().unwrap().labels.unwrap()["team"], "shop");

        let changes: [fn(&mut Value); 7] = [
            |set| set["data"]["issuer"] = "BBBB".into(),
            |set| set["immutable"] = true.into(),
            |set| set["metadata"]["finalizers"] = json!(["a"]),
            |set| set["metadata"]["deletionTimestamp"] = "2030-01-01T00:00:00Z".into(),
            |set| set["metadata"]["annotations"]["keywheel.dev/revision"] = "2".into(),
            |set| set["metadata"]["annotations"]["keywheel.dev/asked-at"] = "1".into(),
            |set| (set["data"], set["binaryData"]) = (json!({}), json!({"issuer": "QUFBQQ=="})),
        ];
        for (number, change) in changes.into_iter().enumerate() {
            assert_ne!(stored(&summaries, change).summary, first.summary, "change {number}");
        }
    }
}
