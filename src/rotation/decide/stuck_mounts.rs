//! A kubelet that has seen an output immutable stops following it, until no pod on its node uses it. The
//! output shows nothing of this once it has been made again, so the nodes are recorded.

use jiff::Timestamp;

use super::refresh::output_at;
use super::{Context, Snapshot, readers};
use crate::rotation::keyring::{Place, Refreshes, StuckMount};

/// This keeps the record small enough to store.
const MOST_STUCK_MOUNTS: usize = 512;

pub(super) fn track(context: Context, refreshes: &mut Refreshes) {
    refreshes.stuck_mounts.retain(|stuck| !is_over(context, stuck));
    let is_immutable = |place: &Place| output_at(context, place).is_some_and(|it| it.is_immutable);
    let readers = readers::all(context, refreshes);
    let stuck_mounts = &mut refreshes.stuck_mounts;
    let mut newly_stuck: Vec<_> = readers.iter().filter(|it| is_immutable(&it.place)).collect();
    newly_stuck.retain(|reader| reader.pod.times.started_at.is_some());
    newly_stuck.sort_by_key(|reader| reader.keys_from);
    for reader in newly_stuck {
        let (place, node) = (reader.place.whole(), reader.pod.node().to_owned());
        let is_known = stuck_mounts.iter().any(|it| it.place == place && it.node == node);
        if !is_known && stuck_mounts.len() < MOST_STUCK_MOUNTS {
            let keys_from = reader.keys_from.unwrap_or(Timestamp::MIN);
            stuck_mounts.push(StuckMount { place, node, keys_from });
        }
    }
}

/// Whether the snapshot shows no pod for some recorded mount. A new live snapshot may then end that record.
pub(super) fn any_seems_unused(Context { snapshot, .. }: Context, refreshes: &Refreshes) -> bool {
    snapshot.pods_fault.is_none()
        && !refreshes.stuck_mounts.iter().all(|stuck| is_in_use(snapshot, stuck))
}

/// The keyring is read after the pods, so another controller may have recorded a pod that this snapshot lacks.
/// The memo is older than the snapshot, and the pods of its stuck mounts are all listed live.
fn is_over(context: Context, stuck: &StuckMount) -> bool {
    let was_known = context.memo().refreshes.stuck_mounts.contains(stuck);
    was_known && context.snapshot.has_live_pods() && !is_in_use(context.snapshot, stuck)
}

fn is_in_use(snapshot: &Snapshot, stuck: &StuckMount) -> bool {
    snapshot.pods.iter().filter(|pod| pod.node() == stuck.node).any(|pod| match &stuck.place {
        Place::Set(namespace) => pod.verifies.is_some() && pod.name.namespace == *namespace,
        _ => pod.signs.is_some(),
    })
}
