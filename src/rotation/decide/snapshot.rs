//! What has been read from the cluster about one SigningKey, as plain data with no key material.

use std::collections::{BTreeMap, BTreeSet};
use std::{fmt, sync::Arc};

use jiff::Timestamp;

use super::Target;
use crate::rotation::{KeyId, Keyring, Policy, Retention, Stamp, Unreadable};

#[derive(Clone, Debug)]
pub struct Snapshot {
    /// When the first read began.
    pub read_at: Timestamp,
    pub freshness: Freshness,
    /// A random value, for a decision that needs a new name.
    pub nonce: String,
    /// The SigningKey's own namespace.
    pub namespace: String,
    pub spec: Spec,
    /// Why the CA or the keystore password, which a new key needs, is unusable.
    pub input_fault: Option<String>,
    pub signer: Option<StoredSigner>,
    /// Every ConfigMap with the key set's name, by namespace. The source set is among them.
    pub sets: BTreeMap<String, Arc<Output>>,
    pub placement: Placement,
    /// The labelled pods that use this key, in its own namespace and in those that should hold a copy.
    pub pods: Vec<Pod>,
    /// Must be read last. An output can then be ahead of it only if it is an old backup.
    pub keyring: Option<StoredKeyring>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freshness {
    /// The Secrets come from the API server, and the rest may come from a cache.
    Cached,
    /// The SigningKey, the consents, the sets and the read-once pods come from the API server too.
    Live,
}

/// What the SigningKey asks for.
#[derive(Clone, Debug)]
pub struct Spec {
    pub policy: Policy,
    /// `spec.revoked`, in its own order.
    pub revoked: Vec<String>,
    pub has_import: bool,
    /// The value of the `recover` annotation.
    pub recover: Option<String>,
    /// The value that the status offers for that annotation.
    pub offered_recovery: Option<String>,
}

/// The Secret with the keyring's name.
#[derive(Clone, Debug)]
pub struct StoredKeyring {
    /// The resource version.
    pub version: String,
    pub content: KeyringContent,
}

#[derive(Clone, Debug)]
pub enum KeyringContent {
    Readable(Box<Keyring>, Certificates),
    Unreadable(Unreadable),
    /// Keywheel did not make this Secret.
    Foreign,
}

/// By the key's thumbprint.
pub type Certificates = BTreeMap<String, Certificate>;

/// What decisions need to know of a key's certificate.
#[derive(Clone, Copy, Debug)]
pub struct Certificate {
    pub expires_at: Timestamp,
    /// Whether the CA has been set, changed, renewed or removed since it was issued.
    pub is_outdated: bool,
    /// The size of the key's JWK with the certificate in it. `None` unless the spec publishes `x5c`.
    pub jwk_bytes: Option<usize>,
}

/// The Secret with the signer Secret's name.
#[derive(Clone, Debug)]
pub struct StoredSigner {
    pub output: Output,
    /// The token lifetime and the mount delay in its annotations. It states no clock skew.
    pub retention: Retention,
}

/// A signer Secret or a key set.
#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    /// Whether Keywheel made it. If not, it is never written to.
    pub is_ours: bool,
    pub is_terminating: bool,
    pub marks: Marks,
    /// A signer Secret has at most one.
    pub keys: Arc<[KeyId]>,
    pub fingerprint: Fingerprint,
}

/// What an output says about the keyring that it came from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Marks {
    pub stamp: Option<Stamp>,
    /// Thumbprints.
    pub revoked: BTreeSet<String>,
}

/// A hash of all that Keywheel sets in an output, except the keyring's revision. That exception lets
/// the keyring change without every output being written again.
pub type Fingerprint = [u8; 32];

/// Where copies of the key set belong. Neither set has the SigningKey's own namespace.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    pub consenting: BTreeSet<String>,
    /// The consenting namespaces that should hold a copy.
    pub wanted: BTreeSet<String>,
    /// What is wrong with the namespace selector. The copies that exist are then the wanted ones.
    pub selector_fault: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Pod {
    pub name: PodName,
    /// Whether it takes the key set.
    pub verifies: bool,
    /// Whether it takes the signer Secret.
    pub signs: bool,
    /// Whether it reads its keys only when it starts.
    pub reads_once: bool,
    pub is_running: bool,
    /// Its keys are no older than this. `None` if it has yet to read any.
    pub keys_read_at: Option<Timestamp>,
    pub owner: Option<Owner>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PodName {
    pub namespace: String,
    pub name: String,
}

/// The object that controls a pod or a ReplicaSet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    pub api_version: String,
    pub kind: String,
    pub name: String,
}

