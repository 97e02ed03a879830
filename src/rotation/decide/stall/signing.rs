//! Which key signs when there is no sound keyring to say.

use super::emergency_signer;
use crate::rotation::decide::{
    Context, DesiredSigner, Freshness, Marks, Need, Output, Target, emergency, recovery,
};
use crate::rotation::{Key, KeyId};

pub(super) enum Signing<'a> {
    /// The key in the signer Secret.
    Kept(&'a KeyId),
    /// The signer Secret is to get this one.
    Given(Box<DesiredSigner>),
    None,
}

impl<'a> Signing<'a> {
    pub fn of(context: Context<'a>) -> Result<Self, Need> {
        let snapshot = context.snapshot;
        if let Some(key) = recovery::accepted_signing_key(context) {
            return Ok(Self::Kept(key));
        }
        if !needs_another_key(context) {
            return Ok(lost_signer(context).map(Box::new).map_or(Self::None, Self::Given));
        }
        // A key that is not revoked only seems to be unpublished if the cached sets are behind.
        if snapshot.signing_key().is_some_and(|key| !context.revokes(key)) && !snapshot.is_live() {
            return Err(Need::Read(Freshness::Live));
        }
        // The Active key comes before the Next, as it is the one that this keyring would go on with.
        let stored = published_in_backup(context).find(|key| recovery::can_sign(snapshot, key));
        let key = match stored.filter(|_| !has_begun_to_publish(context)) {
            Some(key) => key.clone(),
            None => emergency::take(context)?,
        };
        Ok(Self::Given(emergency_signer(context, key).into()))
    }

    pub fn id(&self) -> Option<&KeyId> {
        match self {
            Self::Kept(id) => Some(id),
            Self::Given(signer) => Some(&signer.key.id),
            Self::None => None,
        }
    }

    pub fn key(&self, context: Context) -> Result<Key, Need> {
        match self {
            Self::Given(signer) => Ok(signer.key.clone()),
            Self::Kept(_) | Self::None => context.signer_key(),
        }
    }

    pub fn is_emergency_key(&self, context: Context) -> bool {
        match self {
            Self::Given(signer) => signer.marks.stamp.as_ref().is_some_and(emergency::is_emergency),
            Self::Kept(_) | Self::None => emergency::signing(context).is_some(),
        }
    }
}

fn needs_another_key(context: Context) -> bool {
    let snapshot = context.snapshot;
    // A signer Secret that could not be read may hold a good key, which a stale copy is no reason to replace.
    let is_signer_unread = snapshot.read_faults.contains_key(&Target::Signer);
    let counts = |target: &Target| match target {
        Target::Set(_) => {
            !is_signer_unread || !snapshot.is_copy(target) || snapshot.source().is_none()
        }
        _ => false,
    };
    snapshot.signing_key().is_some_and(|key| context.revokes(key))
        || snapshot
            .writable_outputs()
            .any(|(target, set)| counts(&target) && is_all_revoked(context, set))
        || has_begun_to_publish(context)
}

/// Whether this controller's emergency key is in a set, and has yet to reach the signer Secret.
fn has_begun_to_publish(Context { snapshot, carried, .. }: Context) -> bool {
    let mut own_sets = snapshot.sets.values().filter(|set| set.is_ours);
    carried.emergency_key().is_some_and(|key| own_sets.any(|set| set.keys.contains(key)))
}

/// Oldest first. With no set left, nothing shows that a key has not retired, and only a recovery may use it.
pub(super) fn published_in_backup<'a>(context: Context<'a>) -> impl Iterator<Item = &'a Key> {
    let is_in_a_set =
        move |key: &&Key| context.snapshot.trusted_sets().any(|set| set.keys.contains(&key.id));
    recovery::accepted_in_backup(context).filter(is_in_a_set)
}

fn is_all_revoked(context: Context, set: &Output) -> bool {
    !set.keys.is_empty() && set.keys.iter().all(|key| context.revokes(key))
}

/// A deleted signer Secret can be made again if an outdated keyring has the source set's Active key.
fn lost_signer(context: Context) -> Option<DesiredSigner> {
    let snapshot = context.snapshot;
    let is_lost = snapshot.signer.is_none() && snapshot.read_faults.is_empty();
    let (source, backup) =
        (super::model_set(context)?, snapshot.readable_keyring().filter(|_| is_lost)?);
    let is_active =
        |key: &&Key| source.single_key() == Some(&key.id) && recovery::can_sign(snapshot, key);
    let key = published_in_backup(context).find(is_active)?;
    let (stamp, revoked) = (source.marks.stamp.clone(), context.marks_in_stall());
    let retention = snapshot.signer_retention().covering(backup.active.retention);
    Some(DesiredSigner {
        key: key.clone(),
        retention,
        marks: Marks { stamp, revoked, ..Marks::default() },
    })
}
