//! What the URLs of `confirmAt` have answered, and what a KeyMirror answers at its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::KeyId;

/// What one URL serves.
#[derive(Clone, Debug, PartialEq)]
pub struct Confirmation {
    /// The keys that all verifiers behind it can get.
    pub keys: Vec<KeyId>,
    /// The thumbprints of keys that only some of them can.
    pub unconfirmed: Vec<String>,
    /// Whether they can get no other key.
    pub is_settled: bool,
}

/// By URL. One that has yet to answer or fail is absent.
pub type Answers = BTreeMap<String, Answer>;

#[derive(Clone, Debug, Default)]
pub struct Answer {
    /// The latest usable one, and when its request began.
    pub served: Option<(Timestamp, Arc<Confirmation>)>,
    /// If every request since then has failed.
    pub outage: Option<Outage>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outage {
    pub since: Timestamp,
    pub cause: String,
}

impl Confirmation {
    /// `published` and `revision` are those of a mirror's source set. `confirmed`, and the revision that has
    /// settled, come from its status, which is written later.
    pub fn of_mirror(
        published: &[KeyId],
        revision: u64,
        confirmed: &[KeyId],
        settled: Option<u64>,
    ) -> Self {
        let (keys, others): (Vec<_>, Vec<_>) =
            published.iter().cloned().partition(|key| confirmed.contains(key));
        let unconfirmed = others.into_iter().map(|key| key.thumbprint).collect();
        // An edit takes a key out of the source set alone, and leaves the revision as it was.
        let is_edited = confirmed.iter().any(|key| !published.contains(key));
        Self { keys, unconfirmed, is_settled: settled == Some(revision) && !is_edited }
    }

    /// Of every key that some verifier behind it is known to get.
    pub fn thumbprints(&self) -> impl Iterator<Item = &String> {
        self.keys.iter().map(|key| &key.thumbprint).chain(&self.unconfirmed)
    }
}
