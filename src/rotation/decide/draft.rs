//! Applying the rules to a keyring in memory, until they have nothing more to change.

use super::origin::Origin;
use super::{Context, Event, KeySource, KeyringContent, Need, Priority, evidence, refresh};
use crate::rotation::keyring::{Amendment, Import, KeyChange, Refresh};
use crate::rotation::rules::{Plan, Schedule, made_key, plan};
use crate::rotation::{Key, Keyring};

/// The keyring as it should be stored.
#[derive(Debug)]
pub struct Draft {
    pub keyring: Keyring,
    pub damaged_bytes: DamagedBytes,
    /// What becomes true once it is stored.
    pub events: Vec<Event>,
    pub schedule: Schedule,
    /// Whether it differs from the one that was read.
    pub(super) is_changed: bool,
    /// The next step, if there is one that must wait for a live read.
    pub(super) awaiting_live_read: Option<Plan>,
}

/// What to store as `keyring.damaged`. Someone may yet get a key out of an unreadable keyring, so a
/// recovery keeps its bytes. They hold private keys, so they go when another key starts to sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DamagedBytes {
    None,
    /// The unreadable keyring that this one replaces.
    Replaced,
    /// Whatever is stored under that name now.
    Unchanged,
}

impl Draft {
    /// A keyring that stays as it is stored, whatever the rules want.
    pub(super) fn unchanged(context: Context, keyring: &Keyring) -> Self {
        let evidence = evidence::of(context, keyring);
        let schedule = Schedule::of(&context.policy(), keyring, &evidence, context.now);
        Self {
            keyring: keyring.clone(),
            damaged_bytes: DamagedBytes::Unchanged,
            events: Vec::new(),
            // Pods are not restarted for a rotation that cannot happen.
            schedule: Schedule { roll_verifiers_before: None, wake_at: None, ..schedule },
            is_changed: false,
            awaiting_live_read: None,
        }
    }
}

pub(super) fn advance(context: Context, origin: Origin) -> Result<Draft, Need> {
    let Context { snapshot, round, now, .. } = context;
    let Origin { mut keyring, mut events, mut new_keys } = origin;
    check_certificates(context, &keyring)?;
    let stored = snapshot.readable_keyring();
    let in_backends = stored.map(|it| it.deletions_if_dropped(now)).unwrap_or_default();
    // A recovery or an import starts another keyring, which has none of these yet.
    keyring.delete_dropped(stored.map_or(&[], |it| &it.deletions));
    keyring.delete_dropped(&in_backends);
    keyring.history.merge(&snapshot.spec.reported.history);
    // A stuck mount can hold a rotation, so the rules must know of those that a stall has found.
    let memo = context.memo();
    memo.hand_over(&mut keyring);
    let (policy, mut evidence) = (context.policy(), evidence::of(context, &keyring));
    let (schedule, awaiting_live_read) = loop {
        let step = plan(&policy, &keyring, &evidence, now);
        if needs_live_read(context, &step) {
            break (Schedule::of(&policy, &keyring, &evidence, now), Some(step));
        }
        events.extend(Event::of(&step, &keyring));
        match step {
            Plan::Wait(schedule) => break (schedule, None),
            Plan::Amend(amendment) => keyring.amend(amendment, now),
            Plan::ChangeKeys(change) => {
                // A revocation waits for no backend.
                let made =
                    made_key(&policy, &keyring, &evidence, now).filter(|_| !is_revocation(change));
                let fresh = match made {
                    Some(made) => new_keys.take_ordered(made)?,
                    None => new_keys.take(priority(change))?,
                };
                events.push(match change {
                    KeyChange::ReplaceActivePlaceholder => Event::CreatedActive(fresh.clone()),
                    _ => Event::CreatedNext(fresh.clone()),
                });
                keyring.change_keys(change, fresh, policy.retention, now);
            }
        }
        evidence::update(context, &mut evidence, &keyring);
    };
    keyring.delete_dropped(&in_backends);
    // Only now does it show whether the stall's refresh has served the keyring's too.
    memo.hand_over(&mut keyring);
    events.extend(track_refreshes(context, &mut keyring));

    explain_revocations(context, stored, &mut keyring);
    let is_changed = |keyring: &Keyring| stored != Some(keyring) || round.has_renewed_certificates;
    if keyring.import == Import::Unknown {
        keyring.import = find_out_import(context, &keyring, is_changed(&keyring))?;
    }
    let (is_changed, damaged_bytes) = (is_changed(&keyring), damaged_bytes(context, &keyring));
    keyring.stamp.revision = keyring.stamp.revision.saturating_add(is_changed.into());
    Ok(Draft { keyring, damaged_bytes, events, schedule, is_changed, awaiting_live_read })
}

