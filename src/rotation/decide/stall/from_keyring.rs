//! The outputs of a keyring that is sound but cannot be written: its own, less each revoked key.

use std::sync::Arc;

use super::emergency_signer;
use crate::rotation::decide::{Context, Desired, DesiredSet, DesiredSets, DesiredSigner, Draft};
use crate::rotation::decide::{Marks, Memo, Need, Target, emergency};
use crate::rotation::{Keyring, MAX_KEYS};

pub(super) fn desired(context: Context, keyring: &Keyring) -> Result<Desired, Need> {
    let revoked = context.marks_in_stall();
    let marks =
        Marks { stamp: Some(keyring.stamp.clone()), revoked: revoked.clone(), ..Marks::default() };
    let Keyring { active, next, .. } = keyring;
    let awaits_adoption = emergency::to_adopt(context, keyring).is_some();
    // A write that is still under way may discard the Next key. As an emergency key it is then adopted.
    let (successor, emergency_key) =
        match [&active.key, &next.key].map(|it| context.revokes(&it.id)) {
            _ if awaits_adoption => (Some(context.signer_key()?), None),
            [false, _] => (None, None),
            [true, false] => (Some(next.key.clone()), None),
            [true, true] => emergency::take(context).map(|key| (Some(key.clone()), Some(key)))?,
        };
    let signer = match successor.clone() {
        Some(key) => emergency_signer(context, key),
        None => DesiredSigner {
            key: active.key.clone(),
            retention: active.retention,
            marks: marks.clone(),
        },
    };

    let active = signer.key.id.clone();
    let keys = keyring.keys().filter(|key| !context.revokes(&key.id)).cloned();
    let mut set = DesiredSet::of(keys.collect(), &active, marks);
    let draft = Draft::unchanged(context, keyring);
    set.marks.is_announcement_broken = is_announcement_broken(context, &draft);
    set.marks.emergency.extend(successor.iter().map(|key| key.id.thumbprint.clone()));
    if let Some(key) = successor.filter(|key| !set.holds(&key.id)) {
        set.keys.truncate(MAX_KEYS - 1);
        set.keys.push(key);
    }
    let signer = Some(signer).filter(|_| !signs_unexpectedly(context, keyring));
    let memo = Memo::in_stall(context, Some(keyring), Some(&active), |target| {
        *target != Target::Signer || signer.is_some()
    });
    Ok(Desired {
        signer,
        sets: DesiredSets::Everywhere(set),
        revoked,
        draft: Some(Arc::new(draft)),
        stall: None,
        memo,
        active: Some(active),
        emergency_key,
    })
}

/// Whether the signer Secret has a Retiring key whose wait has already begun. It is left there, or the keyring
/// would never learn that the wait must start again.
fn signs_unexpectedly(context: Context, keyring: &Keyring) -> bool {
    let signing = context.snapshot.signing_key().filter(|key| !context.revokes(key));
    keyring
        .retiring
        .iter()
        .any(|old| Some(&old.key.id) == signing && old.handover.replaced_at().is_some())
}

/// Once a set is repaired or a URL is back, nothing else shows that its readers have been without the Next key.
fn is_announcement_broken(context: Context, draft: &Draft) -> bool {
    let (snapshot, next) = (context.snapshot, &draft.keyring.next);
    let mut sets = snapshot.sets.iter().filter(|(at, set)| set.is_ours && snapshot.is_served(at));
    next.announced_at.is_some()
        && !context.revokes(&next.key.id)
        && (draft.schedule.url_breaks_announcement
            || sets.any(|(_, set)| {
                set.marks.is_announcement_broken || !set.keys.contains(&next.key.id)
            }))
}
