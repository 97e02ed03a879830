//! What a pass has read back, for the status. Nothing here goes by what was written or intended.

use std::collections::BTreeMap;

use itertools::Itertools as _;

use super::carried::Rendering;
use super::differences::is_current;
use super::pods::{Affected, PodPlan};
use super::recovery::Survivor;
use super::{Context, Copies, Desired, DesiredSets, Lingering, Output, PodWrite, Problem};
use super::{RefreshProgress, Refusal, Summary, Target, Unreachable};
use super::{origin, stall, urls, warnings, writes};
use crate::rotation::keyring::Refresh;
use crate::rotation::{FormerKey, Hold, KeyId, Keyring, Retention};

pub(super) fn of(context: Context, rendering: &Rendering, pods: &PodPlan) -> Summary {
    let (snapshot, desired) = (context.snapshot, &*rendering.desired);
    let (policy, memo) = (&snapshot.spec.policy, &desired.memo);
    let keyring = desired.draft.as_ref().map(|draft| &draft.keyring);
    let unreachable = unreachable(context, pods);
    let holds = desired.rotating().into_iter().flat_map(|draft| &draft.schedule.holds);
    let loss = origin::loss(context).filter(|_| keyring.is_none());
    let recover_with = loss.and_then(|loss| loss.recovery_value(snapshot));
    let in_keyring = keyring.into_iter().flat_map(Keyring::keys).map(|key| &key.id);
    let revoked = revoked(context, keyring);
    let mut shared = of_sets_and_pods(context, rendering, pods);
    shared.memo.checked_urls =
        if revoked.is_empty() { Vec::new() } else { policy.confirm_at.clone() };
    Summary {
        draft: desired.draft.clone(),
        is_stalled: desired.stall.is_some(),
        has_recorded_lifetimes: has_recorded_lifetimes(context, keyring),
        has_handled_rotate: policy.rotate.iter().all(|it| memo.handled_rotates.contains(&it.id)),
        active_kid: snapshot.signing_key().or(keyring.and(desired.active.as_ref())).map(kid),
        withdrawn: in_keyring.filter(|key| context.revokes(key)).cloned().collect(),
        other_kids: other_kids(context, keyring),
        urls: urls::of(context, keyring, &revoked),
        revoked,
        history: history(context, keyring),
        holds: holds.map(|hold| held(hold, &unreachable)).collect(),
        recovery_kid: recover_with.as_ref().and(Survivor::best(context)).map(|it| kid(it.id())),
        recover_with,
        ..shared
    }
}

/// The part that a KeyMirror has too.
pub(super) fn of_sets_and_pods(context: Context, rendering: &Rendering, pods: &PodPlan) -> Summary {
    let (desired, request) = (&*rendering.desired, &context.snapshot.spec.policy.refresh);
    Summary {
        has_handled_refresh: request.iter().all(|id| desired.memo.handled_refreshes.contains(id)),
        lingering: lingering(context, rendering),
        warnings: warnings::of(context, desired),
        copies: copies(context, rendering),
        refresh: refresh_progress(context, desired, pods),
        memo: desired.memo.clone(),
        ..Summary::default()
    }
}

fn kid(key: &KeyId) -> String {
    key.kid.clone()
}

/// Without a keyring, the signer Secret's annotations are the record: a recovery goes by them.
fn has_recorded_lifetimes(Context { snapshot, .. }: Context, keyring: Option<&Keyring>) -> bool {
    let wanted = snapshot.spec.policy.retention;
    let stated = snapshot.own_signer().map(|signer| signer.retention);
    let stated = stated.map(|stated| Retention { clock_skew: wanted.clock_skew, ..stated });
    match keyring.map(|keyring| keyring.active.retention).or(stated) {
        Some(recorded) => recorded.covering(wanted) == recorded,
        None => snapshot.read_faults.is_empty(),
    }
}

/// Without a sound keyring, the status may have the only whole record, which a recovery takes from it.
fn history(Context { snapshot, .. }: Context, keyring: Option<&Keyring>) -> Vec<FormerKey> {
    let stored = keyring.or(snapshot.readable_keyring());
    let mut history = stored.map(|it| it.history.clone()).unwrap_or_default();
    history.merge(&snapshot.spec.reported.history);
    let is_held = |former: &FormerKey| {
        former.revoked.is_none()
            && keyring.is_some_and(|it| it.keys().any(|key| key.id.kid == former.kid))
    };
    history.keys().iter().filter(|former| !is_held(former)).cloned().collect()
}

fn other_kids(context: Context, keyring: Option<&Keyring>) -> Vec<String> {
    let is_other = |key: &&KeyId| !context.revokes(key) && keyring.is_none_or(|it| !it.holds(key));
    context.snapshot.known_keys().filter(is_other).map(|key| &key.kid).unique().cloned().collect()
}

fn revoked(Context { snapshot, carried, .. }: Context, keyring: Option<&Keyring>) -> Vec<String> {
    // Nothing is known of a signer Secret that could not be read.
    if snapshot.read_faults.contains_key(&Target::Signer) {
        return snapshot.spec.reported.revoked.clone();
    }
    // Without a source set, a server serves its last good one until the signer Secret has the record.
    let signer =
        snapshot.own_signer().filter(|_| snapshot.source().is_none_or(|it| it.keys.is_empty()));
    let may_be_served = |name: &String| {
        signer.is_some()
            && !snapshot.spec.reported.revoked.contains(name)
            && snapshot.home_outputs().all(|output| !output.marks.revoked.contains(name))
    };
    let lingers = |name: &String| {
        snapshot.home_outputs().flat_map(Output::held_keys).any(|key| key.is_named(name))
            || may_be_served(name)
    };
    let recorded = keyring.or(snapshot.readable_keyring()).into_iter().flat_map(|it| &it.revoked);
    let recorded = recorded.chain(carried.revocations.unrecorded()).map(|key| &key.kid);
    let in_spec = snapshot.spec.revoked.iter().filter(|kid| carried.revocations.has_name(kid));
    recorded.chain(in_spec).unique().filter(|kid| !lingers(kid)).cloned().collect()
}

