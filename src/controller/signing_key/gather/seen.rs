//! What a round has gathered, and its meaning for `rotation`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;

use super::signer::Signer;
use crate::api::consumer::Consumer;
use crate::api::names::{annotation, annotation_of};
use crate::api::{ObjectKey, SigningKey};
use crate::controller::signing_key::audience::Audience;
use crate::controller::signing_key::inputs::Inputs;
use crate::controller::signing_key::memory::Memory;
use crate::controller::signing_key::output::Output;
use crate::keys::encoding::base64url;
use crate::rotation::{self, Debt, Evidence, Keyring, Policy, RotateRequest, Set};

/// By namespace.
pub type Sets = BTreeMap<String, Arc<Output>>;
pub type Pods = BTreeMap<ObjectKey, Arc<Consumer>>;

pub struct Seen {
    pub key: ObjectKey,
    /// Whether nothing came from a cache.
    pub is_live: bool,
    /// When the round began.
    pub at: Timestamp,
    pub inputs: Inputs,
    pub keyring: Option<Secret>,
    pub signer: Option<Signer>,
    /// Every ConfigMap of the key set's name, the source included.
    pub sets: Sets,
    pub audience: Audience,
    /// The labelled pods that use this key.
    pub pods: Pods,
}

impl Seen {
    pub fn own_signer(&self) -> Option<&Signer> {
        self.signer.as_ref().filter(|signer| signer.output.is_ours)
    }

    pub fn source(&self) -> Option<&Output> {
        self.sets.get(&self.key.namespace).map(Arc::as_ref)
    }

    /// Keywheel's sets in the source namespace and in those that consent. No others are believed.
    pub fn own_sets(&self) -> impl Iterator<Item = (&String, &Output)> {
        let counts = |(namespace, set): &(&String, &Output)| {
            set.is_ours
                && (**namespace == self.key.namespace
                    || self.audience.consenting.contains(*namespace))
        };
        self.sets.iter().map(|(namespace, set)| (namespace, set.as_ref())).filter(counts)
    }

    /// Keywheel's outputs in the SigningKey's own namespace.
    pub fn home_outputs(&self) -> impl Iterator<Item = &Output> {
        let signer = self.signer.as_ref().map(|signer| &signer.output);
        signer.into_iter().chain(self.source()).filter(|output| output.is_ours)
    }

    pub fn own_outputs(&self) -> impl Iterator<Item = &Output> {
        let signer = self.own_signer().map(|signer| &signer.output);
        signer.into_iter().chain(self.own_sets().map(|(_, set)| set))
    }

    /// The first of Keywheel's outputs that passes `test`, in words.
    pub fn find_output(&self, test: impl Fn(&Output) -> bool) -> Option<String> {
        let signer = self.own_signer().filter(|signer| test(&signer.output));
        signer.map(|_| format!("Secret {}", self.key.signer_name())).or_else(|| {
            let (namespace, _) = self.own_sets().find(|(_, set)| test(set))?;
            Some(format!("ConfigMap {} in namespace {namespace}", self.key.key_set_name()))
        })
    }

    pub fn policy(&self, resource: &SigningKey) -> Policy {
        let (spec, times) = (&resource.spec, &resource.spec.rotation);
        // The copies' records matter only in a stall, so a consumer cannot revoke a healthy key.
        let recorded = self.home_outputs().flat_map(|output| &output.marks.revoked);
        let request = |name| annotation_of(&resource.metadata, name);
        Policy {
            kind: spec.key_kind(),
            every: times.every.into(),
            announce: times.announce.into(),
            debt: Debt {
                mount_delay: times.mount_delay.into(),
                token_lifetime: times.max_token_lifetime.into(),
                clock_skew: times.clock_skew.into(),
            },
            max_hold: times.max_hold.map(Into::into),
            suspend: spec.suspend,
            revoked: spec.revoked.iter().chain(recorded).cloned().collect(),
            rotate: request(annotation::ROTATE).map(|value| RotateRequest {
                id: request_id(value),
                force: value.starts_with(annotation::FORCE_PREFIX),
            }),
            refresh: request(annotation::REFRESH).map(request_id),
        }
    }

    pub fn evidence(&self, keyring: &Keyring, memory: &Memory) -> Evidence {
        // A copy that has lost Keywheel's label is not written to, but still has its readers.
        let is_read = |set: &&Arc<Output>| {
            set.is_ours || keyring.keys().any(|key| set.keys.contains(&key.id))
        };
        let readers = self.pods.iter().filter(|(_, pod)| pod.verifies.contains(&self.key));
        let with_readers: BTreeSet<_> = readers.map(|(name, _)| &name.namespace).collect();
        let set = |namespace: &String| Set {
            namespace: namespace.clone(),
            must_exist: *namespace == self.key.namespace || with_readers.contains(namespace),
            keys: self.sets.get(namespace).filter(is_read).map(|set| set.keys.clone()),
            refused: memory.refusals.contains_key(namespace),
        };
        Evidence {
            gathered_at: self.at,
            signer: self.own_signer().and_then(Signer::key_id).cloned(),
            signer_refused: memory.signer_refusal.is_some(),
            sets: [&self.key.namespace].into_iter().chain(&self.audience.wanted).map(set).collect(),
            read_once_verifiers: self.read_once(|pod| pod.verifies.contains(&self.key)),
            read_once_signers: self.read_once(|pod| pod.signs.contains(&self.key)),
            out_of_bytes: false,
            input_missing: self.inputs.fault().is_some(),
        }
    }

    fn read_once(&self, uses: impl Fn(&Consumer) -> bool) -> Vec<rotation::Pod> {
        let pods = self.pods.iter().filter(|(_, pod)| pod.reads_once && uses(pod));
        let started = |(name, pod): (&ObjectKey, &Arc<Consumer>)| {
            Some(rotation::Pod { name: name.to_string(), started_at: pod.started_at? })
        };
        pods.filter_map(started).collect()
    }
}

/// A request's value may be of any length, and the keyring must stay small.
fn request_id(value: &str) -> String {
    base64url(&digest(&SHA256, value.as_bytes()).as_ref()[..12])
}
