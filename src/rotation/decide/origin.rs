//! Where a round's keyring comes from: its Secret, a first key, or a recovery.

use jiff::SignedDuration;

use super::loss::Loss;
use super::new_keys::NewKeys;
use super::{Context, Event, Freshness, KeySource, KeyringContent, Need, Priority, Problem};
use super::{Obstacle, Output, Refusal, Snapshot, Target, emergency, recovery};
use crate::rotation::keyring::Import;
use crate::rotation::{Home, Key, Keyring};

/// A read that takes this long to fail is not worth a second try.
const HANGS_AFTER: SignedDuration = SignedDuration::from_secs(5);

pub enum Opened<'a> {
    Usable(Box<Origin<'a>>),
    Stalled(Problem),
    /// There is no keyring yet, and a first key needs an input that is unusable.
    InputMissing(&'a Obstacle),
}

/// A keyring to which the rules have yet to be applied.
pub struct Origin<'a> {
    pub keyring: Keyring,
    /// What has been done to it since it was read.
    pub events: Vec<Event>,
    /// The generated keys that it has not used up.
    pub new_keys: NewKeys<'a>,
}

pub(super) fn open(context: Context<'_>) -> Result<Opened<'_>, Need> {
    let snapshot = context.snapshot;
    if let Some((target, cause)) = snapshot.read_faults.first_key_value() {
        // One failed request is no reason to give up the announced Next key for an emergency key.
        let has_hung = context.now.duration_since(snapshot.read_at) > HANGS_AFTER;
        if context.carried.pass.failed_reads == 1 && !has_hung {
            return Err(Need::Read(snapshot.freshness));
        }
        return Ok(Opened::Stalled(Problem::Unread(target.clone(), cause.clone())));
    }
    if let Some(keyring) = sound_keyring(context) {
        // The namespace may have been restored. A revocation does not wait to find out.
        let is_revoking = !context.carried.revocations.unrecorded().is_empty();
        let is_doubted = !context.round.is_keyring_trusted && snapshot.source().is_none();
        if is_doubted && !snapshot.is_live() && !is_revoking {
            return Err(Need::Read(Freshness::Live));
        }
        // Its backend never made a key, so the imported one would still be the first.
        if keyring.awaits_first_key() && snapshot.spec.import.is_some() {
            return if snapshot.is_live() {
                first_keyring(context)
            } else {
                Err(Need::Read(Freshness::Live))
            };
        }
        return stored_keyring(context, keyring);
    }
    if snapshot.keyring.as_ref().is_some_and(|it| matches!(it.content, KeyringContent::Foreign)) {
        return Ok(name_taken(Target::Keyring));
    }
    // A cache that is behind could hide the outputs of an earlier keyring, or show ones that are gone.
    if !snapshot.is_live() {
        return Err(Need::Read(Freshness::Live));
    }
    let Some(loss) = loss(context) else { return first_keyring(context) };
    let recover_with = loss.recovery_value(snapshot);
    if recover_with.is_some() && recover_with == snapshot.spec.recover {
        return Ok(Opened::Usable(Box::new(recovery::keyring(context)?)));
    }
    Ok(Opened::Stalled(Problem::KeyringLost { loss, recover_with }))
}

/// The stored keyring, if nothing shows that it is an old backup.
pub(super) fn sound_keyring<'a>(context: Context<'a>) -> Option<&'a Keyring> {
    let snapshot = context.snapshot;
    snapshot
        .readable_keyring()
        .filter(|_| snapshot.read_faults.is_empty() && loss(context).is_none())
}

/// `None` for a sound keyring, and if there has never been one.
pub(super) fn loss(context: Context) -> Option<Loss> {
    let Context { snapshot, round, .. } = context;
    let mut outputs = snapshot.trusted_outputs();
    match snapshot.keyring.as_ref().map(|stored| &stored.content) {
        _ if !snapshot.read_faults.is_empty() => None,
        // A signer Secret or a source set that has lost its label is reported as a name that is taken.
        None => {
            let witness = outputs.find(|(target, it)| it.is_ours || snapshot.is_copy(target));
            witness.map(|(witness, _)| Loss::Missing { witness })
        }
        Some(KeyringContent::Foreign) => None,
        Some(KeyringContent::Unreadable(cause)) => Some(Loss::Unreadable(cause.clone())),
        // If this version was sound before, an output that is ahead of it was only edited, and is repaired.
        Some(KeyringContent::Readable(..)) if round.is_keyring_trusted => None,
        Some(KeyringContent::Readable(keyring, _)) => {
            let is_witness = |(_, output): &(Target, &Output)| {
                is_ahead_of(keyring, output) || emergency::is_lost_in(context, keyring, output)
            };
            outputs.find(is_witness).map(|(witness, _)| Loss::Outdated { witness })
        }
    }
}

