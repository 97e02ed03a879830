//! What the rules are told about the cluster.

use std::sync::Arc;

use jiff::Timestamp;

use super::Hold;
use crate::rotation::backend::Replies;
use crate::rotation::{Answers, BackendView, KeyId, Keyring, Policy, Retention};

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// Nothing here, and nothing in the policy, was read before this.
    pub gathered_at: Timestamp,
    /// The key in the signer Secret.
    pub signer: Option<KeyId>,
    /// What keeps the signer Secret from taking another key.
    pub signer_hold: Option<Hold>,
    /// The retention that the signer Secret states for that key.
    pub stated_retention: Retention,
    /// The revocations that are known from the outputs.
    pub revoked: Vec<KeyId>,
    /// Whether the Next key is known never to have signed. A restored keyring would not say so.
    pub next_is_unused: bool,
    /// The source key set, and each copy that should exist.
    pub sets: Vec<SetEvidence>,
    /// Of the URLs of `confirmAt`.
    pub answers: Answers,
    /// Running pods that read the key set once.
    pub read_once_verifiers: Vec<ReadOncePod>,
    /// Running pods that read the signer Secret once.
    pub read_once_signers: Vec<ReadOncePod>,
    /// Whether one more key might take the JWKS past `MAX_SET_BYTES`.
    pub out_of_bytes: bool,
    /// Why the CA or the keystore password, which a new key needs, is unusable.
    pub input_fault: Option<String>,
    pub backend: BackendView,
    pub replies: Replies,
    /// The pods that take the private key from the signer Secret.
    pub private_key_readers: Vec<String>,
    /// A random value, for naming an order.
    pub nonce: String,
}

#[derive(Clone, Debug)]
pub struct SetEvidence {
    pub namespace: String,
    pub is_source: bool,
    /// Whether this set holds a rotation even if it cannot be created. That is so for the source set,
    /// and for a copy whose files a pod still uses.
    pub must_exist: bool,
    /// `None` if there is no such ConfigMap.
    pub keys: Option<Arc<[KeyId]>>,
    /// Whether the last write failed.
    pub refused: bool,
}

#[derive(Clone, Debug)]
pub struct ReadOncePod {
    pub name: String,
    pub started_at: Timestamp,
}

impl SetEvidence {
    /// Whether verifiers here can read a set without this key.
    pub fn lacks(&self, key: &KeyId) -> bool {
        self.keys.as_ref().is_some_and(|keys| !keys.contains(key))
    }

    /// Whether this key has yet to be confirmed here. A copy that could never be created has no
    /// readers to wait for.
    pub fn awaits(&self, key: &KeyId) -> bool {
        self.lacks(key) || self.keys.is_none() && (self.must_exist || !self.refused)
    }
}

/// The names of the pods that started before `cutoff`.
pub fn started_before(pods: &[ReadOncePod], cutoff: Timestamp) -> Vec<String> {
    pods.iter().filter(|pod| pod.started_at < cutoff).map(|pod| pod.name.clone()).collect()
}

/// All that a rule may look at.
#[derive(Clone, Copy)]
pub struct Facts<'a> {
    pub policy: &'a Policy,
    pub keyring: &'a Keyring,
    pub evidence: &'a Evidence,
    pub now: Timestamp,
}
