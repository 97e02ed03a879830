//! Emergency keys. One takes over from a revoked key while no keyring can record that. It is a published key
//! from the stored keyring if there is one, and otherwise a new key that only the signer Secret stores. A
//! keyring adopts it when the stall ends.

use super::new_keys::NewKeys;
use super::{Context, Freshness, Need, Output, Priority, Snapshot};
use crate::rotation::{Key, KeyId, Keyring, Stamp};

/// A stored keyring's revisions start at 1.
const REVISION: u64 = 0;

/// For the signer Secret that holds this key. Each emergency key is a lineage of its own.
pub fn stamp(key: &KeyId) -> Stamp {
    Stamp { lineage: key.thumbprint.clone(), revision: REVISION }
}

pub fn is_emergency(stamp: &Stamp) -> bool {
    stamp.revision == REVISION
}

/// The one that this controller has begun to publish, or else a new one. Otherwise each attempt to write a
/// signer Secret that refuses would add a key to the sets.
pub(super) fn take(context: Context) -> Result<Key, Need> {
    match context.carried.emergency_key.as_ref().filter(|key| !context.revokes(&key.id)) {
        Some(key) => Ok(Key::clone(key)),
        None => NewKeys::of(context).take(Priority::Urgent),
    }
}

/// The key in the signer Secret, if it is an emergency key that is still in use.
pub(super) fn signing<'a>(context: Context<'a>) -> Option<&'a KeyId> {
    unrevoked_in_signer(context).filter(|key| is_published(context.snapshot, key))
}

fn unrevoked_in_signer<'a>(context: Context<'a>) -> Option<&'a KeyId> {
    let stamp = context.snapshot.own_signer()?.output.marks.stamp.as_ref()?;
    context.snapshot.signing_key().filter(|key| is_emergency(stamp) && !context.revokes(key))
}

/// The same, if this keyring has never held it. A slow read may show a key that has since retired.
pub(super) fn to_adopt<'a>(context: Context<'a>, keyring: &Keyring) -> Option<&'a KeyId> {
    signing(context)
        .filter(|key| !keyring.holds(key) && !keyring.former_lineages.contains(&key.thumbprint))
}

/// An old backup of a signer Secret may hold an emergency key that has long since retired.
fn is_published(snapshot: &Snapshot, key: &KeyId) -> bool {
    let is_marked = |set: &Output| set.marks.emergency.contains(&key.thumbprint);
    let sets = || snapshot.trusted_sets();
    match snapshot.source() {
        Some(source) => source.keys.contains(key) || sets().any(is_marked),
        None => sets().next().is_none() || sets().any(|set| set.keys.contains(key)),
    }
}

/// A cache may not yet show the sets that another controller has put its emergency key into.
pub(super) fn check_is_not_in_doubt(context: Context) -> Result<(), Need> {
    let snapshot = context.snapshot;
    let seems_unpublished =
        unrevoked_in_signer(context).is_some_and(|key| !is_published(snapshot, key));
    if seems_unpublished && !snapshot.is_live() { Err(Need::Read(Freshness::Live)) } else { Ok(()) }
}

/// The emergency keys in a set that this keyring has yet to deal with.
pub fn unknown_to<'a>(keyring: &Keyring, set: &'a Output) -> Vec<&'a KeyId> {
    let is_unknown = |KeyId { thumbprint, .. }: &&KeyId| {
        let notes = [&keyring.former_lineages, &keyring.dropped_emergency_keys];
        set.marks.emergency.contains(thumbprint) && !notes.iter().any(|it| it.contains(thumbprint))
    };
    set.keys.iter().filter(is_unknown).collect()
}

/// Whether a set has an emergency key that may have signed, and whose private half is gone. The keyring
/// cannot keep it, and may not drop it unasked.
pub(super) fn is_lost_in(context: Context, keyring: &Keyring, set: &Output) -> bool {
    let at_hand = [context.snapshot.signing_key(), context.carried.emergency_key()];
    let is_lost = |key: &KeyId| !keyring.holds(key) && !at_hand.contains(&Some(key));
    unknown_to(keyring, set).into_iter().any(|key| is_lost(key) && !context.revokes(key))
}