impl KeyringContent {
    pub fn readable(&self) -> Option<&Keyring> {
        match self {
            Self::Readable(keyring, _) => Some(keyring),
            Self::Unreadable(_) | Self::Foreign => None,
        }
    }
}

impl Output {
    /// Whether an edit that was described for `read` is still right for this later version. Other changes
    /// must not count, or a tool that keeps touching a ConfigMap could keep a revoked key in it.
    pub fn has_same_keys_as(&self, read: &Self) -> bool {
        (self.is_ours, &self.keys, &self.marks) == (read.is_ours, &read.keys, &read.marks)
    }
}

impl fmt::Display for PodName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}

impl Snapshot {
    pub(super) fn is_live(&self) -> bool {
        self.freshness == Freshness::Live
    }

    pub(super) fn source_target(&self) -> Target {
        Target::Set(self.namespace.clone())
    }

    pub(super) fn is_copy(&self, target: &Target) -> bool {
        matches!(target, Target::Set(namespace) if *namespace != self.namespace)
    }

    /// The object that has an output's name, whoever made it.
    pub(super) fn found(&self, target: &Target) -> Option<&Output> {
        match target {
            Target::Keyring => None,
            Target::Signer => self.signer.as_ref().map(|signer| &signer.output),
            Target::Set(namespace) => self.sets.get(namespace).map(Arc::as_ref),
        }
    }

    pub(super) fn readable_keyring(&self) -> Option<&Keyring> {
        self.keyring.as_ref()?.content.readable()
    }

    pub(super) fn own_signer(&self) -> Option<&StoredSigner> {
        self.signer.as_ref().filter(|signer| signer.output.is_ours)
    }

    /// The key in Keywheel's signer Secret.
    pub fn signing_key(&self) -> Option<&KeyId> {
        self.own_signer()?.output.keys.first()
    }

    /// Keywheel's sets in the source namespace and in those that consent. Anyone can forge a set in
    /// another namespace, so no decision rests on one.
    pub(super) fn own_sets(&self) -> impl Iterator<Item = (&String, &Output)> {
        let is_trusted = |(namespace, set): &(&String, &Output)| {
            set.is_ours
                && (**namespace == self.namespace || self.placement.consenting.contains(*namespace))
        };
        self.sets.iter().map(|(namespace, set)| (namespace, set.as_ref())).filter(is_trusted)
    }

    /// Keywheel's signer Secret and source set.
    pub(super) fn home_outputs(&self) -> impl Iterator<Item = &Output> {
        let source = self.sets.get(&self.namespace).map(Arc::as_ref);
        self.found(&Target::Signer).into_iter().chain(source).filter(|output| output.is_ours)
    }

    pub(super) fn own_outputs(&self) -> impl Iterator<Item = &Output> {
        let signer = self.own_signer().map(|signer| &signer.output);
        signer.into_iter().chain(self.own_sets().map(|(_, set)| set))
    }

    /// The first of [`Self::own_outputs`] that passes `test`.
    pub(super) fn find_output(&self, test: impl Fn(&Output) -> bool) -> Option<Target> {
        let signer = self.own_signer().filter(|signer| test(&signer.output));
        signer.map(|_| Target::Signer).or_else(|| {
            let (namespace, _) = self.own_sets().find(|(_, set)| test(set))?;
            Some(Target::Set(namespace.clone()))
        })
    }

    /// The spec's policy, with the revocations that the signer Secret and the source set record. The
    /// copies' records are left out, or a consumer could revoke a healthy key by editing its copy.
    pub(super) fn policy(&self) -> Policy {
        let mut policy = self.spec.policy.clone();
        policy
            .revoked
            .extend(self.home_outputs().flat_map(|output| &output.marks.revoked).cloned());
        policy
    }

    /// The retention that the signer Secret's key needs: the spec's, or more if the Secret states more.
    pub(super) fn signer_retention(&self) -> Retention {
        let stated = self.own_signer().map(|signer| signer.retention).unwrap_or_default();
        self.spec.policy.retention.covering(stated)
    }

    /// The pods that may hold keys. A running pod keeps its files when their ConfigMap is deleted, but
    /// a pod that never had them cannot start.
    pub(super) fn pods_with_keys(&self) -> impl Iterator<Item = &Pod> {
        let pods = self.pods.iter();
        pods.filter(|pod| {
            pod.is_running || pod.signs || self.sets.contains_key(&pod.name.namespace)
        })
    }
}
