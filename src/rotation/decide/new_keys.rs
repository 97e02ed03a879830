//! The keys that a decision may put to use. If one is lacking, the decision is a need for it.

use std::slice;

use super::{Context, KeySource, Need, NewKey, Priority};
use crate::rotation::{Home, Key, KeyId, Order};

/// The keys that have been generated for this pass, and that this decision has not used.
pub struct NewKeys<'a> {
    context: Context<'a>,
    unused: slice::Iter<'a, NewKey>,
}

impl<'a> NewKeys<'a> {
    pub(super) fn of(context: Context<'a>) -> Self {
        Self { context, unused: context.carried.pass.unused_keys.iter() }
    }

    /// A key of the spec's kind, which is only a placeholder if the spec names a backend. If there is none, the
    /// decision is made again once there is.
    pub fn take(&mut self, priority: Priority) -> Result<Key, Need> {
        let policy = &self.context.snapshot.spec.policy;
        let (home, source) = match policy.backend {
            None => (Home::Secret, KeySource::Generate(policy.kind, priority)),
            Some(_) => (Home::Placeholder, KeySource::Placeholder(policy.kind, priority)),
        };
        let key = self.unused.find(|key| key.kind == policy.kind && key.home == home);
        key.map(|key| self.context.key(key)).ok_or(Need::Key(source))
    }

    /// The key that a backend has made.
    pub fn take_ordered(&self, (order, id): (&Order, &KeyId)) -> Result<Key, Need> {
        let key = self.context.carried.pass.unused_keys.iter().find(|key| key.id == *id);
        key.map(|key| self.context.key(key)).ok_or(Need::Key(KeySource::Ordered(order.clone())))
    }
}

impl Context<'_> {
    /// The key in the signer Secret, once the controller holds its material.
    pub(super) fn signer_key(self) -> Result<Key, Need> {
        self.round.signer_key.as_ref().map(|key| self.key(key)).ok_or(Need::Key(KeySource::Signer))
    }

    fn key(self, key: &NewKey) -> Key {
        Key { id: key.id.clone(), kind: key.kind, created_at: self.now, home: key.home.clone() }
    }
}