fn lingering(context: Context, rendering: &Rendering) -> Vec<(Target, Lingering)> {
    let why = |target: &Target, output: &Output| match context.carried.refusals.get(target) {
        _ if !output.is_ours => Lingering::Refused(Refusal::NameTaken),
        Some(refusal) => Lingering::Refused(refusal.clone()),
        None if *target == Target::Signer && !writes::may_write_signer(context, rendering) => {
            Lingering::AwaitsSource
        }
        None => Lingering::Pending,
    };
    let holders =
        context.snapshot.outputs().filter(|(_, output)| context.holds_revoked_key(output));
    holders.map(|(target, output)| (target.clone(), why(&target, output))).collect()
}

fn copies(context: Context, rendering: &Rendering) -> Copies {
    let Context { snapshot, carried, .. } = context;
    let (desired, wanted) = (&rendering.desired, &snapshot.placement.wanted);
    let is_current = |at: &String, copy: &Output| match &desired.sets {
        DesiredSets::Everywhere(set) => {
            is_current(context, &Target::Set(at.clone()), rendering.fingerprints.copy, &set.marks)
        }
        DesiredSets::Only(edits) => {
            let source = stall::model_set(context);
            copy.is_ours
                && !edits.contains_key(at)
                && !context.holds_revoked_key(copy)
                && source.is_none_or(|source| source.keys.iter().all(|it| copy.keys.contains(it)))
                && snapshot.signing_key().is_none_or(|key| copy.keys.contains(key))
        }
    };
    let is_behind = |at: &&String| snapshot.sets.get(*at).is_none_or(|it| !is_current(at, it));
    // An unwanted copy counts too: a finalizer or a refusal may keep it, with a revoked key.
    let stale = snapshot.sets.iter().filter(|(at, copy)| {
        let counts = copy.is_ours || wanted.contains(*at) || context.holds_revoked_key(copy);
        counts && **at != snapshot.namespace && !is_current(at, copy)
    });
    let refusals = carried.refusals.iter().filter_map(|(target, refusal)| match target {
        Target::Set(at) if snapshot.is_copy(target) => Some((at.clone(), refusal.clone())),
        _ => None,
    });
    let behind: Vec<_> = wanted.iter().filter(is_behind).collect();
    let has_keys = snapshot.known_keys().next().is_some();
    let unhelped = behind
        .iter()
        .filter(|at| has_keys && !rendering.differences.contains_key(&Target::Set((**at).clone())));
    let unhelped = unhelped.map(|at| ((*at).clone(), Refusal::NoKeyring));
    Copies {
        wanted: wanted.len(),
        current: wanted.len() - behind.len(),
        stale: stale.count(),
        refusals: refusals.chain(unhelped).collect(),
    }
}

/// Each pod that needs other keys and is not getting them.
fn unreachable<'a>(context: Context, plan: &'a PodPlan) -> Vec<(&'a Affected<'a>, Unreachable)> {
    let mut all: Vec<_> = plan.out_of_reach.iter().map(|(pod, why)| (pod, why.clone())).collect();
    for (write, pods) in &plan.writes {
        let why = match context.carried.pod_results.get(write) {
            Some(Ok(())) => continue,
            Some(Err(obstacle)) => Unreachable::Obstacle(obstacle.cause.clone()),
            None => Unreachable::Unanswered,
        };
        all.extend(pods.iter().map(|pod| (pod, why.clone())));
    }
    all
}

fn held(hold: &Hold, unreachable: &[(&Affected, Unreachable)]) -> Problem {
    let pods = match hold {
        Hold::ReadOnceVerifier { pods } | Hold::ReadOnceSigner { pods, .. } => pods.as_slice(),
        _ => &[],
    };
    let causes: BTreeMap<_, _> =
        unreachable.iter().map(|(it, why)| (it.pod.to_string(), why)).collect();
    let unrollable = pods.iter().find_map(|pod| Some((pod.clone(), (*causes.get(pod)?).clone())));
    Problem::Held { hold: hold.clone(), unrollable }
}

fn refresh_progress(
    context: Context,
    desired: &Desired,
    plan: &PodPlan,
) -> Option<RefreshProgress> {
    let is_rolled = |write: &PodWrite| {
        matches!(write, PodWrite::Roll { .. })
            && context.carried.pod_results.get(write).is_some_and(Result::is_ok)
    };
    let rolled = plan.writes.iter().filter(|(write, _)| is_rolled(write)).flat_map(|(_, it)| it);
    let unreachable = unreachable(context, plan).into_iter().filter(|(pod, _)| pod.is_in_refresh);
    let refresh = desired.memo.refreshes.of_all;
    let progress = RefreshProgress {
        started_at: refresh.and_then(Refresh::started_at),
        restarting: rolled.filter(|pod| pod.is_in_refresh).count(),
        unreachable: unreachable.map(|(it, why)| (it.pod.clone(), why)).collect(),
    };
    (refresh.is_some() || progress != RefreshProgress::default()).then_some(progress)
}
