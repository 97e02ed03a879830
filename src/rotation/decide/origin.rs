//! Where a round's keyring comes from: its Secret, a first key, or a recovery.

use super::loss::Loss;
use super::new_keys::NewKeys;
use super::stall::EMERGENCY_REVISION;
use super::{Context, Event, Freshness, KeySource, KeyringContent, Need, Priority, Problem};
use super::{Output, Refusal, Snapshot, StoredKeyring, Target};
use crate::rotation::keyring::Remnants;
use crate::rotation::{Key, Keyring};

pub enum Opened<'a> {
    Usable(Box<Origin<'a>>),
    Stalled(Problem),
    Failing(Problem),
}

/// A keyring to which the rules have yet to be applied.
pub struct Origin<'a> {
    pub keyring: Keyring,
    /// Empty for a keyring that is already stored.
    pub events: Vec<Event>,
    /// The generated keys that it has not used up.
    pub new_keys: NewKeys<'a>,
}

pub(super) fn open(context: Context<'_>) -> Result<Opened<'_>, Need> {
    let snapshot = context.snapshot;
    let loss = match &snapshot.keyring {
        None => snapshot.find_output(|_| true).map(|witness| Loss::Missing { witness }),
        Some(StoredKeyring { content: KeyringContent::Foreign, .. }) => {
            return Ok(name_taken(Target::Keyring));
        }
        Some(StoredKeyring { content: KeyringContent::Unreadable(cause), .. }) => {
            Some(Loss::Unreadable(cause.clone()))
        }
        Some(StoredKeyring { content: KeyringContent::Readable(keyring, _), version }) => {
            let Some(witness) = proof_of_old_backup(context, keyring, version) else {
                return Ok(usable(Keyring::clone(keyring), Vec::new(), NewKeys::of(context)));
            };
            Some(Loss::Outdated { witness })
        }
    };
    // A cache that is behind could hide the outputs of an earlier keyring, or show ones that are gone.
    if !snapshot.is_live() {
        return Err(Need::Read(Freshness::Live));
    }
    let Some(loss) = loss else { return first_keyring(context) };
    let recover_with = loss.recovery_value(snapshot);
    if recover_with.is_some() && recover_with == snapshot.spec.recover {
        return recovered_keyring(context);
    }
    Ok(Opened::Stalled(Problem::KeyringLost { loss, recover_with }))
}

/// An output that cannot have come from this keyring.
pub fn output_ahead_of(keyring: &Keyring, snapshot: &Snapshot) -> Option<Target> {
    snapshot.find_output(|output| is_ahead_of(keyring, output))
}

fn is_ahead_of(keyring: &Keyring, output: &Output) -> bool {
    output.marks.stamp.as_ref().is_some_and(|stamp| !keyring.accounts_for(stamp))
}

/// If this version of the keyring was sound before, an output that is ahead of it was only edited, and
/// gets repaired. An emergency key is the exception: it signs, and the keyring does not know it.
fn proof_of_old_backup(context: Context, keyring: &Keyring, version: &String) -> Option<Target> {
    let Context { snapshot, carried, .. } = context;
    if carried.trusted_keyring.as_ref() != Some(version) {
        return output_ahead_of(keyring, snapshot);
    }
    let signer = &snapshot.own_signer()?.output;
    let is_emergency = signer.marks.stamp.as_ref()?.revision == EMERGENCY_REVISION;
    (is_emergency && is_ahead_of(keyring, signer)).then_some(Target::Signer)
}

fn first_keyring(context: Context<'_>) -> Result<Opened<'_>, Need> {
    let Context { snapshot, round, now, .. } = context;
    let mut names = [Target::Signer, snapshot.source_target()].into_iter();
    if let Some(taken) = names.find(|target| snapshot.found(target).is_some()) {
        return Ok(name_taken(taken));
    }
    if let Some(fault) = &snapshot.input_fault {
        return Ok(Opened::Failing(Problem::InputMissing(fault.clone())));
    }
    let (policy, mut new_keys) = (&snapshot.spec.policy, NewKeys::of(context));
    let (active, event) = match &round.imported_key {
        _ if !snapshot.spec.has_import => {
            let active = new_keys.take(Priority::Routine)?;
            (active.clone(), Event::CreatedActive(active))
        }
        None => return Err(Need::Key(KeySource::Import)),
        Some(Err(cause)) => {
            return Ok(Opened::Stalled(Problem::ImportFailed(cause.clone())));
        }
        // It counts as the spec's kind whatever its size, or importing it would start a rotation.
        Some(Ok(imported)) => (
            Key { id: imported.id.clone(), kind: policy.kind, created_at: now },
            Event::Imported(imported.id.kid.clone()),
        ),
    };
    let next = new_keys.take(Priority::Routine)?;
    let events = vec![event, Event::CreatedNext(next.clone())];
    Ok(usable(Keyring::new(snapshot.nonce.clone(), active, next, policy, now), events, new_keys))
}

fn recovered_keyring(context: Context<'_>) -> Result<Opened<'_>, Need> {
    let Context { snapshot, now, .. } = context;
    let marks = || snapshot.own_outputs().map(|output| &output.marks);
    let remnants = Remnants {
        outdated: snapshot.readable_keyring().cloned(),
        lineages: marks().flat_map(|marks| &marks.stamp).map(|it| it.lineage.clone()).collect(),
        revoked: marks().flat_map(|marks| &marks.revoked).cloned().collect(),
        published: snapshot.own_sets().flat_map(|(_, set)| set.keys.to_vec()).collect(),
        retention: snapshot.signer_retention(),
    };
    let mut new_keys = NewKeys::of(context);
    let is_kept = snapshot.signing_key().is_some_and(|key| !remnants.revokes(key));
    let active = if is_kept { context.signer_key()? } else { new_keys.take(Priority::Urgent)? };
    let next = new_keys.take(Priority::Routine)?;
    let events = vec![Event::Recovered { active: active.id.kid.clone(), is_kept }];
    let mut keyring =
        Keyring::new(snapshot.nonce.clone(), active, next, &snapshot.spec.policy, now);
    keyring.inherit(&remnants);
    Ok(usable(keyring, events, new_keys))
}

fn usable(keyring: Keyring, events: Vec<Event>, new_keys: NewKeys<'_>) -> Opened<'_> {
    Opened::Usable(Box::new(Origin { keyring, events, new_keys }))
}

fn name_taken<'a>(target: Target) -> Opened<'a> {
    Opened::Stalled(Problem::Refused(target, Refusal::NameTaken))
}
