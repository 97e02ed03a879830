//! Which pods must be made to take the current keys: by a refresh, or by a roll if they read them once.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Context, Desired, Draft, Pod, PodName, PodWrite, Target};
use crate::rotation::keyring::Refresh;

#[derive(Default)]
pub struct PodPlan<'a> {
    /// Pods whose keys are older than this are refreshed, or rolled.
    pub refresh_started_at: Option<Timestamp>,
    /// Each write, with the pods that it is for.
    pub writes: Vec<(PodWrite, Vec<Affected<'a>>)>,
    /// The pods that the refresh leaves alone, because they would only take the old keys again.
    pub on_stale_output: Vec<&'a PodName>,
}

pub struct Affected<'a> {
    pub pod: &'a PodName,
    /// False for a pod that is rolled only for a rotation.
    pub is_in_refresh: bool,
}

impl<'a> PodPlan<'a> {
    pub(super) fn new(context: Context<'a>, desired: &Desired) -> Self {
        let draft = desired.draft();
        let refresh_started_at = match draft.map(|draft| draft.keyring.refresh) {
            Some(Some(Refresh::Started { at })) => Some(at),
            Some(Some(Refresh::Requested) | None) => None,
            None => context.carried.revoked_in_stall_at,
        };
        let mut plan = Self { refresh_started_at, ..Self::default() };
        let mut rolls = BTreeMap::<_, (Timestamp, Vec<_>)>::new();
        for pod in context.snapshot.pods_with_keys() {
            let mut refresh = refresh_started_at.filter(|at| has_keys_from_before(pod, *at));
            if refresh.is_some() && reads_stale_output(context, pod) {
                plan.on_stale_output.push(&pod.name);
                refresh = None;
            }
            let affected = Affected { pod: &pod.name, is_in_refresh: refresh.is_some() };
            let rotation = draft.and_then(|draft| missed_rotation_cutoff(context, draft, pod));
            if !pod.reads_once {
                let write = refresh.map(|at| PodWrite::Refresh { pod: pod.name.clone(), at });
                plan.writes.extend(write.map(|write| (write, vec![affected])));
            } else if let Some(cutoff) = rotation.max(refresh) {
                let workload = (&pod.name.namespace, &pod.owner);
                let (latest, pods) = rolls.entry(workload).or_insert((cutoff, Vec::new()));
                *latest = cutoff.max(*latest);
                pods.push(affected);
            }
        }
        plan.writes.extend(rolls.into_iter().map(|((namespace, owner), (cutoff, pods))| {
            (PodWrite::Roll { namespace: namespace.clone(), owner: owner.clone(), cutoff }, pods)
        }));
        plan
    }

    pub fn writes(&self) -> impl Iterator<Item = &PodWrite> {
        self.writes.iter().map(|(write, _)| write)
    }
}

fn has_keys_from_before(pod: &Pod, cutoff: Timestamp) -> bool {
    pod.keys_read_at.is_some_and(|at| at < cutoff)
}

fn reads_stale_output(Context { carried, .. }: Context, pod: &Pod) -> bool {
    pod.verifies && carried.refusals.contains_key(&Target::Set(pod.name.namespace.clone()))
        || pod.signs && carried.refusals.contains_key(&Target::Signer)
}

/// The time after which a read-once pod must have started, if it started earlier. A verifier is not
/// rolled while its copy lacks the Next key, as it would come back without that key.
fn missed_rotation_cutoff(context: Context, draft: &Draft, pod: &Pod) -> Option<Timestamp> {
    let copy = context.snapshot.sets.get(&pod.name.namespace);
    let would_get_next = copy.is_some_and(|copy| copy.keys.contains(&draft.keyring.next.key.id));
    let as_verifier =
        draft.schedule.roll_verifiers_before.filter(|_| pod.verifies && would_get_next);
    let as_signer = draft.schedule.roll_signers_before.filter(|_| pod.signs);
    as_verifier.max(as_signer).filter(|at| has_keys_from_before(pod, *at))
}
