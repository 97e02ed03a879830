//! Which key signs when there is no sound keyring to say.

use super::emergency_signer;
use crate::rotation::decide::recovery::Survivor;
use crate::rotation::decide::{
    Context, DesiredSigner, Freshness, Marks, Need, Output, Target, emergency,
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
        let has_good_key = snapshot.signing_key().is_some_and(|key| !context.revokes(key));
        Ok(match (Survivor::best(context), needs_another_key(context)) {
            (Some(Survivor::InSigner(key)), _) => Self::Kept(key),
            // The signer Secret's key seems to be unpublished, but the cached sets may only be behind.
            (_, true) if has_good_key && !snapshot.is_live() => {
                return Err(Need::Read(Freshness::Live));
            }
            (Some(Survivor::InBackup(key)), true)
                if is_in_a_set(context, key) && !has_begun_to_publish(context) =>
            {
                Self::Given(emergency_signer(context, key.clone()).into())
            }
            (_, true) => Self::Given(emergency_signer(context, emergency::take(context)?).into()),
            (Some(Survivor::InBackup(key)), false) => {
                lost_signer(context, key).map(Box::new).map_or(Self::None, Self::Given)
            }
            (None, false) => Self::None,
        })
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

/// With no set left, nothing shows that a backup's key has not retired. Only a person's recovery may use it.
pub(super) fn is_in_a_set(context: Context, key: &Key) -> bool {
    context.snapshot.trusted_sets().any(|set| set.keys.contains(&key.id))
}

fn is_all_revoked(context: Context, set: &Output) -> bool {
    !set.keys.is_empty() && set.keys.iter().all(|key| context.revokes(key))
}

/// A deleted signer Secret can be made again if an outdated keyring has the source set's Active key.
fn lost_signer(context: Context, key: &Key) -> Option<DesiredSigner> {
    let snapshot = context.snapshot;
    let is_lost = snapshot.signer.is_none() && snapshot.read_faults.is_empty();
    let source = super::model_set(context).filter(|source| source.single_key() == Some(&key.id))?;
    let backup = snapshot.readable_keyring().filter(|_| is_lost)?;
    let (stamp, revoked) = (source.marks.stamp.clone(), context.marks_in_stall());
    let retention = snapshot.signer_retention().covering(backup.active.retention);
    Some(DesiredSigner {
        key: key.clone(),
        retention,
        marks: Marks { stamp, revoked, ..Marks::default() },
    })
}
