//! [`decide`]: what the controller should do next about one SigningKey or KeyMirror.
//!
//! The controller reads a [`Snapshot`], and then calls `decide` in a loop. It carries out each
//! [`Decision`], and folds the [`Outcome`] into the [`Carried`] state. The decisions on one snapshot
//! are a round, and they come in this order:
//!
//! 1. Find the keyring, or the reason to stall ([`origin`]).
//! 2. Apply the rules to it ([`draft`]), and store it if they changed it. If that fails, stall.
//! 3. Describe the outputs ([`desired`], or in a stall [`stall`]), and write those that differ
//!    ([`differences`], [`writes`]).
//! 4. If that changed anything, end the round and read again. No wait starts on a write that has not
//!    been read back.
//! 5. Begin the [`calls`] to backends that are due, and refresh or roll pods ([`pods`]).
//! 6. End the pass with a [`summary`] and its [`health`].
//!
//! For a KeyMirror, [`mirror`] chooses the keys in place of the first two steps.

// What goes in and comes out.
mod carried;
mod decision;
mod event;
mod memo;
mod pod;
mod report;
mod snapshot;

// The keyring.
mod draft;
mod emergency;
mod evidence;
mod loss;
mod new_keys;
mod origin;
mod recovery;
mod revocations;

// Keys from elsewhere.
mod calls;
mod mirror;
mod rivals;

// The outputs.
mod desired;
mod differences;
mod stall;
mod writes;

// The pods.
mod pods;
mod readers;
mod refresh;
mod stuck_mounts;

// The status.
mod health;
mod summary;
mod urls;
mod warnings;

#[cfg(test)]
mod tests;

use std::sync::Arc;

use jiff::Timestamp;

use super::{Keyring, rules::Plan};
use carried::{Rendering, Round};
use new_keys::NewKeys;
use origin::Opened;
use pods::PodPlan;

pub use carried::Carried;
pub use decision::*;
pub use desired::{Desired, DesiredSet, DesiredSets, DesiredSigner, Fingerprints};
pub use draft::{DamagedBytes, Draft};
pub use event::Event;
pub use loss::Loss;
pub use memo::Memo;
pub use mirror::{Mirrored, Upstream};
pub use pod::*;
pub use report::*;
pub use snapshot::*;

/// A rotation takes three rounds. After this many, copies and due steps are left to the next pass.
/// Otherwise a tenant that keeps deleting its copy would keep the pass from the pods and the status.
const ENOUGH_ROUNDS: usize = 6;
/// This many rounds mean that something else keeps writing the same objects.
const MOST_ROUNDS: usize = 12;

/// All that a decision rests on.
#[derive(Clone, Copy)]
struct Context<'a> {
    snapshot: &'a Snapshot,
    carried: &'a Carried,
    round: &'a Round,
    now: Timestamp,
}

/// The next thing to do. `carried` must have folded [`Outcome::Read`] of this snapshot, and the
/// outcome of each decision since.
pub fn decide(snapshot: &Snapshot, carried: &Carried, now: Timestamp) -> Decision {
    let round = &carried.pass.round;
    let context = Context { snapshot, carried, round, now };
    let decision = match &round.rendering {
        None if rivals::rival_owns_the_sets(context) => {
            let report = Report::failing(Problem::OwnedByRival);
            Ok(Decision::Report(
                Report { health: Health::Stalled(Problem::OwnedByRival), ..report }.into(),
            ))
        }
        None if snapshot.upstream.is_some() => mirror::settle_keys(context),
        None => settle_keyring(context),
        Some(rendering) => settle_outputs(context, rendering),
    };
    match (decision.unwrap_or_else(Decision::Need), &round.failure) {
        (Decision::Need(Need::Read(_)), _) if carried.pass.rounds >= MOST_ROUNDS => {
            failing(Problem::Contended)
        }
        (Decision::Need(Need::Key(_)), Some(cause)) => failing(Problem::KeyUnusable(cause.clone())),
        (decision, _) => decision,
    }
}

/// The keyring is stored before any output, so that a crash leaves only outputs to write again. If it
/// cannot be, the outputs do not wait for it.
fn settle_keyring(context: Context) -> Result<Decision, Need> {
    let Context { carried, round, .. } = context;
    emergency::check_is_not_in_doubt(context)?;
    let refused = |refusal: &Refusal| Problem::Refused(Target::Keyring, refusal.clone());
    let render = |draft: Arc<Draft>| match draft.keyring.awaits_first_key() {
        true => calls::before_first_key(context, &draft),
        false => Ok(Decision::Render(Arc::new(Desired::from_keyring(draft)))),
    };
    let problem = match (&round.saved, &round.failure) {
        (Some((draft, Ok(()))), _) => return render(draft.clone()),
        (Some((_, Err(WriteError::Conflict))), _) => return Err(Need::Read(Freshness::Live)),
        // The write may have taken effect, and a new snapshot would show that.
        (Some((_, Err(WriteError::Refused(Refusal::Failed(_))))), _)
            if carried.pass.rounds == 1 =>
        {
            return Err(Need::Read(context.snapshot.freshness));
        }
        (Some((_, Err(WriteError::Refused(refusal)))), _) => refused(refusal),
        (None, Some(cause)) => Problem::KeyUnusable(cause.clone()),
        (None, None) if carried.unfinished.contains_key(&Target::Keyring) => {
            refused(carried.refusals.get(&Target::Keyring).unwrap_or(&Refusal::Unanswered))
        }
        (None, None) => match origin::open(context)? {
            Opened::Usable(origin) => match Arc::new(draft::advance(context, *origin)?) {
                draft if draft.is_changed => return Ok(Decision::Save(draft)),
                draft => return render(draft),
            },
            Opened::Stalled(problem) => problem,
            Opened::InputMissing(Obstacle { cause, is_transient }) => {
                let report = Report::failing(Problem::InputMissing(cause.clone()));
                return Ok(Decision::Report(
                    Report { needs_retry: *is_transient, ..report }.into(),
                ));
            }
        },
    };
    if origin::sound_keyring(context).is_some_and(Keyring::awaits_first_key) {
        return Ok(failing(problem));
    }
    Ok(Decision::Render(stall::desired(context, problem)?))
}

