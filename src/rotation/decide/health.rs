//! How a SigningKey or a KeyMirror is doing at the end of a pass, and when the next is due.

use super::carried::Rendering;
use super::{Context, Copies, Desired, Health, Problem, Refusal, Report, Summary, Target};
use super::{calls, urls};
use crate::rotation::Hold;

pub(super) fn report(context: Context, rendering: &Rendering, summary: Summary) -> Report {
    let Context { snapshot, carried, round, now } = context;
    let desired = &rendering.desired;
    let of_pods = carried.pod_results.values().filter_map(|result| result.as_ref().err());
    let of_import = round.imported_key.as_ref().and_then(|result| result.as_ref().err());
    let mut obstacles = of_pods.chain(&snapshot.input_fault);
    // A watch shows a restored keyring, a `recover` annotation and another file to import, but no other end of
    // a stall.
    let is_watched = match &desired.stall {
        None | Some(Problem::KeyringLost { recover_with: Some(_), .. }) => true,
        Some(Problem::ImportFailed(_)) => of_import.is_some_and(|it| !it.is_transient),
        Some(_) => false,
    };
    // A later answer with the same keys would start no pass.
    let has_outranked_answer = round.mirrored.as_ref().is_some_and(|it| it.base.is_some())
        && snapshot.upstream.as_ref().is_some_and(|it| it.keys.is_some());
    let needs_retry = !is_watched
        || has_outranked_answer
        || !carried.refusals.is_empty()
        || !summary.lingering.is_empty()
        || obstacles.any(|it| it.is_transient)
        || round.flaw.is_some();

    // An expired CA is to be reported when it expires.
    let keys = desired.draft.iter().flat_map(|draft| draft.keyring.keys());
    let certificates = keys.filter_map(|key| carried.pass.certificates.get(&key.id.thumbprint));
    let expiries = certificates.map(|it| it.expires_at).filter(|at| *at > now);
    let of_schedule = desired.draft.as_ref().and_then(|it| it.schedule.wake_at);
    let of_calls = desired.rotating().and_then(|draft| calls::next_due_at(context, draft));
    let wake_at = expiries.chain(of_schedule).chain(of_calls).min();
    Report {
        health: health(context, rendering, &summary),
        asks_urls_again: urls::must_be_asked_again(&summary, now),
        summary: Some(summary),
        wake_at,
        needs_retry,
    }
}

/// The gravest problem is named.
fn health(context: Context, rendering: &Rendering, summary: &Summary) -> Health {
    let Context { snapshot, carried, round, .. } = context;
    if let Some(problem) = &rendering.desired.stall {
        return in_stall(&rendering.desired, problem.clone(), summary);
    }
    for target in [snapshot.source_target(), Target::Signer] {
        let is_behind = rendering.differences.contains_key(&target);
        match carried.refusals.get(&target).cloned().or(is_behind.then_some(Refusal::Unanswered)) {
            Some(lasting @ (Refusal::NameTaken | Refusal::Immutable)) => {
                return Health::Stalled(Problem::Refused(target, lasting));
            }
            Some(refusal) => return Health::Failing(Problem::Refused(target, refusal)),
            None => {}
        }
    }
    let needs = rendering.desired.rotating().map(|draft| (&draft.keyring, &draft.schedule.backend));
    if let Some((keyring, needs)) = needs {
        if keyring.active.key.is_placeholder() {
            return Health::Failing(Problem::NoKeyYet(needs.next_fault.clone()));
        }
        if let Some(fault) = &needs.active_fault {
            return Health::Failing(Problem::CannotSign(fault.clone()));
        }
    }
    let is_frozen = |it: &&Problem| {
        matches!(it, Problem::Held { hold: Hold::ImmutableSigner | Hold::RelabelledSigner, .. })
    };
    if let Some(hold) = summary.holds.iter().find(is_frozen) {
        return Health::Stalled(hold.clone());
    }
    if let Some(cause) = &snapshot.pods_fault
        && summary.draft.as_ref().is_some_and(|draft| draft.awaiting_live_read.is_some())
    {
        return Health::Failing(Problem::PodsUnlisted(cause.clone()));
    }
    if let Some(flaw) = &round.flaw {
        return Health::Failing(Problem::KeyUnusable(flaw.clone()));
    }
    if let Some(fault) = &snapshot.placement.selector_fault {
        return Health::Stalled(Problem::InvalidSelector(fault.clone()));
    }
    let Copies { wanted, current, ref refusals, .. } = summary.copies;
    let copy_failed = refusals.first().cloned();
    let copy_failed = copy_failed.map(|(namespace, refusal)| Problem::CopyFailed {
        namespace,
        refusal,
        current,
        wanted,
    });
    let lingering =
        summary.lingering.first().map(|(target, _)| target.namespace(&snapshot.namespace));
    let lingering = lingering.map(|namespace| Problem::RevokedKeyLingers(namespace.to_owned()));
    let input_missing = snapshot.input_fault_in_words().map(Problem::InputMissing);
    let no_next_key = needs.and_then(|(_, it)| it.next_fault.clone()).map(Problem::NoNextKey);
    let problem = summary.holds.first().cloned().or(input_missing).or(no_next_key);
    let problem = problem.or(copy_failed).or(lingering);
    problem.map_or(Health::Ready, Health::Degraded)
}

/// A keyring that cannot be written is only being retried, unless it is forbidden to record a revocation
/// or a recovery.
fn in_stall(desired: &Desired, problem: Problem, summary: &Summary) -> Health {
    let needs_a_person = match &problem {
        Problem::Refused(_, Refusal::Denied(_)) if desired.draft.is_some() => {
            !summary.withdrawn.is_empty()
        }
        Problem::Refused(_, Refusal::NameTaken) => true,
        Problem::Refused(..) | Problem::KeyUnusable(_) => summary.recover_with.is_some(),
        Problem::Unread(..) => false,
        _ => true,
    };
    if needs_a_person { Health::Stalled(problem) } else { Health::Failing(problem) }
}
