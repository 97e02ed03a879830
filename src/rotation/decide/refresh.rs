//! Starting a refresh once the outputs are current, and keeping track of those that were not. The same
//! rules serve a keyring's record of this and, in a stall, the status's.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::{Context, Output, Target, stuck_mounts};
use crate::rotation::keyring::{Lag, Place, Refresh, Refreshes};
use crate::rotation::{KeyId, is_in_future};

/// This keeps the record small enough to store.
const MOST_LAGS: usize = 256;

/// `active` is the key that should sign, if there is one. `is_maintained` says which outputs the round
/// tries to make current.
pub(super) fn track(
    context: Context,
    refreshes: &mut Refreshes,
    active: Option<&KeyId>,
    is_maintained: impl Fn(&Target) -> bool,
) {
    let behind = places_behind(context, refreshes, active);
    let is_single_key = |place: &Place| matches!(place, Place::SingleKey(_));
    let is_awaited = |place: &Place| {
        target_of(place).is_some_and(|it| is_maintained(&it) && !is_set_aside(context, &it))
    };
    let Refreshes { of_all, of_single_key, lags, .. } = refreshes;

    let awaits_a_set = behind.iter().any(|place| !is_single_key(place) && is_awaited(place));
    let awaits_signer = is_unfit(context, &Place::Signer, active) && is_awaited(&Place::Signer);
    let awaits_a_single_key = behind.iter().any(|place| is_single_key(place) && is_awaited(place));
    start(of_all, awaits_a_set || awaits_signer, context.now);
    start(of_single_key, awaits_a_single_key, context.now);

    // While a refresh waits, every output is expected to be behind.
    let refresh_of = |place: &Place| if is_single_key(place) { *of_single_key } else { *of_all };
    let lagging = behind.iter().filter(|place| refresh_of(place) != Some(Refresh::Requested));
    track_lags(context, lags, &lagging.cloned().collect(), &behind);
    let is_overtaken = |lag: &Lag| {
        let started_at = refresh_of(&lag.place).and_then(Refresh::started_at);
        lag.ended_at.is_some() && lag.ended_at <= started_at
    };
    lags.retain(|lag| !is_overtaken(lag));
    stuck_mounts::track(context, refreshes);
}

/// Whether a pod that read this place now would come away with the wrong keys, or with none.
pub(super) fn is_unfit(context: Context, place: &Place, active: Option<&KeyId>) -> bool {
    output_at(context, place).is_none_or(|output| {
        is_behind(context, place, output, active)
            || context.holds_revoked_key(output)
            || *place == Place::Signer && active.is_some_and(|key| !output.keys.contains(key))
    })
}

/// Whether a pod may have a revoked key from this place, or lack the Active one, however new it is.
pub(super) fn is_lagging(context: Context, refreshes: &Refreshes, place: &Place) -> bool {
    refreshes.is_lagging(place)
        || output_at(context, place).is_some_and(|it| context.holds_revoked_key(it))
}

fn start(refresh: &mut Option<Refresh>, must_wait: bool, now: Timestamp) {
    // No pod could be newer than a time in the future, so the refresh would never end.
    if refresh.and_then(Refresh::started_at).is_some_and(|at| is_in_future(at, now)) {
        *refresh = Some(Refresh::Requested);
    }
    if *refresh == Some(Refresh::Requested) && !must_wait {
        *refresh = Some(Refresh::Started { at: now });
    }
}

fn track_lags(
    context: Context,
    lags: &mut Vec<Lag>,
    lagging: &BTreeSet<Place>,
    behind: &BTreeSet<Place>,
) {
    let anywhere = |ended_at| Lag { place: Place::Anywhere, ended_at };
    if lagging.len() > MOST_LAGS {
        *lags = vec![anywhere(None)];
        return;
    }
    for lag in lags.iter_mut() {
        // The pods that ran on a deleted copy get new keys only when it is made again.
        let is_there = lag.place == Place::Anywhere || output_at(context, &lag.place).is_some();
        lag.ended_at = match lag.ended_at {
            _ if lagging.contains(&lag.place) => None,
            Some(at) if !is_in_future(at, context.now) => Some(at),
            _ => (is_there && !behind.contains(&lag.place)).then_some(context.now),
        };
    }
    let is_new = |place: &&Place| lags.iter().all(|lag| lag.place != **place);
    let new: Vec<_> = lagging.iter().filter(is_new).cloned().collect();
    lags.extend(new.into_iter().map(|place| Lag { place, ended_at: None }));
    if lags.len() > MOST_LAGS + 1 {
        lags.retain(|lag| lagging.contains(&lag.place));
        lags.push(anywhere(Some(context.now)));
    }
}

fn places_behind(
    context: Context,
    refreshes: &Refreshes,
    active: Option<&KeyId>,
) -> BTreeSet<Place> {
    let of_sets = context.snapshot.sets.keys();
    let of_sets = of_sets.flat_map(|at| [Place::Set(at.clone()), Place::SingleKey(at.clone())]);
    // A signer Secret that cannot be read is taken to have missed whatever the refresh is for.
    let is_signer_in_doubt = context.snapshot.read_faults.contains_key(&Target::Signer)
        && (refreshes.of_all == Some(Refresh::Requested) || refreshes.is_lagging(&Place::Signer));
    let is_behind = |place: &Place| {
        let counts =
            |output: &&Output| output.was_written_by_us() || context.holds_revoked_key(output);
        output_at(context, place)
            .filter(counts)
            .is_some_and(|it| is_behind(context, place, it, active))
            || *place == Place::Signer && is_signer_in_doubt
    };
    of_sets.chain([Place::Signer]).filter(is_behind).collect()
}

fn is_behind(context: Context, place: &Place, output: &Output, active: Option<&KeyId>) -> bool {
    match place {
        Place::SingleKey(_) => active.is_some() && output.single_key() != active,
        Place::Set(_) if active.is_some_and(|active| !output.keys.contains(active)) => true,
        Place::Set(_) if context.round.mirrored.as_ref().is_some_and(|it| !it.is_in(output)) => {
            true
        }
        // A signer that is only late keeps its key published, so its pods need no refresh.
        _ => context.holds_revoked_key(output),
    }
}

/// Whether a refresh goes ahead without this output.
fn is_set_aside(Context { snapshot, carried, .. }: Context, target: &Target) -> bool {
    carried.is_stuck(target)
        || match target {
            Target::Set(namespace) => !snapshot.is_served(namespace),
            _ => carried.is_stuck(&snapshot.source_target()),
        }
}

pub(super) fn output_at<'a>(context: Context<'a>, place: &Place) -> Option<&'a Output> {
    context.snapshot.found(&target_of(place)?)
}

pub(super) fn target_of(place: &Place) -> Option<Target> {
    match place {
        Place::Signer => Some(Target::Signer),
        Place::Set(namespace) | Place::SingleKey(namespace) => Some(Target::Set(namespace.clone())),
        Place::Anywhere => None,
    }
}
