//! Working out the report at the end of a pass.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::carried::Rendering;
use super::desired::{Basis, is_current};
use super::pods::PodPlan;
use super::{Action, Context, Copies, DesiredSets, Health, Output, PodWrite, Problem};
use super::{RefreshProgress, Refusal, Report, Summary, Target, Unreachable};
use crate::rotation::Hold;

pub(super) fn report(context: Context, rendering: &Rendering, pods: &PodPlan) -> Report {
    let Context { snapshot, carried, round, now } = context;
    let (copies, refresh) = (copies(context, rendering), refresh_progress(context, pods));
    let mut obstacles = round.pod_results.values().filter_map(|result| result.as_ref().err());
    let needs_retry = !carried.refusals.is_empty() || obstacles.any(|it| it.is_transient);
    match &rendering.desired.basis {
        Basis::Keyring(draft) => {
            let (keyring, unrollable) = (&draft.keyring, unrollable(context, pods));
            let holds = draft.schedule.holds.iter().map(|hold| held(hold, &unrollable));
            let summary = Summary {
                draft: Some(draft.clone()),
                active_kid: Some(keyring.active.key.id.kid.clone()),
                revoked: revoked(context, keyring.revoked.iter().map(|key| &key.kid)),
                holds: holds.collect(),
                copies,
                refresh: keyring.refresh.map(|_| refresh),
                recover_with: None,
            };
            // An expired CA is to be reported when it expires.
            let certificates =
                keyring.keys().filter_map(|key| carried.pass.certificates.get(&key.id.thumbprint));
            let expiries = certificates.map(|it| it.expires_at).filter(|at| *at > now);
            Report {
                health: health(context, &summary),
                summary: Some(summary),
                wake_at: expiries.chain(draft.schedule.wake_at).min(),
                needs_retry: needs_retry || snapshot.input_fault.is_some(),
            }
        }
        Basis::Stall(problem) => {
            let recover_with = match problem {
                Problem::KeyringLost { recover_with, .. } => recover_with.clone(),
                _ => None,
            };
            // A watch shows a restored keyring and a `recover` annotation, but no other end of a stall.
            let needs_retry = needs_retry || recover_with.is_none();
            let summary = Summary {
                draft: None,
                active_kid: snapshot.signing_key().map(|key| key.kid.clone()),
                revoked: revoked(context, [].iter()),
                holds: Vec::new(),
                copies,
                refresh: refresh.started_at.map(|_| refresh),
                recover_with,
            };
            Report {
                health: Health::Stalled(problem.clone()),
                summary: Some(summary),
                wake_at: None,
                needs_retry,
            }
        }
    }
}

/// For a key with a sound keyring. The gravest problem is named.
fn health(Context { snapshot, carried, .. }: Context, summary: &Summary) -> Health {
    for target in [snapshot.source_target(), Target::Signer] {
        match carried.refusals.get(&target).cloned() {
            Some(taken @ Refusal::NameTaken) => {
                return Health::Stalled(Problem::Refused(target, taken));
            }
            Some(refusal) => return Health::Failing(Problem::Refused(target, refusal)),
            None => {}
        }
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
    let input_missing = snapshot.input_fault.clone().map(Problem::InputMissing);
    let problem = summary.holds.first().cloned().or(input_missing).or(copy_failed);
    problem.map_or(Health::Ready, Health::Degraded)
}

fn held(hold: &Hold, unrollable: &BTreeMap<String, &String>) -> Problem {
    let pods = match hold {
        Hold::ReadOnceVerifier { pods } | Hold::ReadOnceSigner { pods, .. } => pods.as_slice(),
        Hold::StaleCopy { .. } | Hold::SetFull | Hold::InputMissing(_) => &[],
    };
    let unrollable =
        pods.iter().find_map(|pod| Some((pod.clone(), (*unrollable.get(pod)?).clone())));
    Problem::Held { hold: hold.clone(), unrollable }
}

fn revoked<'a>(context: Context<'a>, in_keyring: impl Iterator<Item = &'a String>) -> Vec<String> {
    let snapshot = context.snapshot;
    let lingers = |kid: &String| {
        snapshot.home_outputs().any(|output| output.keys.iter().any(|key| key.kid == *kid))
    };
    let mut listed = HashSet::new();
    let all = in_keyring.chain(&snapshot.spec.revoked);
    all.filter(|kid| !lingers(kid) && listed.insert(*kid)).cloned().collect()
}

fn copies(Context { snapshot, carried, .. }: Context, rendering: &Rendering) -> Copies {
    let differences = rendering.differences.iter();
    let behind = differences.filter(|(it, action)| snapshot.is_copy(it) && **action == Action::Put);
    let (behind, wanted) = (behind.count(), &snapshot.placement.wanted);
    let (wanted, stale) = match &rendering.desired.sets {
        DesiredSets::Only(_) => {
            (snapshot.own_sets().filter(|(at, _)| **at != snapshot.namespace).count(), behind)
        }
        DesiredSets::Everywhere(set) => {
            // An unwanted copy counts too: a finalizer or a refusal may keep it, with a revoked key.
            let is_stale = |(at, copy): &(&String, &Arc<Output>)| {
                (copy.is_ours || wanted.contains(*at))
                    && **at != snapshot.namespace
                    && !is_current(copy, rendering.fingerprints.copy, &set.marks)
            };
            (wanted.len(), snapshot.sets.iter().filter(is_stale).count())
        }
    };
    let refusals = carried.refusals.iter().filter_map(|(target, refusal)| match target {
        Target::Set(at) if snapshot.is_copy(target) => Some((at.clone(), refusal.clone())),
        _ => None,
    });
    Copies { wanted, current: wanted - behind, stale, refusals: refusals.collect() }
}

fn refresh_progress(Context { round, .. }: Context, plan: &PodPlan) -> RefreshProgress {
    let stale = plan.on_stale_output.iter().map(|pod| ((*pod).clone(), Unreachable::StaleOutput));
    let mut progress = RefreshProgress {
        started_at: plan.refresh_started_at,
        restarting: 0,
        unreachable: stale.collect(),
    };
    for (write, pods) in &plan.writes {
        let pods = pods.iter().filter(|it| it.is_in_refresh).map(|it| it.pod);
        match (round.pod_results.get(write), write) {
            (Some(Err(obstacle)), _) => progress.unreachable.extend(
                pods.map(|pod| (pod.clone(), Unreachable::Obstacle(obstacle.cause.clone()))),
            ),
            (_, PodWrite::Roll { .. }) => progress.restarting += pods.count(),
            (_, PodWrite::Refresh { .. }) => {}
        }
    }
    progress
}

/// Why each pod could not be rolled, by its name.
fn unrollable<'a>(context: Context<'a>, plan: &PodPlan) -> BTreeMap<String, &'a String> {
    let failed = plan.writes.iter().filter_map(|(write, pods)| {
        let cause = &context.round.pod_results.get(write)?.as_ref().err()?.cause;
        Some(pods.iter().map(move |affected| (affected.pod.to_string(), cause)))
    });
    failed.flatten().collect()
}
