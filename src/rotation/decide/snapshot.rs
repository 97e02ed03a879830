//! What has been read from the cluster about one SigningKey or KeyMirror, as plain data with no key material.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::{Memo, Obstacle, Pod, PodName, Target, Upstream};
use crate::rotation::{Answers, CLOCK_TOLERANCE, FormerKey, KeyId, Keyring, Policy, Retention};
use crate::rotation::{BackendView, Home, RevocationNote, Stamp, Unreadable};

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
    pub input_fault: Option<Obstacle>,
    /// The Secret that the API server failed to return, with the cause. It shows here as absent.
    pub read_faults: BTreeMap<Target, String>,
    /// A hash of what the sets should say about the TokenIssuer.
    pub issuer_files: u64,
    pub signer: Option<StoredSigner>,
    /// Every ConfigMap with the key set's name, by namespace. The source set is among them.
    pub sets: BTreeMap<String, Arc<Output>>,
    pub placement: Placement,
    /// The labelled pods that use this key, in any namespace.
    pub pods: Vec<Pod>,
    /// Why the API server failed to list them for a live snapshot. They then come from the cache.
    pub pods_fault: Option<String>,
    /// Of the URLs of `confirmAt`.
    pub answers: Answers,
    pub backends: BackendView,
    /// Set for a KeyMirror, which has neither of the Secrets.
    pub upstream: Option<Upstream>,
    /// Whether a resource of the other kind, with the same name, has had keys.
    pub has_rival: bool,
    /// Must be read last. An output can then be ahead of it only if it is an old backup.
    pub keyring: Option<StoredKeyring>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freshness {
    /// The Secrets come from the API server, and the rest may come from a cache.
    Cached,
    /// The SigningKey, the consents, the sets and the read-once pods come from the API server too.
    Live,
    /// The same, with the sets of every namespace. No other read finds one that has lost both Keywheel's
    /// label and its consent.
    Exhaustive,
}

/// What the SigningKey asks for.
#[derive(Clone, Debug)]
pub struct Spec {
    pub policy: Policy,
    /// `spec.revoked`, in its own order.
    pub revoked: Vec<String>,
    /// Oldest first.
    pub revocation_notes: Vec<RevocationNote>,
    /// A digest of `spec.import`.
    pub import: Option<String>,
    /// The value of the `recover` annotation.
    pub recover: Option<String>,
    pub reported: Reported,
}

/// What the stored status says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reported {
    /// The value that it offers for the `recover` annotation.
    pub recover_with: Option<String>,
    pub revoked: Vec<String>,
    /// The outputs that it says hold a revoked key.
    pub lingering: Vec<Target>,
    pub memo: Memo,
    pub history: Vec<FormerKey>,
    /// The published keys, with their times so far.
    pub keys: Vec<FormerKey>,
    /// The URLs that may serve a revoked key, and since when.
    pub urls_in_doubt: BTreeMap<String, Timestamp>,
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
    /// Of its key.
    pub home: Home,
}

/// A signer Secret or a key set.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Output {
    /// Whether Keywheel made it. If not, it is never written to.
    pub is_ours: bool,
    pub is_terminating: bool,
    pub is_immutable: bool,
    pub has_finalizers: bool,
    pub marks: Marks,
    /// A signer Secret has at most one.
    pub keys: Arc<[KeyId]>,
    /// Whether it is too large to be searched, so that it may hold any key.
    pub is_oversized: bool,
    /// The keys that a set's other files hold, and that an edit has taken out of its `jwks.json`.
    pub stray_keys: Box<[KeyId]>,
    /// Which of a set's keys is in the files that hold only one.
    pub single_key: Option<usize>,
    /// A hash of what a set says about the TokenIssuer.
    pub issuer_files: u64,
    /// A digest of a mirrored set's files, which may be stored. Empty for any other output.
    pub content: String,
    pub fingerprint: Fingerprint,
}

/// What an output says about the keyring that it came from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Marks {
    pub stamp: Option<Stamp>,
    /// For a mirror, whose revision says when the keys arrived: when they were asked for.
    pub asked_at: Option<u64>,
    /// Thumbprints, and the kids that differ from them.
    pub revoked: BTreeSet<String>,
    /// The thumbprints of the keys in this set that no keyring holds.
    pub emergency: BTreeSet<String>,
    /// Whether some set lost the Next key at a time when the keyring could not record that.
    pub is_announcement_broken: bool,
}

/// A hash of all that Keywheel sets in an output, except the revision and the `asked_at` that goes with
/// it. That exception lets the keyring change without every output being written again.
pub type Fingerprint = [u8; 32];

/// Where copies of the key set belong. No set here has the SigningKey's own namespace.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Placement {
    pub consenting: BTreeSet<String>,
    /// The consenting namespaces that should hold a copy.
    pub wanted: BTreeSet<String>,
    /// The wanted ones that are being deleted, where nothing can be created.
    pub terminating: BTreeSet<String>,
    /// What is wrong with the namespace selector. The copies that exist are then the wanted ones.
    pub selector_fault: Option<String>,
}

impl Freshness {
    /// Whether a snapshot must look for read-once verifiers in namespaces where a cache of this age has none.
    ///
    /// Only a pod from before the Next key's announcement can hold its promotion, and a cache that is younger than
    /// the announcement has every such pod. A revocation concerns new pods too.
    pub fn must_search_for_verifiers(self, policy: &Policy, cache_age: SignedDuration) -> bool {
        match self {
            Self::Cached => false,
            Self::Live => cache_age.saturating_add(CLOCK_TOLERANCE) >= policy.announce,
            Self::Exhaustive => true,
        }
    }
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
    /// Also if someone has since changed its label.
    pub fn was_written_by_us(&self) -> bool {
        self.is_ours || self.marks.stamp.is_some()
    }