fn settle_outputs(context: Context, rendering: &Rendering) -> Result<Decision, Need> {
    let (Context { snapshot, carried, now, .. }, desired) = (context, &rendering.desired);
    let writes = writes::next_batch(context, rendering);
    if !writes.is_empty() {
        return Ok(Decision::Write(writes));
    }
    let has_rounds_left = carried.pass.rounds <= ENOUGH_ROUNDS;
    let unconfirmed = writes::unconfirmed(context, rendering);
    if let Some(unconfirmed) = unconfirmed.filter(|it| has_rounds_left || it.must_confirm_now) {
        return Err(Need::Read(unconfirmed.freshness));
    }

    if let Some(calls) = desired.rotating().and_then(|draft| calls::due(context, draft)) {
        return Ok(calls);
    }

    // The pods come before any live read, which may fail.
    let pods = PodPlan::new(context, desired);
    let is_untried = |write: &&PodWrite| {
        !carried.pod_results.contains_key(write) && !carried.unfinished_pods.contains_key(write)
    };
    let pod_writes: Vec<_> =
        pods.writes_in_turn().into_iter().filter(is_untried).cloned().collect();
    if !pod_writes.is_empty() {
        return Ok(Decision::UpdatePods(pod_writes));
    }
    let due_step = desired.draft.as_ref().and_then(|draft| draft.awaiting_live_read.as_ref());
    if let Some(step) = due_step.filter(|_| has_rounds_left && snapshot.pods_fault.is_none()) {
        return Err(prepare_for(context, step));
    }
    if has_rounds_left && stuck_mounts::any_seems_unused(context, &desired.memo.refreshes) {
        return Err(Need::Read(Freshness::Live));
    }
    // Someone is waiting to hear of a revocation, which no backend may delay.
    let is_unreported = |kid: &String| {
        carried.revocations.has_name(kid) && !snapshot.spec.reported.revoked.contains(kid)
    };
    let awaits_calls = !snapshot.spec.revoked.iter().any(is_unreported);
    if let Some(until) = carried.awaits_writes_until(now, awaits_calls) {
        return Ok(Decision::Wait(until));
    }

    let summary = match &context.round.mirrored {
        Some(chosen) => mirror::summary(context, chosen, rendering, &pods)?,
        None => summary::of(context, rendering, &pods),
    };
    if let Some(problem @ Problem::Unread(..)) = &desired.stall
        && !has_news(snapshot, &summary)
    {
        return Ok(failing(problem.clone()));
    }
    if is_unproven(snapshot, &summary) {
        return Err(Need::Read(Freshness::Exhaustive));
    }
    let mut report = health::report(context, rendering, summary);
    report.needs_retry |=
        unconfirmed.is_some() || due_step.is_some() || snapshot.pods_fault.is_some();
    Ok(Decision::Report(Box::new(report)))
}

/// While a Secret cannot be read, the last status knows more of the keys than a new one would. So it stays,
/// unless there is a revocation or a refresh to tell of.
fn has_news(Snapshot { spec, .. }: &Snapshot, summary: &Summary) -> bool {
    let (reported, memo) = (&spec.reported, &summary.memo);
    reported.memo.is_from_stall
        || spec.revoked.iter().any(|kid| !reported.revoked.contains(kid))
        || !summary.lingering.is_empty()
        || !reported.urls_in_doubt.is_empty()
        || summary.urls.iter().any(|url| url.in_doubt_since.is_some())
        || (&memo.refreshes, &memo.handled_refreshes)
            != (&reported.memo.refreshes, &reported.memo.handled_refreshes)
}

/// Whether the status would newly say that a revoked key is gone, without a search of every namespace.
fn is_unproven(snapshot: &Snapshot, summary: &Summary) -> bool {
    let reported = &snapshot.spec.reported;
    let is_news = summary.revoked.iter().any(|kid| !reported.revoked.contains(kid))
        || reported
            .lingering
            .iter()
            .any(|named| summary.lingering.iter().all(|(it, _)| it != named));
    is_news && snapshot.freshness != Freshness::Exhaustive
}

/// A step that needs a live read may need a new key too. The key is made first, so that what was read
/// does not age in the meantime.
fn prepare_for(context: Context, step: &Plan) -> Need {
    match (step, NewKeys::of(context).take(Priority::Routine)) {
        (Plan::ChangeKeys(_), Err(key @ Need::Key(KeySource::Generate(..)))) => key,
        _ => Need::Read(Freshness::Live),
    }
}

fn failing(problem: Problem) -> Decision {
    Decision::Report(Box::new(Report::failing(problem)))
}
