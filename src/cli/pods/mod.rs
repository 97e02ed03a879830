//! Which pods use which keys, as far as the user may see.

pub mod injection;
pub mod out_of_reach;
pub mod unserved;

use std::collections::{BTreeMap, BTreeSet};

use kube::api::ListParams;
use kube::core::SelectorExt;
use kube::{Api, Client, ResourceExt};
use serde::Serialize;

use crate::api::ObjectKey;
use crate::api::consumer::{Consumer, SlimPod, watched_pods};
use crate::api::names::{annotation, annotation_of, label, label_of};
use crate::cli::terminal;
use crate::runtime::{self, explain};

pub const UNFINISHED: &str = "status.phase!=Succeeded,status.phase!=Failed";

pub struct Pods {
    /// By SigningKey or KeyMirror. `None` when no pod could be listed.
    uses: Option<BTreeMap<ObjectKey, Vec<Use>>>,
    pub asks: Vec<Ask>,
    /// Why not all pods of the cluster could be listed.
    pub fault: Option<String>,
}

/// How one pod uses one SigningKey or KeyMirror.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Use {
    pub namespace: String,
    pub pod: String,
    /// As `Kind/name`.
    pub owner: Option<String>,
    pub signs: bool,
    pub verifies: bool,
    /// By its label, or because it takes a key through a variable or a `subPath`.
    pub reads_once: bool,
    /// Whether it is labelled for the controller to restart it.
    #[serde(skip)]
    pub is_restarted: bool,
    /// Whether the controller watches it.
    pub labelled: bool,
    #[serde(skip)]
    has_started: bool,
}

/// A pod's wish for a key set.
pub struct Ask {
    pub pod: ObjectKey,
    pub key: ObjectKey,
    /// False if only its annotation names the set.
    pub is_mounted: bool,
    pub has_inject_label: bool,
}

/// What is kept of a pod while the rest are listed.
struct Sighting {
    pod: ObjectKey,
    consumer: Option<Consumer>,
    trusts: BTreeSet<ObjectKey>,
    has_inject_label: bool,
    labelled: bool,
}

impl Pods {
    /// `is_relevant` chooses among the pairs of a pod and the owner of a key set.
    pub async fn survey(
        client: &Client,
        is_relevant: impl Fn(&ObjectKey, &ObjectKey) -> bool,
    ) -> Self {
        let (sightings, fault) = sightings(client).await;
        let Some(sightings) = sightings else {
            return Self { uses: None, asks: Vec::new(), fault };
        };
        let (mut uses, mut asks) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for Sighting { pod, consumer, trusts, has_inject_label, labelled } in sightings {
            let mounts =
                consumer.iter().flat_map(|it| it.verifies.keys().cloned()).collect::<BTreeSet<_>>();
            for key in mounts.union(&trusts).filter(|key| is_relevant(&pod, key)) {
                asks.push(Ask {
                    pod: pod.clone(),
                    key: key.clone(),
                    is_mounted: mounts.contains(key),
                    has_inject_label,
                });
            }
            let Some(consumer) = consumer else { continue };
            for key in consumer.keys().filter(|key| is_relevant(&pod, key)) {
                uses.entry(key.clone()).or_default().push(Use::new(&pod, &consumer, key, labelled));
            }
        }
        Self { uses: Some(uses), asks, fault }
    }

    /// Each pod that takes a signer Secret, with the SigningKey of that name in the pod's own namespace.
    pub fn signers(&self) -> impl Iterator<Item = (&ObjectKey, &Use)> {
        let all =
            self.uses.iter().flatten().flat_map(|(key, uses)| uses.iter().map(move |it| (key, it)));
        all.filter(|(_, pod)| pod.signs)
    }

    pub fn consumers_of(&self, key: &ObjectKey) -> Option<&[Use]> {
        Some(self.uses.as_ref()?.get(key).map_or(&[], Vec::as_slice))
    }
}

impl Use {
    fn new(pod: &ObjectKey, consumer: &Consumer, key: &ObjectKey, labelled: bool) -> Self {
        Self {
            namespace: pod.namespace.clone(),
            pod: pod.name.clone(),
            owner: consumer.owner.as_ref().map(|owner| format!("{}/{}", owner.kind, owner.name)),
            signs: consumer.signs.contains_key(key),
            verifies: consumer.verifies.contains_key(key),
            reads_once: consumer.reads_once(key),
            is_restarted: consumer.may_restart,
            labelled,
            has_started: consumer.times.started_at.is_some(),
        }
    }
}

/// The pods of the cluster, or failing that of the namespace. If it is not all of them, says so and gives the cause.
async fn sightings(client: &Client) -> (Option<Vec<Sighting>>, Option<String>) {
    let list = async |api: Api<SlimPod>| {
        runtime::list(api, ListParams::default().fields(UNFINISHED), sight).await
    };
    let error = match list(Api::all(client.clone())).await {
        Ok(all) => return (Some(all), None),
        Err(error) => explain(&error),
    };
    let nearby = list(Api::default_namespaced(client.clone())).await.ok();
    terminal::note(&match nearby {
        Some(_) => format!("Only pods in {} are shown: {error}", client.default_namespace()),
        None => format!("No pods are shown: {error}"),
    });
    (nearby, Some(error))
}

fn sight(pod: SlimPod) -> Option<Sighting> {
    let listed = annotation_of(&pod.metadata, annotation::TRUST).unwrap_or_default().split(',');
    let trusts: BTreeSet<_> = (listed.filter_map(|item| item.trim().split_once('/')))
        .map(|(namespace, name)| ObjectKey::new(namespace, name))
        .collect();
    let consumer = Consumer::of(&pod);
    let is_of_interest = consumer.is_some() || !trusts.is_empty();
    is_of_interest.then(|| Sighting {
        pod: ObjectKey::of(&pod.metadata),
        consumer,
        trusts,
        has_inject_label: label_of(&pod.metadata, label::INJECT) == Some("true"),
        labelled: watched_pods().iter().any(|selector| selector.matches(pod.labels())),
    })
}
