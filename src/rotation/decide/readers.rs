//! How old each pod's keys are, and whether it can get new ones without a restart.

use jiff::Timestamp;

use super::{Context, Intake, Pod, PodTimes, ReadOnce};
use crate::rotation::keyring::{Place, Refreshes};
use crate::rotation::{after, is_in_future};

/// One pod's use of one output.
pub struct Reader<'a> {
    pub pod: &'a Pod,
    pub place: Place,
    pub read_once: Option<ReadOnce>,
    /// Its keys are no older than this. `None` if it has yet to read any.
    pub keys_from: Option<Timestamp>,
    /// The same, without relying on a sync that the kubelet should have made by itself.
    pub proven_from: Option<Timestamp>,
}

/// Of the pods in the namespaces that should have the keys.
pub(super) fn all<'a>(context: Context<'a>, refreshes: &Refreshes) -> Vec<Reader<'a>> {
    let mut readers = Vec::new();
    for pod in context.snapshot.pods_with_keys() {
        let namespace = pod.name.namespace.clone();
        let of_set = pod.verifies.map(|intake| match intake.is_single_key {
            true => (Place::SingleKey(namespace), intake),
            false => (Place::Set(namespace), intake),
        });
        let uses = of_set.into_iter().chain(pod.signs.map(|intake| (Place::Signer, intake)));
        readers.extend(uses.map(|(place, intake)| reader(context, refreshes, pod, place, intake)));
    }
    readers
}

fn reader<'a>(
    Context { snapshot, now, .. }: Context,
    refreshes: &Refreshes,
    pod: &'a Pod,
    place: Place,
    intake: Intake,
) -> Reader<'a> {
    let PodTimes { created_at, started_at, restarted_at, refreshed_at, terminating_since } =
        pod.times;
    // A time in the future would make the pod seem new until then.
    let believed = |time: Option<Timestamp>| {
        time.map(|at| if is_in_future(at, now) { Timestamp::MIN } else { at })
    };
    // A pod that Keywheel's roll made is younger than the roll, whatever the other clocks say.
    let started = started_at.and(believed(started_at).max(believed(restarted_at)));
    let stuck = refreshes.stuck_mount(&place.whole(), pod.node());
    let (read_once, proven_from) = match (stuck, intake.read_once, terminating_since) {
        (Some(stuck), ..) => {
            (Some(ReadOnce::StuckMount), started.and(believed(Some(stuck.keys_from))))
        }
        (None, Some(cause), _) => (Some(cause), started),
        (None, None, Some(since)) => {
            let refreshed_at =
                believed(refreshed_at.filter(|at| Some(*at) <= believed(Some(since))));
            (Some(ReadOnce::Terminating), started.and(believed(created_at).max(refreshed_at)))
        }
        (None, None, None) => (None, believed(created_at).max(believed(refreshed_at))),
    };
    let mount_delay = snapshot.spec.policy.retention.mount_delay;
    let stopped_at = terminating_since.filter(|_| read_once == Some(ReadOnce::Terminating));
    let last_sync = believed(stopped_at.map(|at| after(at, -mount_delay)));
    Reader {
        pod,
        place,
        read_once,
        keys_from: proven_from.and(proven_from.max(last_sync)),
        proven_from,
    }
}
