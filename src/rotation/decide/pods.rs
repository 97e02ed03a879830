//! Which pods must be made to take the current keys: by a refresh, or by a roll if they read them once.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::readers::{self, Reader};
use super::{Context, Desired, Pod, PodName, PodWrite, ReadOnce, Unreachable, refresh};
use crate::rotation::is_in_future;
use crate::rotation::keyring::Place;

#[derive(Default)]
pub struct PodPlan<'a> {
    /// Each write, with the pods that it is for.
    pub writes: Vec<(PodWrite, Vec<Affected<'a>>)>,
    /// The pods that need other keys, and that no write would help.
    pub out_of_reach: Vec<(Affected<'a>, Unreachable)>,
}

pub struct Affected<'a> {
    pub pod: &'a PodName,
    /// Whether it may hold a revoked key, or lack the Active one. Otherwise it only holds a rotation back.
    pub is_in_refresh: bool,
}

/// What one pod needs, over all the outputs that it reads.
#[derive(Default)]
struct Needs {
    sync_after: Option<Timestamp>,
    restart_after: Option<Timestamp>,
    unreachable: Option<Unreachable>,
    is_in_refresh: bool,
}

impl<'a> PodPlan<'a> {
    pub(super) fn new(context: Context<'a>, desired: &Desired) -> Self {
        let mut pods = BTreeMap::<_, (&Pod, Needs)>::new();
        for reader in readers::all(context, &desired.memo.refreshes) {
            let (_, needs) = pods.entry(&reader.pod.name).or_insert((reader.pod, Needs::default()));
            needs.add(context, desired, &reader);
        }
        let (mut plan, mut rolls) = (Self::default(), BTreeMap::<_, (Timestamp, Vec<_>)>::new());
        for (name, (pod, needs)) in pods {
            let affected = || Affected { pod: name, is_in_refresh: needs.is_in_refresh };
            // Each pod is counted once.
            let counted = || Vec::from_iter(needs.unreachable.is_none().then(affected));
            if let Some(cutoff) = needs.restart_after {
                let workload = (&name.namespace, &pod.owner);
                let (latest, pods) = rolls.entry(workload).or_insert((cutoff, Vec::new()));
                *latest = cutoff.max(*latest);
                pods.extend(counted());
            } else if let Some(at) = needs.sync_after {
                plan.writes.push((PodWrite::Refresh { pod: name.clone(), at }, counted()));
            }
            plan.out_of_reach.extend(needs.unreachable.clone().map(|why| (affected(), why)));
        }
        plan.writes.extend(rolls.into_iter().map(|((namespace, owner), (cutoff, pods))| {
            (PodWrite::Roll { namespace: namespace.clone(), owner: owner.clone(), cutoff }, pods)
        }));
        plan
    }

    /// The namespaces take turns, so that one with many pods delays no other.
    pub fn writes_in_turn(&self) -> Vec<&PodWrite> {
        let mut turns = BTreeMap::<_, usize>::new();
        let mut take_turn = |write: &'_ PodWrite| {
            let turn = turns.entry(write.namespace().to_owned()).or_default();
            std::mem::replace(turn, *turn + 1)
        };
        let writes = self.writes.iter().map(|(write, _)| (take_turn(write), write));
        writes.collect::<BTreeSet<_>>().into_iter().map(|(_, write)| write).collect()
    }
}

impl Needs {
    fn add(&mut self, context: Context, desired: &Desired, reader: &Reader) {
        if reader.keys_from.is_some()
            && refresh::is_lagging(context, &desired.memo.refreshes, &reader.place)
        {
            (self.unreachable, self.is_in_refresh) = (Some(Unreachable::StaleOutput), true);
            return;
        }
        // No pod could be newer than a time in the future, so it would be restarted again and again.
        let missed = |keys_from: Option<Timestamp>, cutoff: Option<Timestamp>| {
            cutoff.filter(|it| {
                keys_from.is_some_and(|at| at < *it) && !is_in_future(*it, context.now)
            })
        };
        let of_refresh = missed(reader.proven_from, desired.memo.refreshes.cutoff(&reader.place))
            .max(missed(reader.keys_from, active_key_cutoff(desired, reader)));
        let of_rotation = missed(reader.keys_from, rotation_cutoff(context, desired, reader));
        let Some(cutoff) = of_refresh.max(of_rotation) else { return };
        self.is_in_refresh |= of_refresh.is_some();

        let pod = reader.pod;
        let is_restarted = pod.times.started_at.max(pod.times.restarted_at) >= Some(cutoff);
        match reader.read_once {
            // It would only take the old keys again, or find none.
            _ if refresh::is_unfit(context, &reader.place, desired.active.as_ref()) => {
                self.unreachable = Some(Unreachable::StaleOutput);
            }
            None => self.sync_after = self.sync_after.max(Some(cutoff)),
            Some(cause) if !pod.may_restart || cause == ReadOnce::StuckMount && is_restarted => {
                self.unreachable = Some(Unreachable::ReadOnce(cause));
            }
            Some(_) => self.restart_after = self.restart_after.max(Some(cutoff)),
        }
    }
}

/// A read-once pod with keys from before this lacks the Active key.
fn active_key_cutoff(desired: &Desired, reader: &Reader) -> Option<Timestamp> {
    match reader.read_once.map(|_| &reader.place)? {
        // A rotation waits for such a pod, unless its namespace had no consent at the time.
        Place::Set(_) => desired.draft.as_ref()?.keyring.active.announced_at,
        Place::SingleKey(_) => desired.memo.refreshes.of_single_key?.started_at(),
        Place::Signer | Place::Anywhere => None,
    }
}

/// A read-once pod with keys from before this holds a rotation or a retirement back. A verifier is not
/// rolled while its copy lacks the Next key, as it would come back without that key.
fn rotation_cutoff(context: Context, desired: &Desired, reader: &Reader) -> Option<Timestamp> {
    let draft = desired.draft.as_ref().filter(|_| reader.read_once.is_some())?;
    match &reader.place {
        Place::Signer => draft.schedule.roll_signers_before,
        Place::Set(namespace) => {
            let has_next =
                context.snapshot.sets.get(namespace)?.keys.contains(&draft.keyring.next.key.id);
            draft.schedule.roll_verifiers_before.filter(|_| has_next)
        }
        Place::SingleKey(_) | Place::Anywhere => None,
    }
}
