//! Keys whose private half is in a backend. The keyring names each from before it is created until its deletion
//! is confirmed: as an [`Order`], then as a [`Key`], and then as a [`Deletion`].

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{Key, Keyring};
use crate::keys::KeyKind;
use crate::rotation::after;

/// A request to create a key takes effect within this long of when its order was read, or never.
const CREATION_MAY_TAKE: SignedDuration = SignedDuration::from_mins(3);
/// A tenant can edit its keyring, so one with more than these is refused. The rules keep well below both.
const MOST_ORDERS: usize = 8;
const MOST_DELETIONS: usize = 512;

/// Names one key in one backend. The backend adds the SigningKey's namespace and name, so no edit of a
/// handle reaches another's key.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Handle {
    pub backend: String,
    pub id: String,
}

/// Where a key's private half is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "in", rename_all = "camelCase")]
pub enum Home {
    #[default]
    Secret,
    Backend {
        #[serde(flatten)]
        handle: Handle,
        /// A rotation inside the backend must not change which key signs.
        version: u32,
    },
    /// It was destroyed as soon as it was made. Such a placeholder takes the place of a key that a backend has
    /// yet to create, so that a revocation neither waits for the backend nor leaves a set empty.
    Placeholder,
}

/// The intent to create a key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Order {
    #[serde(flatten)]
    pub handle: Handle,
    #[serde(flatten)]
    pub kind: KeyKind,
}

/// The intent to delete one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Deletion {
    #[serde(flatten)]
    pub handle: Handle,
    /// `None` if the keyring knew it only as an order.
    pub kid: Option<String>,
    /// When it ceased to be an order.
    pub last_ordered_at: Timestamp,
}

impl Home {
    pub fn handle(&self) -> Option<&Handle> {
        if let Self::Backend { handle, .. } = self { Some(handle) } else { None }
    }

    pub fn is_secret(&self) -> bool {
        *self == Self::Secret
    }
}

impl Key {
    pub fn is_placeholder(&self) -> bool {
        self.home == Home::Placeholder
    }
}

impl Deletion {
    /// Before this, a slow request might still create the key, so its absence proves nothing.
    pub fn is_final_from(&self) -> Timestamp {
        after(self.last_ordered_at, CREATION_MAY_TAKE)
    }
}

impl Keyring {
    /// Of every key that a backend may hold for this keyring.
    pub fn handles(&self) -> impl Iterator<Item = &Handle> {
        self.handles_in_use().chain(self.deletions.iter().map(|it| &it.handle))
    }

    /// Whether it has only ever had placeholders. Nothing is published until it has a real key.
    pub fn awaits_first_key(&self) -> bool {
        self.active.key.is_placeholder()
            && self.revoked.is_empty()
            && self.former_lineages.is_empty()
    }

    /// What would have to be deleted if this keyring lost all its keys and orders.
    pub fn deletions_if_dropped(&self, now: Timestamp) -> Vec<Deletion> {
        let of_key = |key: &Key| {
            let (handle, kid) = (key.home.handle()?.clone(), Some(key.id.kid.clone()));
            Some(Deletion { handle, kid, last_ordered_at: key.created_at })
        };
        let of_order = |order: &Order| Deletion {
            handle: order.handle.clone(),
            kid: None,
            last_ordered_at: now,
        };
        self.keys().filter_map(of_key).chain(self.orders.iter().map(of_order)).collect()
    }

    /// Takes on those of the `candidates` that it no longer names, and sees to it that each handle has one role.
    /// Whatever has changed the keyring, this is the one place that keeps a key from being orphaned.
    pub fn delete_dropped(&mut self, candidates: &[Deletion]) {
        let mut named: BTreeSet<_> =
            self.keys().filter_map(|it| it.home.handle().cloned()).collect();
        self.deletions.retain(|deletion| named.insert(deletion.handle.clone()));
        self.orders.retain(|order| named.insert(order.handle.clone()));
        self.deletions
            .extend(candidates.iter().filter(|it| named.insert(it.handle.clone())).cloned());
        // Only hundreds of revocations in one outage get here. The oldest keys are then reported as strangers.
        self.deletions.drain(..self.deletions.len().saturating_sub(MOST_DELETIONS));
    }

    pub(super) fn has_too_many_handles(&self) -> bool {
        self.orders.len() > MOST_ORDERS || self.deletions.len() > MOST_DELETIONS
    }

    pub fn has_key_in(&self, backend: &str) -> bool {
        self.handles_in_use().any(|handle| handle.backend == backend)
    }

    fn handles_in_use(&self) -> impl Iterator<Item = &Handle> {
        let of_keys = self.keys().filter_map(|key| key.home.handle());
        of_keys.chain(self.orders.iter().map(|order| &order.handle))
    }
}
