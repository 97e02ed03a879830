//! In which order the outputs are written, and whether the round must then be followed by another.

use super::carried::{Attempt, Rendering};
use super::differences::signer_lacks_a_record;
use super::{Action, Context, DesiredSets, Freshness, Snapshot, Target, Write};

/// What a round has done or found that only a new snapshot can confirm.
#[derive(Clone, Copy)]
pub struct Unconfirmed {
    pub freshness: Freshness,
    /// Whether the pods and the status must wait for it, however many rounds that takes.
    pub must_confirm_now: bool,
}

/// The writes to make now, or none once the round has tried all that it will. The source set is written
/// first and alone. The rest follow together, so that none of them can delay another.
pub(super) fn next_batch(context: Context, rendering: &Rendering) -> Vec<Write> {
    let Context { snapshot, carried, round, .. } = context;
    let untried = rendering.differences.iter().filter(|(it, _)| !round.attempts.contains_key(it));
    let untried = untried.filter_map(|(target, action)| Some((target, *action.as_ref().ok()?)));
    let source = snapshot.source_target();
    let source_is_due = untried.clone().any(|(target, _)| *target == source);
    let due_action = |target: &Target, action: Action| match target {
        _ if source_is_due => (*target == source).then_some(action),
        Target::Signer if may_write_signer(context, rendering) => Some(action),
        Target::Signer => {
            signer_lacks_a_record(snapshot, &rendering.desired).then_some(Action::Record)
        }
        _ => (!awaits_live_read(context, target, action)).then_some(action),
    };
    let write = |(target, action): (&Target, Action)| {
        let action = due_action(target, action)?;
        let holds_revoked_key =
            snapshot.found(target).is_some_and(|it| context.holds_revoked_key(it));
        Some(Write {
            target: target.clone(),
            action,
            is_retry: carried.refusals.contains_key(target),
            is_revocation: holds_revoked_key && action != Action::Record,
        })
    };
    let mut writes: Vec<_> = untried.filter_map(write).collect();
    if rendering.was_published {
        mark_repairs(&mut writes, snapshot);
    }
    writes
}

/// A cache that is behind must not take a namespace's keys away, or bring a revoked key back.
fn awaits_live_read(
    Context { snapshot, carried, .. }: Context,
    target: &Target,
    action: Action,
) -> bool {
    // A mirror has no keyring that is always read live, and a creation has no precondition that could fail.
    let creates_a_mirrored_copy =
        snapshot.upstream.is_some() && snapshot.is_copy(target) && snapshot.found(target).is_none();
    (action == Action::Delete || creates_a_mirrored_copy) && !snapshot.is_live()
        || snapshot.found(target).is_some_and(|found| carried.revocations.is_in_doubt(found))
}

/// Each repair causes an event. There may be thousands of edited copies, so only the first is marked.
fn mark_repairs(writes: &mut [Write], snapshot: &Snapshot) {
    let puts = writes.iter_mut().filter(|write| write.action == Action::Put);
    let (copies, home): (Vec<_>, Vec<_>) = puts.partition(|write| snapshot.is_copy(&write.target));
    let is_edited = |write: &&mut Write| {
        !write.is_retry && !write.is_revocation && snapshot.found(&write.target).is_some()
    };
    let edited_copy = copies.into_iter().find(is_edited);
    home.into_iter().chain(edited_copy).for_each(|write| write.action = Action::Repair);
}

/// The signer Secret is given no key that the source set lacks. The server would refuse to sign with it.
pub(super) fn may_write_signer(context: Context, rendering: &Rendering) -> bool {
    let Context { snapshot, round, .. } = context;
    let Some(signer) = &rendering.desired.signer else { return false };
    let source_is_written =
        round.attempts.get(&snapshot.source_target()) == Some(&Attempt::Written);
    source_is_written
        || snapshot.signing_key() == Some(&signer.key.id)
        || snapshot.source().is_some_and(|source| source.keys.contains(&signer.key.id))
}

/// For a round that has made all of its writes.
pub(super) fn unconfirmed(context: Context, rendering: &Rendering) -> Option<Unconfirmed> {
    let Context { snapshot, round, .. } = context;
    let attempted = round.attempts.iter();
    let attempted =
        attempted.filter(|(_, it)| matches!(it, Attempt::Written | Attempt::Conflicted));
    let mut changed = attempted.map(|(target, _)| target).chain(&round.changed_refusals).peekable();
    let mut actions =
        rendering.differences.iter().filter_map(|(it, action)| Some((it, action.as_ref().ok()?)));
    let is_deferred = actions.any(|(target, action)| awaits_live_read(context, target, *action));
    if changed.peek().is_none() && !is_deferred {
        return None;
    }
    // Only a live snapshot can show that a keyring is lost.
    let is_lost = matches!(rendering.desired.sets, DesiredSets::Only(_)) && snapshot.is_live();
    let needs_live = round.has_conflict() || is_deferred || is_lost;
    Some(Unconfirmed {
        freshness: if needs_live { Freshness::Live } else { Freshness::Cached },
        must_confirm_now: changed.any(|it| !snapshot.is_copy(it)),
    })
}