fn needs_live_read(Context { snapshot, carried, .. }: Context, step: &Plan) -> bool {
    // A cache may hide that a copy has lost the Next key, unless this very pass has put it there.
    let may_start_early =
        *step == Plan::Amend(Amendment::StartAnnouncement) && !carried.pass.has_made_next_key;
    // A cached spec may lack the backend, and a key in a Secret would then sign at once.
    let may_miss_a_backend = *step == Plan::ChangeKeys(KeyChange::ReplaceActivePlaceholder);
    step.needs_live_evidence() && !snapshot.has_live_pods()
        || (may_start_early || may_miss_a_backend) && !snapshot.is_live()
}

/// Copies who and why into the history only when a revocation is first recorded, so that a later edit of the
/// SigningKey cannot change them.
fn explain_revocations(context: Context, stored: Option<&Keyring>, keyring: &mut Keyring) {
    let earlier = stored.map_or(&[][..], |it| &it.revoked);
    if keyring.revoked != earlier {
        for key in keyring.revoked.iter().filter(|key| !earlier.contains(key)) {
            keyring.history.explain(key, &context.snapshot.spec.revocation_notes, context.now);
        }
    }
}

fn track_refreshes(context: Context, keyring: &mut Keyring) -> Option<Event> {
    let was_requested = keyring.refreshes.of_all == Some(Refresh::Requested);
    refresh::track(context, &mut keyring.refreshes, Some(&keyring.active.key.id), |_| true);
    let is_requested = keyring.refreshes.of_all == Some(Refresh::Requested);
    (was_requested && !is_requested).then_some(Event::RefreshStarted)
}

/// For a keyring that does not say where its first key came from. No other change waits for this, and a
/// keyring without an import is not written for it alone.
fn find_out_import(context: Context, keyring: &Keyring, is_changed: bool) -> Result<Import, Need> {
    Ok(match (&context.snapshot.spec.import, &context.round.imported_key, is_changed) {
        (None, _, true) => Import::None,
        (None, _, false) | (Some(_), _, true) => Import::Unknown,
        (Some(_), None, false) => return Err(Need::Key(KeySource::Import)),
        // An imported key that has since retired would be missing too.
        (Some(_), Some(Ok(key)), false) if !keyring.holds(&key.id) && has_first_key(keyring) => {
            Import::None
        }
        // The Secret is usually deleted once its key has been imported.
        (Some(digest), Some(_), false) => Import::Of(digest.clone()),
    })
}

/// Only the first key signs from the moment that it is made.
fn has_first_key(keyring: &Keyring) -> bool {
    let retiring = keyring.retiring.iter().map(|old| (old.key.created_at, old.activated_at));
    let active = (keyring.active.key.created_at, Some(keyring.active.activated_at));
    retiring.chain([active]).any(|(created_at, activated_at)| Some(created_at) == activated_at)
}

fn is_revocation(change: KeyChange) -> bool {
    matches!(change, KeyChange::RevokeNext | KeyChange::RevokeActive)
}

fn priority(change: KeyChange) -> Priority {
    if is_revocation(change) { Priority::Urgent } else { Priority::Routine }
}

fn check_certificates(context: Context, keyring: &Keyring) -> Result<(), Need> {
    let (certificates, round) = (&context.carried.pass.certificates, context.round);
    let is_outdated =
        |key: &&Key| certificates.get(&key.id.thumbprint).is_some_and(|it| it.is_outdated);
    let outdated: Vec<_> = keyring.keys().filter(is_outdated).cloned().collect();
    if outdated.is_empty() || round.has_renewed_certificates || round.flaw.is_some() {
        return Ok(());
    }
    Err(Need::Certificates(outdated))
}

fn damaged_bytes(Context { snapshot, .. }: Context, keyring: &Keyring) -> DamagedBytes {
    let has_moved_on = snapshot.signing_key().is_some_and(|key| *key != keyring.active.key.id);
    match snapshot.keyring.as_ref().map(|stored| &stored.content) {
        Some(KeyringContent::Unreadable(_)) => DamagedBytes::Replaced,
        Some(KeyringContent::Readable(old, _))
            if old.stamp.lineage == keyring.stamp.lineage && !has_moved_on =>
        {
            DamagedBytes::Unchanged
        }
        _ => DamagedBytes::None,
    }
}
