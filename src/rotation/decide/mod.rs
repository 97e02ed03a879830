//! [`decide`]: what the controller should do next about one SigningKey.
//!
//! The controller reads a [`Snapshot`], and then calls `decide` in a loop. It carries out each
//! [`Decision`], and folds the [`Outcome`] into the [`Carried`] state. The decisions on one snapshot
//! are a round, and they come in this order:
//!
//! 1. Find the keyring, or the reason to stall ([`origin`]).
//! 2. Apply the rules to it ([`draft`]), and store it if they changed it.
//! 3. Describe the outputs ([`desired`], or in a stall [`stall`]), and write those that differ
//!    ([`writes`]).
//! 4. If that changed anything, end the round and read again. No wait starts on a write that has not
//!    been read back.
//! 5. Refresh or roll pods ([`pods`]), and end the pass with a report on its [`health`].

mod carried;
mod decision;
mod desired;
mod draft;
mod event;
mod health;
mod loss;
mod new_keys;
mod origin;
mod pods;
mod report;
mod snapshot;
mod stall;
#[cfg(test)]
mod tests;
mod writes;

use std::sync::Arc;

use jiff::Timestamp;

use super::rules::Plan;
use carried::{Rendering, Round};
use desired::Basis;
use new_keys::NewKeys;
use origin::Opened;
use pods::PodPlan;

pub use carried::Carried;
pub use decision::*;
pub use desired::{Desired, DesiredSet, DesiredSets, DesiredSigner, Fingerprints};
pub use draft::{DamagedBytes, Draft};
pub use event::Event;
pub use loss::Loss;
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
    let decision = match (&round.failure, &round.rendering) {
        (Some(cause), _) => Ok(failing(Problem::KeyUnusable(cause.clone()))),
        (None, None) => settle_keyring(context),
        (None, Some(rendering)) => settle_outputs(context, rendering),
    };
    match decision.unwrap_or_else(Decision::Need) {
        Decision::Need(Need::Read(_)) if carried.pass.rounds >= MOST_ROUNDS => {
            failing(Problem::Contended)
        }
        decision => decision,
    }
}

/// The keyring is stored before any output, so that a crash leaves only outputs to write again.
fn settle_keyring(context: Context) -> Result<Decision, Need> {
    let Some((draft, saved)) = &context.round.saved else {
        return Ok(match origin::open(context)? {
            Opened::Usable(origin) => match Arc::new(draft::advance(context, *origin)?) {
                draft if draft.is_changed => Decision::Save(draft),
                draft => Decision::Render(Arc::new(Desired::from_keyring(draft))),
            },
            Opened::Stalled(problem) => Decision::Render(stall::desired(context, problem, None)?),
            Opened::Failing(problem) => failing(problem),
        });
    };
    let refusal = match saved {
        Ok(()) => return Ok(Decision::Render(Arc::new(Desired::from_keyring(draft.clone())))),
        Err(WriteError::Conflict) => return Err(Need::Read(Freshness::Live)),
        Err(WriteError::Refused(refusal)) => refusal,
    };
    let problem = Problem::Refused(Target::Keyring, refusal.clone());
    if stall::blocks_a_revocation(refusal, context.snapshot) {
        return Ok(Decision::Render(stall::desired(context, problem, None)?));
    }
    Ok(failing(problem))
}

fn settle_outputs(context: Context, rendering: &Rendering) -> Result<Decision, Need> {
    let (Context { carried, round, .. }, desired) = (context, &rendering.desired);
    // The sets were described for a signer Secret with a new key, which it has not taken.
    if let Basis::Stall(problem) = &desired.basis
        && let Some(refused) = &desired.signer
        && round.was_refused(&Target::Signer)
    {
        return Ok(Decision::Render(stall::desired(context, problem.clone(), Some(refused))?));
    }
    let writes = writes::next_batch(context, rendering);
    if !writes.is_empty() {
        return Ok(Decision::Write(writes));
    }

    let unconfirmed = writes::unconfirmed(context, rendering);
    let has_rounds_left = carried.pass.rounds <= ENOUGH_ROUNDS;
    let needs_another_round = has_rounds_left || unconfirmed.is_some_and(|it| it.must_confirm_now);
    let due_step = desired.draft().and_then(|draft| draft.awaiting_live_read.as_ref());
    match (unconfirmed, due_step) {
        _ if !needs_another_round => {}
        (Some(unconfirmed), _) => return Err(Need::Read(unconfirmed.freshness)),
        (None, Some(step)) => return Err(prepare_for(context, step)),
        (None, None) => {}
    }

    let pods = PodPlan::new(context, desired);
    let pod_writes = pods.writes().filter(|write| !round.pod_results.contains_key(write));
    let pod_writes: Vec<_> = pod_writes.cloned().collect();
    if !pod_writes.is_empty() {
        return Ok(Decision::UpdatePods(pod_writes));
    }
    let mut report = health::report(context, rendering, &pods);
    report.needs_retry |= unconfirmed.is_some() || due_step.is_some();
    Ok(Decision::Report(Box::new(report)))
}

/// A step that needs a live read may need a new key too. The key is made first, so that what was read
/// does not age in the meantime.
fn prepare_for(context: Context, step: &Plan) -> Need {
    match (step, NewKeys::of(context).take(Priority::Routine)) {
        (Plan::ChangeKeys(_), Err(key)) => key,
        _ => Need::Read(Freshness::Live),
    }
}

fn failing(problem: Problem) -> Decision {
    Decision::Report(Box::new(Report::failing(problem)))
}
