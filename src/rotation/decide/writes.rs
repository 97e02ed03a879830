//! In which order the outputs are written, and whether the round must then be followed by another.

use super::carried::{Attempt, Rendering};
use super::{Action, Context, Freshness, Snapshot, Target, Write};

/// What a round has done or found that only a new snapshot can confirm.
#[derive(Clone, Copy)]
pub struct Unconfirmed {
    pub freshness: Freshness,
    /// Whether the pods and the status must wait for it, however many rounds that takes.
    pub must_confirm_now: bool,
}

/// The writes to make now, or none once the round has tried all that it will. One output is written
/// first and alone. The rest follow together, so that none of them can delay another.
pub(super) fn next_batch(context: Context, rendering: &Rendering) -> Vec<Write> {
    let Context { snapshot, carried, round, .. } = context;
    let is_stalled = rendering.desired.draft().is_none();
    // Usually the source set, so that nothing signs with a key that is published nowhere. In a stall
    // it is the signer Secret, as that is the only place where an emergency key is stored.
    let first = if is_stalled { Target::Signer } else { snapshot.source_target() };
    if is_stalled && round.attempts.get(&first) == Some(&Attempt::Conflicted) {
        return Vec::new();
    }
    let is_untried = |target: &Target| !round.attempts.contains_key(target);
    let first_is_due = rendering.differences.contains_key(&first) && is_untried(&first);
    let is_due = |(target, action): &(&Target, &Action)| match target {
        _ if first_is_due => **target == first,
        Target::Signer => is_untried(target) && may_write_signer(context, rendering),
        // A cache that is behind must not take a namespace's keys away.
        _ => is_untried(target) && (**action != Action::Delete || snapshot.is_live()),
    };
    let write = |(target, action): (&Target, &Action)| Write {
        target: target.clone(),
        action: *action,
        is_retry: !is_stalled && snapshot.is_copy(target) && carried.refusals.contains_key(target),
    };
    let mut writes: Vec<_> = rendering.differences.iter().filter(is_due).map(write).collect();
    if rendering.was_published {
        mark_repairs(&mut writes, snapshot);
    }
    writes
}

/// Each repair causes an event. There may be thousands of edited copies, so only the first is marked.
fn mark_repairs(writes: &mut [Write], snapshot: &Snapshot) {
    let puts = writes.iter_mut().filter(|write| write.action == Action::Put && !write.is_retry);
    let (copies, home): (Vec<_>, Vec<_>) = puts.partition(|write| snapshot.is_copy(&write.target));
    let edited_copy = copies.into_iter().find(|write| snapshot.found(&write.target).is_some());
    home.into_iter().chain(edited_copy).for_each(|write| write.action = Action::Repair);
}

/// A signer Secret is not created while the source set refuses its key.
fn may_write_signer(Context { snapshot, carried, .. }: Context, rendering: &Rendering) -> bool {
    let source = snapshot.source_target();
    let key = rendering.desired.signer.as_ref().map(|signer| &signer.key.id);
    let is_published =
        snapshot.found(&source).zip(key).is_some_and(|(set, key)| set.keys.contains(key));
    snapshot.signer.is_some() || is_published || !carried.refusals.contains_key(&source)
}

/// For a round that has made all of its writes.
pub(super) fn unconfirmed(context: Context, rendering: &Rendering) -> Option<Unconfirmed> {
    let Context { snapshot, round, .. } = context;
    let attempted = round.attempts.iter();
    let attempted =
        attempted.filter(|(_, it)| matches!(it, Attempt::Written | Attempt::Conflicted));
    let mut changed = attempted.map(|(target, _)| target).chain(&round.changed_refusals).peekable();
    let awaits_deletion =
        !snapshot.is_live() && rendering.differences.values().any(|it| *it == Action::Delete);
    if changed.peek().is_none() && !awaits_deletion {
        return None;
    }
    let needs_live = round.has_conflict() || awaits_deletion;
    Some(Unconfirmed {
        freshness: if needs_live { Freshness::Live } else { Freshness::Cached },
        must_confirm_now: rendering.desired.draft().is_none()
            || changed.any(|it| !snapshot.is_copy(it)),
    })
}
