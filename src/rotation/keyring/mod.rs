//! The only state: which keys there are, in which phase, and since when.
//!
//! These types are the stored format. [`file`] stores the key material beside them.

mod backend_keys;
mod change;
pub mod file;
mod history;
mod recovery;
mod refreshes;
mod times;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Policy, Retention, after};
use crate::keys::KeyKind;
pub use backend_keys::{Deletion, Handle, Home, Order};
pub use change::{Amendment, Cause, KeyChange, REQUESTS_REMEMBERED, remember};
pub use history::{FORMER_KEYS_KEPT, FormerKey, History, Revocation, RevocationNote};
pub use recovery::Remnants;
pub use refreshes::{Lag, Place, Refresh, Refreshes, StuckMount};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Keyring {
    pub stamp: Stamp,
    /// The lineages of the keyrings that this one replaced in a recovery, and of the emergency keys that
    /// it has held. Their outputs may be overwritten.
    pub former_lineages: Vec<String>,
    /// The thumbprints of emergency keys that it never held, and that may be unpublished.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dropped_emergency_keys: Vec<String>,
    /// Oldest first.
    pub retiring: Vec<Retiring>,
    pub active: Active,
    pub next: Next,
    pub revoked: Vec<KeyId>,
    /// The ids of recent requests, so that one which comes back does nothing.
    pub handled_rotates: Vec<String>,
    pub handled_refreshes: Vec<String>,
    /// A requested rotation that has yet to happen.
    pub requested: Option<Requested>,
    /// Since when a copy, a URL or a pod has held back a rotation that is due.
    pub held_since: Option<Timestamp>,
    #[serde(flatten)]
    pub refreshes: Refreshes,
    #[serde(default, skip_serializing_if = "Import::is_unknown")]
    pub import: Import,
    #[serde(default, skip_serializing_if = "History::is_empty")]
    pub history: History,
    /// The URLs that the Next key's announcement has waited for. One that is added starts it again.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub confirm_at: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub orders: Vec<Order>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub deletions: Vec<Deletion>,
}

/// Whether the first key came from `spec.import`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Import {
    /// Format 1 does not say, and a recovery may not know.
    #[default]
    Unknown,
    None,
    /// With a digest of the field.
    Of(String),
}

/// Which keyring, and which version of it. Every output carries the stamp that it was made from. The
/// lineage is a random name that a keyring gets when it is first made.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub lineage: String,
    pub revision: u64,
}

/// The two names of a key. They are equal unless an imported key brought its own `kid`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeyId {
    pub kid: String,
    pub thumbprint: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Key {
    #[serde(flatten)]
    pub id: KeyId,
    #[serde(flatten)]
    pub kind: KeyKind,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "Home::is_secret")]
    pub home: Home,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Next {
    pub key: Key,
    /// When the last copy or URL was confirmed to hold it.
    pub announced_at: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Active {
    pub key: Key,
    pub activated_at: Timestamp,
    #[serde(rename = "debt")]
    pub retention: Retention,
    /// As it was for the Next key. A pod that read its keys once, before then, may lack this one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub announced_at: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Retiring {
    pub key: Key,
    /// `None` for a Next key that was replaced. It retires only in case it signed before a restore.
    pub activated_at: Option<Timestamp>,
    #[serde(rename = "debt")]
    pub retention: Retention,
    pub handover: Handover,
}

/// Whether anything may still sign with a Retiring key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "stage", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Handover {
    /// The signer Secret has not been seen to hold a successor.
    Pending,
    /// The signer Secret holds a successor, but a pod that read it once, before then, is still running.
    Replaced { replaced_at: Timestamp },
    /// The last such pod is gone. The key's retention counts from `released_at`.
    Released { replaced_at: Timestamp, released_at: Timestamp },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Requested {
    pub at: Timestamp,
    pub force: bool,
}

impl Keyring {
    /// A keyring that has never been stored. The requests already on the resource count as handled,
    /// since they were meant for an earlier keyring.
    pub fn new(lineage: String, active: Key, next: Key, policy: &Policy, now: Timestamp) -> Self {
        Self {
            stamp: Stamp { lineage, revision: 0 },
            former_lineages: Vec::new(),
            dropped_emergency_keys: Vec::new(),
            retiring: Vec::new(),
            active: Active {
                key: active,
                activated_at: now,
                retention: policy.retention,
                announced_at: None,
            },
            next: Next { key: next, announced_at: None },
            revoked: Vec::new(),
            handled_rotates: policy.rotate.iter().map(|request| request.id.clone()).collect(),
            handled_refreshes: policy.refresh.iter().cloned().collect(),
            requested: None,
            held_since: None,
            refreshes: Refreshes::default(),
            import: Import::None,
            history: History::default(),
            confirm_at: policy.confirm_at.clone(),
            orders: Vec::new(),
            deletions: Vec::new(),
        }
    }

    /// The published keys, oldest first: an order that no rotation disturbs.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.retiring.iter().map(|old| &old.key).chain([&self.active.key, &self.next.key])
    }

    /// The same keys, as the history would have them so far.
    pub(super) fn published(&self) -> impl Iterator<Item = FormerKey> {
        let retiring = self.retiring.iter().map(FormerKey::from);
        retiring.chain([(&self.active).into(), (&self.next.key).into()])
    }

    pub fn holds(&self, id: &KeyId) -> bool {
        self.keys().any(|key| key.id == *id)
    }

    pub fn has_revoked(&self, name: &str) -> bool {
        self.revoked.iter().any(|key| key.is_named(name))
    }

    /// Whether an output with this stamp can have come from this keyring. If one cannot, the
    /// keyring is an old backup.
    pub fn accounts_for(&self, output: &Stamp) -> bool {
        if output.lineage == self.stamp.lineage {
            output.revision <= self.stamp.revision
        } else {
            self.former_lineages.contains(&output.lineage)
        }
    }
}

impl KeyId {
    /// For a key of which only one name is known.
    pub fn named(name: &str) -> Self {
        Self { kid: name.to_owned(), thumbprint: name.to_owned() }
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.kid == name || self.thumbprint == name
    }

    pub fn names(&self) -> [String; 2] {
        [self.kid.clone(), self.thumbprint.clone()]
    }
}

impl Import {
    fn is_unknown(&self) -> bool {
        *self == Self::Unknown
    }
}

impl Retiring {
    /// `None` if it is not known to have signed, or may still sign.
    pub fn stopped_signing_at(&self) -> Option<Timestamp> {
        self.activated_at.and(self.handover.replaced_at())
    }

    /// When its last token is dead. Unknown while something may go on signing with it.
    pub fn retires_at(&self) -> Option<Timestamp> {
        let Handover::Released { released_at, .. } = self.handover else { return None };
        Some(after(released_at, self.retention.total()))
    }
}

impl Handover {
    pub fn replaced_at(self) -> Option<Timestamp> {
        match self {
            Self::Pending => None,
            Self::Replaced { replaced_at } | Self::Released { replaced_at, .. } => {
                Some(replaced_at)
            }
        }
    }
}
