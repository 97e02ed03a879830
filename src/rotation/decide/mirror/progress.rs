//! Which of a mirror's keys have reached everyone, and whether the others have left everyone. A SigningKey
//! elsewhere starts to sign on the first, and reports a revocation as complete on the second.

use jiff::Timestamp;

use super::{Chosen, Mirrored};
use crate::rotation::decide::carried::Rendering;
use crate::rotation::decide::pods::PodPlan;
use crate::rotation::decide::readers::{self, Reader};
use crate::rotation::decide::{
    Context, Freshness, Need, Snapshot, Summary, Target, refresh, summary,
};
use crate::rotation::keyring::{Place, Refresh, Refreshes};
use crate::rotation::{KeyId, is_in_future};

pub fn summary(
    context: Context,
    chosen: &Chosen,
    rendering: &Rendering,
    pods: &PodPlan,
) -> Result<Summary, Need> {
    let mut summary = summary::of_sets_and_pods(context, rendering, pods);
    let Some(earlier) = summary.memo.mirrored.take() else { return Ok(summary) };
    let mut progress = progress(context, chosen, &earlier, &summary);

    // Bad news is told at once. Good news needs every namespace's sets, and pods that come from no cache.
    let pairs = || progress.keys.iter().zip(&earlier.keys);
    let is_good_news = progress.is_settled && !earlier.is_settled
        || pairs().any(|(new, old)| new.confirmed_from.is_some() && new != old);
    // A set that no watch shows must be on record as late before a pod can seem new by starting on it.
    let stored = &context.snapshot.spec.reported.memo.refreshes;
    let is_new_refresh = summary.memo.refreshes.of_all != stored.of_all;
    if (is_good_news || is_new_refresh) && context.snapshot.freshness != Freshness::Exhaustive {
        return Err(Need::Read(Freshness::Exhaustive));
    }
    if context.snapshot.pods_fault.is_some() {
        progress.is_settled &= earlier.is_settled;
        for (new, old) in progress.keys.iter_mut().zip(&earlier.keys) {
            new.confirmed_from.take_if(|at| Some(*at) != old.confirmed_from);
        }
    }
    summary.memo.mirrored = Some(progress);
    Ok(summary)
}

fn progress(context: Context, chosen: &Chosen, earlier: &Mirrored, summary: &Summary) -> Mirrored {
    let (refreshes, mut progress) = (&summary.memo.refreshes, earlier.clone());
    let readers = readers::all(context, refreshes);
    let read_once = || readers.iter().filter(|reader| reader.read_once.is_some());
    let has_started = refreshes.of_all != Some(Refresh::Requested);
    let are_rolled = has_started && read_once().all(|it| has_current_keys(context, refreshes, it));
    let started_at = refreshes.of_all.and_then(Refresh::started_at).unwrap_or(Timestamp::MIN);
    let is_missing = some_set_is_missing(context, chosen, &readers);
    for key in &mut progress.keys {
        let no_pod_is_older =
            |from: &Timestamp| read_once().all(|it| it.keys_from.is_none_or(|at| at >= *from));
        let from = key.confirmed_from.filter(no_pod_is_older).or(are_rolled.then_some(started_at));
        key.confirmed_from =
            from.filter(|_| !is_missing && !some_set_lacks(context, chosen, &key.id));
    }
    let awaits_pods =
        summary.refresh.as_ref().is_some_and(|it| it.restarting > 0 || !it.unreachable.is_empty());
    progress.is_settled = has_started
        && summary.lingering.is_empty()
        && !awaits_pods
        && !some_pod_is_left_behind(context, refreshes);
    progress
}

/// A pod whose namespace is no longer given the keys runs on with those that it had. A warning names it here,
/// but a SigningKey elsewhere sees no warning.
fn some_pod_is_left_behind(context: Context, refreshes: &Refreshes) -> bool {
    let Context { snapshot, now, .. } = context;
    let unserved = snapshot.pods.iter().filter(|pod| !snapshot.is_served(&pod.name.namespace));
    unserved.filter(|pod| pod.is_running).any(|pod| {
        let place = Place::Set(pod.name.namespace.clone());
        let started_at = pod.times.started_at.filter(|at| !is_in_future(*at, now));
        refresh::is_lagging(context, refreshes, &place)
            || refreshes.stuck_mount(&place, pod.node()).is_some()
            || started_at < refreshes.cutoff(&place)
    })
}

fn has_current_keys(context: Context, refreshes: &Refreshes, reader: &Reader) -> bool {
    reader.keys_from.is_none()
        || !refresh::is_lagging(context, refreshes, &reader.place)
            && reader.keys_from >= refreshes.cutoff(&reader.place)
}

pub(super) fn some_set_lacks(context: Context, chosen: &Chosen, key: &KeyId) -> bool {
    let snapshot = context.snapshot;
    let mut sets = served(snapshot).filter_map(|at| snapshot.sets.get(at));
    sets.any(|set| chosen.is_published_by(set) && !set.keys.contains(key))
}

/// A copy that could never be created has no readers to wait for.
fn some_set_is_missing(context: Context, chosen: &Chosen, readers: &[Reader]) -> bool {
    let Context { snapshot, carried, .. } = context;
    let is_missing =
        |at: &&String| snapshot.sets.get(*at).is_none_or(|it| !chosen.is_published_by(it));
    served(snapshot).filter(is_missing).any(|at| {
        *at == snapshot.namespace
            || !carried.refusals.contains_key(&Target::Set(at.clone()))
            || readers.iter().any(|reader| reader.pod.name.namespace == *at)
    })
}

fn served(snapshot: &Snapshot) -> impl Iterator<Item = &String> {
    snapshot.placement.wanted.iter().chain([&snapshot.namespace])
}
