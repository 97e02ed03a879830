//! A fake cluster: the objects in the API server, and the programs that use them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::{backend::Backend, pod::Pod};
use crate::rotation::{KeyId, Keyring, KeyringContent, Output, Spec, StoredSigner};

pub const NAMESPACES: [&str; 3] = ["auth", "shop", "web"];
/// The index of the SigningKey's own namespace.
pub const SOURCE: usize = 0;
/// How long verifiers cache a set, which is the least that `announce` is ever set to.
pub const CACHE_SECONDS: i64 = 20;

pub fn index_of(namespace: &str) -> usize {
    NAMESPACES.iter().position(|name| *name == namespace).unwrap()
}

/// What befalls the controllers' requests for one object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    Denied,
    /// Writes fail with a 5xx.
    Failing,
    /// Writes take effect, and then fail.
    LosingReplies,
    /// Writes take effect long after they are made.
    Hanging,
    /// Reads fail too. Only Secrets have this.
    Unreadable,
}

/// An object's place. The version changes with each write and deletion.
#[derive(Debug)]
pub struct Slot<T> {
    pub version: u64,
    pub object: Option<Arc<T>>,
    pub fault: Option<Fault>,
}

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self { version: 0, object: None, fault: None }
    }
}

impl<T> Clone for Slot<T> {
    fn clone(&self) -> Self {
        Self { object: self.object.clone(), ..*self }
    }
}

impl<T: Clone> Slot<T> {
    pub fn set(&mut self, object: Option<T>) {
        (self.version, self.object) = (self.version + 1, object.map(Arc::new));
    }

    pub fn edit(&mut self, edit: impl FnOnce(&mut T)) {
        self.version += u64::from(self.object.as_mut().map(Arc::make_mut).map(edit).is_some());
    }

    pub fn restore(&mut self, backup: &Self) {
        self.set(backup.object.as_deref().cloned());
    }
}

#[derive(Clone, Debug, Default)]
pub struct Namespace {
    pub consents: bool,
    pub set: Slot<Output>,
}

/// A verifier for each namespace, and then the signer.
pub type Pods = [Option<Pod>; NAMESPACES.len() + 1];
pub const SIGNER_POD: usize = NAMESPACES.len();

/// What the API server holds, or what a controller has read or cached of that.
#[derive(Clone, Debug)]
pub struct Objects {
    pub spec: Arc<Spec>,
    pub keyring: Slot<KeyringContent>,
    pub signer: Slot<StoredSigner>,
    pub namespaces: [Namespace; NAMESPACES.len()],
    pub pods: Pods,
}

pub struct Cluster {
    /// The true time, which tokens and caches go by.
    pub now: Timestamp,
    /// How far ahead of it the clocks of the controllers and the API server are.
    pub clock_error: SignedDuration,
    pub objects: Objects,
    pub pod_fault: Option<Fault>,
    pub backend: Backend,
    /// By namespace. Only a namespace that has one is owed the first two promises.
    pub verifiers: BTreeMap<usize, CachingVerifier>,
    /// Signers that are as late as they may be: the key that each has, and until when.
    pub lagging_signers: Vec<(KeyId, Timestamp)>,
    /// A status from before `confirmAt` was set makes no claim about its URL.
    pub status_lists_urls: bool,
}

/// Fetches the set on a timer, and never because of an unknown kid.
pub struct CachingVerifier {
    pub keys: Arc<[KeyId]>,
    pub fetches_at: Timestamp,
    /// Since when the set has held each key that it gained after this verifier started.
    pub held_since: BTreeMap<String, Timestamp>,
}

impl Objects {
    pub fn keyring(&self) -> Option<&Keyring> {
        self.keyring.object.as_ref()?.readable()
    }

    pub fn signer(&self) -> Option<&Output> {
        Some(&self.signer.object.as_ref()?.output)
    }

    pub fn set_in(&self, namespace: usize) -> Option<&Output> {
        self.namespaces[namespace].set.object.as_deref()
    }

    /// The signer Secret, and the sets in namespaces that consent.
    pub fn trusted_outputs(&self) -> impl Iterator<Item = &Output> {
        let consenting = self.namespaces.iter().filter(|namespace| namespace.consents);
        consenting.filter_map(|it| it.set.object.as_deref()).chain(self.signer())
    }

    /// The revocations that those outputs and the keyring record.
    pub fn records(&self) -> BTreeSet<String> {
        let in_keyring = self.keyring().into_iter().flat_map(|it| &it.revoked).map(|key| &key.kid);
        self.trusted_outputs().flat_map(|it| &it.marks.revoked).chain(in_keyring).cloned().collect()
    }
}