/// Whether the snapshot shows every output that could know more than its keyring, and none does.
pub fn is_proven_current(snapshot: &Snapshot) -> bool {
    let Some(keyring) = snapshot.readable_keyring() else { return false };
    let knows_more = |(_, output): (Target, &Output)| {
        is_ahead_of(keyring, output) || !emergency::unknown_to(keyring, output).is_empty()
    };
    // Without the source set the only witnesses may be copies, which a cache can hide.
    snapshot.read_faults.is_empty()
        && (snapshot.is_live() || snapshot.source().is_some())
        && !snapshot.trusted_outputs().any(knows_more)
}

/// Whether an output has an emergency key that the keyring does not know. A tenant may have edited a copy, so
/// copies count only if there is no signer Secret to go by.
pub fn has_missed_an_emergency(snapshot: &Snapshot) -> bool {
    let Some(keyring) = snapshot.readable_keyring() else { return false };
    snapshot.trusted_outputs().any(|(target, output)| {
        (!snapshot.is_copy(&target) || snapshot.signing_key().is_none())
            && !emergency::unknown_to(keyring, output).is_empty()
    })
}

/// Whether an output comes from a later version of this keyring, or from another.
fn is_ahead_of(keyring: &Keyring, output: &Output) -> bool {
    let stamp = output.marks.stamp.as_ref();
    stamp.is_some_and(|stamp| !keyring.accounts_for(stamp) && !emergency::is_emergency(stamp))
}

/// An emergency key that signs is adopted. Any other is revoked, has never signed or is a placeholder, and can go.
fn stored_keyring<'a>(context: Context<'a>, stored: &Keyring) -> Result<Opened<'a>, Need> {
    let Context { snapshot, now, .. } = context;
    let (mut keyring, mut events) = (stored.clone(), Vec::new());
    if let Some(signing) =
        emergency::to_adopt(context, stored).filter(|_| !snapshot.signer_has_a_placeholder())
    {
        keyring.adopt(context.signer_key()?, snapshot.signer_retention(), now);
        keyring.note_emergency_key(signing);
        events.push(Event::AdoptedEmergencyKey(signing.kid.clone()));
    }
    for key in snapshot.trusted_sets().flat_map(|set| emergency::unknown_to(stored, set)) {
        keyring.note_emergency_key(key);
    }
    Ok(usable(keyring, events, NewKeys::of(context)))
}

fn first_keyring(context: Context<'_>) -> Result<Opened<'_>, Need> {
    let Context { snapshot, round, now, .. } = context;
    let mut names = [Target::Signer, snapshot.source_target()].into_iter();
    if let Some(taken) = names.find(|target| snapshot.found(target).is_some()) {
        return Ok(name_taken(taken));
    }
    if let Some(fault) = &snapshot.input_fault {
        return Ok(Opened::InputMissing(fault));
    }
    let (policy, mut new_keys) = (&snapshot.spec.policy, NewKeys::of(context));
    let (active, event) = match &round.imported_key {
        _ if snapshot.spec.import.is_none() => {
            let active = new_keys.take(Priority::Routine)?;
            (active.clone(), Event::CreatedActive(active))
        }
        None => return Err(Need::Key(KeySource::Import)),
        Some(Err(obstacle)) => {
            return Ok(Opened::Stalled(Problem::ImportFailed(obstacle.cause.clone())));
        }
        // It counts as the spec's kind whatever its size, or importing it would start a rotation.
        Some(Ok(imported)) => (
            Key { id: imported.id.clone(), kind: policy.kind, created_at: now, home: Home::Secret },
            Event::Imported(imported.id.kid.clone()),
        ),
    };
    let next = new_keys.take(Priority::Routine)?;
    // These placeholders are never published.
    let events = [(event, &active), (Event::CreatedNext(next.clone()), &next)].into_iter();
    let events = events.filter(|(_, key)| !key.is_placeholder()).map(|(it, _)| it).collect();
    let mut keyring = Keyring::new(snapshot.nonce.clone(), active, next, policy, now);
    keyring.import = snapshot.spec.import.clone().map_or(Import::None, Import::Of);
    Ok(usable(keyring, events, new_keys))
}

fn usable(keyring: Keyring, events: Vec<Event>, new_keys: NewKeys<'_>) -> Opened<'_> {
    Opened::Usable(Box::new(Origin { keyring, events, new_keys }))
}

fn name_taken<'a>(target: Target) -> Opened<'a> {
    Opened::Stalled(Problem::Refused(target, Refusal::NameTaken))
}