    /// Those in any of its files.
    pub fn held_keys(&self) -> impl Iterator<Item = &KeyId> {
        self.keys.iter().chain(&self.stray_keys)
    }

    pub(super) fn single_key(&self) -> Option<&KeyId> {
        self.keys.get(self.single_key?)
    }

    /// Whether an edit that was described for `read` is still right for this later version. Other changes
    /// must not count, or a tool that keeps touching a ConfigMap could keep a revoked key in it.
    pub fn has_same_keys_as(&self, read: &Self) -> bool {
        (self.is_ours, &self.keys, &self.marks) == (read.is_ours, &read.keys, &read.marks)
    }
}

impl Snapshot {
    pub(super) fn input_fault_in_words(&self) -> Option<String> {
        self.input_fault.as_ref().map(|fault| fault.cause.clone())
    }

    pub(super) fn is_live(&self) -> bool {
        self.freshness != Freshness::Cached
    }

    pub(super) fn has_live_pods(&self) -> bool {
        self.is_live() && self.pods_fault.is_none()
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

    /// One that has lost its label is not written to, but pods still sign with it.
    pub(super) fn own_signer(&self) -> Option<&StoredSigner> {
        self.signer.as_ref().filter(|signer| signer.output.was_written_by_us())
    }

    /// The key in Keywheel's signer Secret.
    pub fn signing_key(&self) -> Option<&KeyId> {
        self.own_signer()?.output.keys.first()
    }

    pub(super) fn signer_has_a_placeholder(&self) -> bool {
        self.own_signer().is_some_and(|signer| signer.home == Home::Placeholder)
    }

    /// Every object that has an output's name, whoever made it. Pods mount it by that name alone.
    pub(super) fn outputs(&self) -> impl Iterator<Item = (Target, &Output)> {
        let signer = self.found(&Target::Signer).map(|signer| (Target::Signer, signer));
        let sets = self.sets.iter().map(|(at, set)| (Target::Set(at.clone()), set.as_ref()));
        signer.into_iter().chain(sets)
    }

    /// Those that Keywheel wrote, in the source namespace and in the ones that consent. Anyone can forge a
    /// set in another namespace, so no decision rests on one.
    pub(super) fn trusted_outputs(&self) -> impl Iterator<Item = (Target, &Output)> {
        self.outputs().filter(|(target, output)| {
            output.was_written_by_us()
                && (!self.is_copy(target)
                    || self.placement.consenting.contains(target.namespace("")))
        })
    }

    /// The trusted outputs that still have Keywheel's label.
    pub(super) fn writable_outputs(&self) -> impl Iterator<Item = (Target, &Output)> {
        self.trusted_outputs().filter(|(_, output)| output.is_ours)
    }

    pub(super) fn trusted_sets(&self) -> impl Iterator<Item = &Output> {
        self.trusted_outputs().filter(|(target, _)| *target != Target::Signer).map(|(_, set)| set)
    }

    /// The signer Secret and the source set.
    pub(super) fn home_outputs(&self) -> impl Iterator<Item = &Output> {
        self.found(&Target::Signer).into_iter().chain(self.source())
    }

    /// The ConfigMap with the source set's name.
    pub(super) fn source(&self) -> Option<&Output> {
        self.sets.get(&self.namespace).map(Arc::as_ref)
    }

    /// The keys in the keyring, the signer Secret and the source set. Many come more than once.
    pub(super) fn home_keys(&self) -> impl Iterator<Item = &KeyId> {
        let in_keyring = self.readable_keyring().into_iter().flat_map(Keyring::keys);
        let outputs = self.home_outputs().filter(|output| output.was_written_by_us());
        in_keyring.map(|key| &key.id).chain(outputs.flat_map(Output::held_keys))
    }

    /// The same, with those of the trusted copies.
    pub(super) fn known_keys(&self) -> impl Iterator<Item = &KeyId> {
        let copies = self.trusted_outputs().filter(|(target, _)| self.is_copy(target));
        self.home_keys().chain(copies.flat_map(|(_, copy)| copy.held_keys()))
    }

    /// The retention that the signer Secret's key needs: the spec's, or more if the Secret states more.
    pub(super) fn signer_retention(&self) -> Retention {
        let stated = self.own_signer().map(|signer| signer.retention).unwrap_or_default();
        self.spec.policy.retention.covering(stated)
    }

    pub(super) fn private_key_readers(&self) -> impl Iterator<Item = &PodName> {
        let signers = self.pods.iter().filter(|pod| pod.signs.is_some_and(|it| !it.is_public_only));
        signers.map(|pod| &pod.name)
    }

    /// Whether this namespace should have the key set.
    pub fn is_served(&self, namespace: &str) -> bool {
        namespace == self.namespace || self.placement.wanted.contains(namespace)
    }

    /// The pods that may hold keys, in the namespaces that should have them. A running pod keeps its files
    /// when their ConfigMap is deleted, but a pod that never had them cannot start.
    pub(super) fn pods_with_keys(&self) -> impl Iterator<Item = &Pod> {
        let served = self.pods.iter().filter(|pod| self.is_served(&pod.name.namespace));
        served.filter(|pod| {
            pod.is_running || pod.signs.is_some() || self.sets.contains_key(&pod.name.namespace)
        })
    }
}
