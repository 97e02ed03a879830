//! No key leaves a keyring without an entry in its history.

use itertools::Itertools as _;

use super::{Verdict, ensure};
use crate::rotation::{Key, Keyring};

pub fn has_each_key_that_left(old: &Keyring, new: &Keyring) -> Verdict {
    let is_unique = new.history.keys().iter().map(|key| &key.kid).all_unique();
    ensure(is_unique, || "history: a key has two entries".into())?;
    old.keys().filter(|key| !new.holds(&key.id) && !key.is_placeholder()).try_for_each(|key| {
        let entry = new.history.find(&key.id.kid);
        let is_true = entry.is_some_and(|it| {
            it.unpublished_at.is_some()
                && (it.revoked.is_some() || !new.has_revoked(&it.kid))
                && (it.activated_at.is_some() || !has_signed(old, key))
        });
        ensure(is_true, || format!("history: {} has left as {entry:?}", key.id.kid))
    })
}

fn has_signed(keyring: &Keyring, key: &Key) -> bool {
    *key == keyring.active.key
        || keyring.retiring.iter().any(|old| old.key == *key && old.activated_at.is_some())
}