impl Cluster {
    pub fn new(spec: Spec) -> Self {
        let objects = Objects {
            spec: Arc::new(spec),
            keyring: Slot::default(),
            signer: Slot::default(),
            namespaces: NAMESPACES.map(|_| Namespace { consents: true, set: Slot::default() }),
            pods: Pods::default(),
        };
        Self {
            now: Timestamp::UNIX_EPOCH,
            clock_error: SignedDuration::ZERO,
            pod_fault: None,
            backend: Backend::default(),
            objects,
            verifiers: BTreeMap::new(),
            lagging_signers: Vec::new(),
            status_lists_urls: false,
        }
    }

    pub fn clock(&self) -> Timestamp {
        self.now + self.clock_error
    }

    pub fn spec(&self) -> &Spec {
        &self.objects.spec
    }

    /// Makes a new version, unless nothing else holds the present one.
    pub fn spec_mut(&mut self) -> &mut Spec {
        Arc::make_mut(&mut self.objects.spec)
    }

    pub fn keyring(&self) -> Option<&Keyring> {
        self.objects.keyring()
    }

    pub fn signer(&self) -> Option<&Output> {
        self.objects.signer()
    }

    pub fn signing_key(&self) -> Option<&KeyId> {
        self.signer()?.keys.first()
    }

    pub fn set_in(&self, namespace: usize) -> Option<&Output> {
        self.objects.set_in(namespace)
    }

    pub fn sets(&self) -> impl Iterator<Item = &Output> {
        (0..NAMESPACES.len()).filter_map(|namespace| self.set_in(namespace))
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.sets().chain(self.signer())
    }

    /// What the pod at this index reads.
    pub fn output_of_pod(&self, pod: usize) -> Option<&Output> {
        if pod == SIGNER_POD { self.signer() } else { self.set_in(pod) }
    }

    /// Each key that something can sign with, and until when if that is known.
    pub fn keys_in_use(&self) -> impl Iterator<Item = (&KeyId, Timestamp)> {
        let in_pod = self.objects.pods[SIGNER_POD].iter().flat_map(|pod| pod.keys.iter());
        let lasting = self.signing_key().into_iter().chain(in_pod);
        let lagging = self.lagging_signers.iter().map(|(key, until)| (key, *until));
        lasting.map(|key| (key, Timestamp::MAX)).chain(lagging)
    }

    pub fn write_signer(&mut self, signer: StoredSigner) {
        let replaced = self.signing_key().filter(|old| !signer.output.keys.contains(old)).cloned();
        let caught_up_at = self.now + self.spec().policy.retention.mount_delay;
        self.lagging_signers.extend(replaced.map(|key| (key, caught_up_at)));
        self.objects.signer.set(Some(signer));
    }

    pub fn write_set(&mut self, namespace: usize, set: Output) {
        let old = self.set_in(namespace).map(|old| old.keys.clone()).unwrap_or_default();
        if let Some(verifier) = self.verifiers.get_mut(&namespace) {
            let gained = set.keys.iter().filter(|key| !old.contains(key));
            verifier.held_since.extend(gained.map(|key| (key.kid.clone(), self.now)));
        }
        self.objects.namespaces[namespace].set.set(Some(set));
    }

    /// A finalizer keeps the set.
    pub fn delete_set(&mut self, namespace: usize) {
        let slot = &mut self.objects.namespaces[namespace].set;
        if slot.object.as_ref().is_some_and(|set| set.has_finalizers) {
            return slot.edit(|set| set.is_terminating = true);
        }
        slot.set(None);
        self.give_up_on(namespace);
    }

    pub fn sync_pods(&mut self) {
        for index in 0..=SIGNER_POD {
            let mut pod = self.objects.pods[index].take();
            pod.iter_mut().zip(self.output_of_pod(index)).for_each(|(pod, it)| pod.sync(it));
            self.objects.pods[index] = pod;
        }
    }

    /// Verifiers fetch their sets on the way. One starts in each namespace that `is_current`.
    pub fn advance_to(&mut self, now: Timestamp, is_current: impl Fn(&Self, usize) -> bool) {
        let cache = SignedDuration::from_secs(CACHE_SECONDS);
        self.now = now;
        self.lagging_signers.retain(|(_, until)| *until > now);
        for namespace in 0..NAMESPACES.len() {
            let Some(keys) = self.set_in(namespace).map(|set| set.keys.clone()) else { continue };
            if let Some(verifier) = self.verifiers.get_mut(&namespace) {
                while verifier.fetches_at <= now {
                    (verifier.keys, verifier.fetches_at) =
                        (keys.clone(), verifier.fetches_at + cache);
                }
            } else if is_current(self, namespace) {
                let (fetches_at, held_since) = (now + cache, BTreeMap::new());
                self.verifiers.insert(namespace, CachingVerifier { keys, fetches_at, held_since });
            }
        }
    }

    /// No promise covers a verifier that has lost its source of keys. A pod runs on, with the keys it has.
    pub fn give_up_on(&mut self, namespace: usize) {
        self.verifiers.remove(&namespace);
        self.objects.pods[namespace].iter_mut().for_each(|pod| pod.is_protected = false);
    }
}
