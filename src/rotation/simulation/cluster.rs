//! A fake cluster: the objects in the API server, and the programs that use them.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use crate::rotation::{
    KeyId, Keyring, KeyringContent, Output, Refusal, Spec, StoredSigner, WriteError,
};

pub const NAMESPACES: [&str; 3] = ["auth", "shop", "web"];
/// The index of the SigningKey's own namespace.
pub const SOURCE: usize = 0;

pub fn index_of(namespace: &str) -> usize {
    NAMESPACES.iter().position(|name| *name == namespace).unwrap()
}

/// An object's place. The version changes with each write and deletion.
#[derive(Debug)]
pub struct Slot<T> {
    pub version: u64,
    pub object: Option<Arc<T>>,
    pub refuses_writes: bool,
}

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self { version: 0, object: None, refuses_writes: false }
    }
}

impl<T> Clone for Slot<T> {
    fn clone(&self) -> Self {
        Self { object: self.object.clone(), ..*self }
    }
}

impl<T> Slot<T> {
    pub fn set(&mut self, object: Option<T>) {
        (self.version, self.object) = (self.version + 1, object.map(Arc::new));
    }

    /// An update has a precondition. A create only needs the name to be free.
    pub fn admit(&self, read: &Self) -> Result<(), WriteError> {
        let is_as_read = if read.object.is_some() {
            self.version == read.version
        } else {
            self.object.is_none()
        };
        match (self.refuses_writes, is_as_read) {
            (true, _) => Err(WriteError::Refused(Refusal::Denied(String::new()))),
            (false, false) => Err(WriteError::Conflict),
            (false, true) => Ok(()),
        }
    }
}

/// A pod that reads its keys once.
#[derive(Clone, Debug)]
pub struct Pod {
    pub started_at: Timestamp,
    pub keys: Arc<[KeyId]>,
    /// Whether its workload has been told to replace it.
    pub is_rolling: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Namespace {
    /// One that exists has consented.
    pub exists: bool,
    pub set: Slot<Output>,
}

#[derive(Clone, Debug, Default)]
pub struct Pods {
    /// By namespace.
    pub verifiers: [Option<Pod>; NAMESPACES.len()],
    pub signer: Option<Pod>,
}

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
    pub now: Timestamp,
    pub objects: Objects,
    /// By namespace.
    pub verifiers: BTreeMap<usize, CachingVerifier>,
    /// Signers that are as late as they may be: the key that each has, and until when.
    pub lagging_signers: Vec<(KeyId, Timestamp)>,
}

/// Fetches the set on a timer, and never because of an unknown kid.
pub struct CachingVerifier {
    pub keys: Arc<[KeyId]>,
    pub fetches_at: Timestamp,
    /// Since when the set has held each key that it gained after this verifier started.
    pub held_since: BTreeMap<String, Timestamp>,
}

impl Cluster {
    pub fn spec(&self) -> &Spec {
        &self.objects.spec
    }

    /// Makes a new version, unless nothing else holds the present one.
    pub fn spec_mut(&mut self) -> &mut Spec {
        Arc::make_mut(&mut self.objects.spec)
    }

    pub fn keyring(&self) -> Option<&Keyring> {
        self.objects.keyring.object.as_ref()?.readable()
    }

    pub fn signer(&self) -> Option<&Output> {
        Some(&self.objects.signer.object.as_ref()?.output)
    }

    pub fn signing_key(&self) -> Option<&KeyId> {
        self.signer()?.keys.first()
    }

    pub fn set_in(&self, namespace: usize) -> Option<&Output> {
        self.objects.namespaces[namespace].set.object.as_deref()
    }

    pub fn sets(&self) -> impl Iterator<Item = &Output> {
        (0..NAMESPACES.len()).filter_map(|namespace| self.set_in(namespace))
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Output> {
        self.sets().chain(self.signer())
    }

    /// Each key that something can sign with, and until when if that is known.
    pub fn keys_in_use(&self) -> impl Iterator<Item = (&KeyId, Timestamp)> {
        let read_once = self.objects.pods.signer.iter().flat_map(|pod| pod.keys.iter());
        let lasting = self.signing_key().into_iter().chain(read_once);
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

    /// Verifiers go too: no promise covers one that has lost its source of keys.
    pub fn delete_set(&mut self, namespace: usize) {
        self.objects.namespaces[namespace].set.set(None);
        self.objects.pods.verifiers[namespace] = None;
        self.verifiers.remove(&namespace);
    }
}
