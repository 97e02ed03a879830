//! Getting pods to take the current keys: a nudge for the kubelet, or a roll for one that reads once.

use std::collections::BTreeMap;

use futures::{StreamExt, stream};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use kube::Api;
use kube::api::{Patch, PatchParams};
use kube::core::PartialObjectMeta;
use serde_json::json;

use super::workloads::Obstacle;
use crate::api::ObjectKey;
use crate::api::consumer::{Consumer, Owner};
use crate::api::names::annotation;
use crate::controller::signing_key::gather::seen::Seen;
use crate::controller::signing_key::pass::Pass;
use crate::rotation::{KeyId, Keyring, Outlook, Refresh};
use crate::runtime::is_not_found;

const PATCHES_AT_ONCE: usize = 16;

/// Pods from before each of these times have something to catch up on.
#[derive(Clone, Copy, Default)]
pub struct Cutoffs<'a> {
    pub refresh: Option<Timestamp>,
    /// With the key that a roll is to give them.
    pub read_once_verifiers: Option<(Timestamp, &'a KeyId)>,
    pub read_once_signers: Option<Timestamp>,
}

#[derive(Default)]
pub struct Reached {
    pub refresh_started: Option<Timestamp>,
    /// How many pods from before the refresh are being rolled.
    pub restarting: usize,
    /// Each pod that the refresh cannot reach, and why.
    pub unreachable: Vec<String>,
    /// Why a pod cannot be rolled, by its name.
    pub unrollable: BTreeMap<String, String>,
    pub needs_retry: bool,
}

impl<'a> Cutoffs<'a> {
    pub fn of(keyring: &'a Keyring, outlook: &Outlook) -> Self {
        Self {
            refresh: match keyring.refresh {
                Some(Refresh::Started { at }) => Some(at),
                Some(Refresh::Requested) | None => None,
            },
            read_once_verifiers: outlook.roll_verifiers_before.zip(Some(&keyring.next.key.id)),
            read_once_signers: outlook.roll_signers_before,
        }
    }

    /// The cutoff that a read-once pod has missed, if any.
    fn for_rotation(self, seen: &Seen, name: &ObjectKey, pod: &Consumer) -> Option<Timestamp> {
        let would_get =
            |key| seen.sets.get(&name.namespace).is_some_and(|set| set.keys.contains(key));
        let as_verifier = self
            .read_once_verifiers
            .filter(|(_, next)| pod.verifies.contains(&seen.key) && would_get(*next));
        let as_signer = self.read_once_signers.filter(|_| pod.signs.contains(&seen.key));
        as_verifier.map(|(at, _)| at).max(as_signer).filter(|at| pod.has_keys_from_before(*at))
    }
}

/// The pods of one owner that are to be rolled.
#[derive(Default)]
struct Roll {
    cutoff: Timestamp,
    /// Each with whether the refresh is waiting for it.
    pods: Vec<(ObjectKey, bool)>,
}

impl Pass {
    pub async fn reach_pods(&self, seen: &Seen, cutoffs: Cutoffs<'_>) -> Reached {
        let mut reached = Reached { refresh_started: cutoffs.refresh, ..Reached::default() };
        let (mut nudges, mut rolls) = (Vec::new(), BTreeMap::<_, Roll>::new());
        for (name, pod) in &seen.pods {
            let mut refresh = cutoffs.refresh.filter(|at| pod.has_keys_from_before(*at));
            // It would only take the old keys again.
            if refresh.is_some() && self.reads_stale_output(name, pod) {
                reached
                    .unreachable
                    .push(format!("{name}: the keys that it mounts are not current"));
                refresh = None;
            }
            if !pod.reads_once {
                nudges.extend(refresh.map(|at| (name.clone(), at)));
            } else if let Some(cutoff) = cutoffs.for_rotation(seen, name, pod).max(refresh) {
                let roll = rolls.entry((name.namespace.clone(), pod.owner.clone())).or_default();
                roll.cutoff = roll.cutoff.max(cutoff);
                roll.pods.push((name.clone(), refresh.is_some()));
            }
        }
        self.nudge_all(nudges, &mut reached).await;
        self.roll_all(rolls, &mut reached).await;
        reached.unreachable.sort();
        reached
    }

    fn reads_stale_output(&self, name: &ObjectKey, pod: &Consumer) -> bool {
        let memory = self.memory.lock();
        pod.verifies.contains(&self.key) && memory.refusals.contains_key(&name.namespace)
            || pod.signs.contains(&self.key) && memory.signer_refusal.is_some()
    }

    async fn nudge_all(&self, nudges: Vec<(ObjectKey, Timestamp)>, reached: &mut Reached) {
        let nudge = async |(name, at): (ObjectKey, Timestamp)| {
            let api = Api::<PartialObjectMeta<Pod>>::namespaced(
                self.keys.client.clone(),
                &name.namespace,
            );
            let patch =
                Patch::Merge(json!({"metadata": {"annotations": {annotation::REFRESHED_AT: at}}}));
            let outcome = api.patch(&name.name, &PatchParams::default(), &patch).await;
            let error = outcome.err().filter(|error| !is_not_found(error))?;
            Some(format!("{name}: {}", Obstacle::from(error).cause))
        };
        let mut failures = stream::iter(nudges).map(nudge).buffer_unordered(PATCHES_AT_ONCE);
        while let Some(failure) = failures.next().await {
            reached.needs_retry |= failure.is_some();
            reached.unreachable.extend(failure);
        }
    }

    async fn roll_all(
        &self,
        rolls: BTreeMap<(String, Option<Owner>), Roll>,
        reached: &mut Reached,
    ) {
        let roll = async |((namespace, owner), roll): ((String, Option<Owner>), Roll)| {
            (self.roll(&namespace, owner, roll.cutoff).await, roll.pods)
        };
        let mut outcomes = stream::iter(rolls).map(roll).buffer_unordered(PATCHES_AT_ONCE);
        while let Some((outcome, pods)) = outcomes.next().await {
            for (name, is_refreshing) in pods {
                let Err(Obstacle { cause, may_pass }) = &outcome else {
                    reached.restarting += usize::from(is_refreshing);
                    continue;
                };
                reached.needs_retry |= may_pass;
                reached.unreachable.extend(is_refreshing.then(|| format!("{name}: {cause}")));
                reached.unrollable.insert(name.to_string(), cause.clone());
            }
        }
    }
}
