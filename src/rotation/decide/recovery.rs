//! The keyring that a person's `recover` starts.

use super::new_keys::NewKeys;
use super::origin::Origin;
use super::{Context, Event, Need, Output, Priority, Snapshot, emergency};
use crate::rotation::keyring::{Deletion, Remnants};
use crate::rotation::{Key, KeyId, Keyring, Stamp};

/// A key whose private half is at hand, and that verifiers accept.
pub enum Survivor<'a> {
    InSigner(&'a KeyId),
    InBackup(&'a Key),
}

impl<'a> Survivor<'a> {
    /// The one that a recovery would sign with.
    pub(super) fn best(context: Context<'a>) -> Option<Self> {
        let snapshot = context.snapshot;
        // If the sets prefer neither, `max_by_key` gives the last, which is the Next key.
        let in_backup =
            accepted_in_backup(context).filter(|key| can_sign(snapshot, key)).max_by_key(|key| {
                let is_active_in = |set: &Output| set.single_key() == Some(&key.id);
                (
                    snapshot.source().is_some_and(is_active_in),
                    snapshot.trusted_sets().any(is_active_in),
                )
            });
        let in_signer =
            accepted_signing_key(context).filter(|_| !snapshot.signer_has_a_placeholder());
        in_signer.map(Self::InSigner).or(in_backup.map(Self::InBackup))
    }

    pub fn id(&self) -> &'a KeyId {
        match self {
            Self::InSigner(id) => id,
            Self::InBackup(key) => &key.id,
        }
    }
}

/// The key in the signer Secret, unless it is revoked, or the Secret is a backup whose key has retired.
pub(super) fn accepted_signing_key<'a>(context: Context<'a>) -> Option<&'a KeyId> {
    let stamp = context.snapshot.own_signer()?.output.marks.stamp.as_ref();
    let key = context.snapshot.signing_key()?;
    match stamp.is_some_and(emergency::is_emergency) {
        true => emergency::signing(context),
        false => is_accepted(context, key, stamp).then_some(key),
    }
}

/// The keys of an outdated keyring that verifiers still accept, oldest first.
pub(super) fn accepted_in_backup<'a>(context: Context<'a>) -> impl Iterator<Item = &'a Key> {
    context.snapshot.readable_keyring().into_iter().flat_map(move |backup| {
        backup.keys().filter(move |key| is_accepted(context, &key.id, Some(&backup.stamp)))
    })
}

/// A Retiring key has lost its private half, or may at any time.
pub(super) fn can_sign(snapshot: &Snapshot, key: &Key) -> bool {
    !key.is_placeholder()
        && snapshot
            .readable_keyring()
            .is_some_and(|it| [&it.active.key, &it.next.key].contains(&key))
}

/// `stamp` is that of the Secret that the key comes from.
fn is_accepted(context: Context, key: &KeyId, stamp: Option<&Stamp>) -> bool {
    let sets = || context.snapshot.trusted_sets().filter(|set| !set.keys.is_empty());
    let is_later = |own: &Stamp| {
        stamp.is_some_and(|it| it.lineage == own.lineage && it.revision < own.revision)
    };
    let has_retired =
        sets().any(|set| set.marks.stamp.as_ref().is_some_and(is_later) && !set.keys.contains(key));
    let is_published = sets().next().is_none() || sets().any(|set| set.keys.contains(key));
    is_published && !has_retired && !context.revokes(key)
}

pub(super) fn keyring(context: Context<'_>) -> Result<Origin<'_>, Need> {
    let Context { snapshot, now, .. } = context;
    let (mut new_keys, survivor) = (NewKeys::of(context), Survivor::best(context));
    let active = match survivor {
        Some(Survivor::InSigner(_)) => context.signer_key()?,
        Some(Survivor::InBackup(key)) => key.clone(),
        None => new_keys.take(Priority::Urgent)?,
    };
    let next = new_keys.take(Priority::Routine)?;
    let is_kept = survivor.is_some();
    let events = vec![Event::Recovered { active: active.id.kid.clone(), is_kept }];
    let mut keyring =
        Keyring::new(snapshot.nonce.clone(), active, next, &snapshot.spec.policy, now);
    keyring.inherit(&remnants(context), now);
    Ok(Origin { keyring, events, new_keys })
}

fn remnants(context: Context) -> Remnants {
    let (snapshot, memo) = (context.snapshot, context.memo());
    let marks = || snapshot.trusted_outputs().map(|(_, output)| &output.marks);
    let source = snapshot.source().filter(|set| set.was_written_by_us());
    let deletion_of_signer = snapshot.own_signer().and_then(|signer| {
        let (handle, kid) = (signer.home.handle()?.clone(), snapshot.signing_key()?.kid.clone());
        Some(Deletion { handle, kid: Some(kid), last_ordered_at: context.now })
    });
    Remnants {
        deletion_of_signer,
        outdated: snapshot.readable_keyring().cloned(),
        lineages: marks().flat_map(|it| &it.stamp).map(|stamp| stamp.lineage.clone()).collect(),
        emergency_keys: marks().flat_map(|it| &it.emergency).cloned().collect(),
        published: snapshot.trusted_sets().flat_map(|set| set.keys.to_vec()).collect(),
        in_source: source.map(|set| set.keys.to_vec()).unwrap_or_default(),
        retention: snapshot.signer_retention(),
        handled_rotates: memo.handled_rotates.clone(),
        handled_refreshes: memo.handled_refreshes.clone(),
        history: [&snapshot.spec.reported.history, context.last_listed_keys()].concat(),
    }
}
