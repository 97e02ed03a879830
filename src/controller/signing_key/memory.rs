//! What one pass leaves for the next. Losing it costs a retry, and never a promise.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use tokio_util::task::AbortOnDropHandle;

use super::halt::{Halt, WriteError};
use super::watches::Versions;
use super::words::NAME_TAKEN;
use crate::api::ObjectKey;
use crate::api::conditions::Finding;

#[derive(Default)]
pub struct Memory {
    /// Why the last write of the key set failed, by namespace.
    pub refusals: BTreeMap<String, Finding>,
    pub signer_refusal: Option<Finding>,
    /// Slow retries of copies, and the content that they write.
    pub retries: Option<(Vec<u8>, AbortOnDropHandle<()>)>,
    /// The resource version of a keyring that accounted for every output. If an output gets ahead
    /// of that very keyring, the output was edited: nothing was restored.
    pub vouched_keyring: Option<String>,
    /// The content of the signer Secret and of the source set when both were last current.
    pub published: Option<[Vec<u8>; 2]>,
    /// When a revoked key was last taken out of the outputs during a stall.
    pub salvaged_at: Option<Timestamp>,
    /// Whether the next round must read everything live.
    pub wants_proof: bool,
    pub input_watches: Vec<Arc<Versions>>,
}

impl Memory {
    /// The namespaces where a ConfigMap that is not Keywheel's is in the way.
    pub fn blocked_namespaces(&self) -> Vec<String> {
        let blocked = self.refusals.iter().filter(|(_, refusal)| refusal.reason == NAME_TAKEN);
        blocked.map(|(namespace, _)| namespace.clone()).collect()
    }

    /// Why the signer Secret or the source set could not be written.
    pub fn home_refusal(&self, key: &ObjectKey) -> Option<&Finding> {
        self.refusals.get(&key.namespace).or(self.signer_refusal.as_ref())
    }

    /// For a key set that needs no write.
    pub fn absolve(&mut self, namespace: &str) -> Effect {
        Effect::learned_if(self.refusals.remove(namespace).is_some())
    }

    pub fn note_set(&mut self, namespace: &str, outcome: Result<(), WriteError>) -> Effect {
        let mut refusal = self.refusals.remove(namespace);
        let effect = note(&mut refusal, outcome);
        self.refusals.extend(refusal.map(|refusal| (namespace.to_owned(), refusal)));
        effect
    }

    pub fn note_signer(&mut self, outcome: Result<(), WriteError>) -> Effect {
        note(&mut self.signer_refusal, outcome)
    }
}

/// What an attempt to write means for the round. Of several, the greatest counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    #[default]
    None,
    /// An output began or ceased to refuse writes, which is evidence too.
    Learned,
    Written,
    /// Someone else wrote first, or a cache is no ground for the write.
    NeedsProof,
}

impl Effect {
    pub fn learned_if(is_news: bool) -> Self {
        if is_news { Self::Learned } else { Self::None }
    }

    pub fn end_round(self) -> Result<(), Halt> {
        match self {
            Self::None => Ok(()),
            Self::Learned | Self::Written => Err(Halt::Wrote),
            Self::NeedsProof => Err(Halt::LookAgain),
        }
    }
}

fn note(refusal: &mut Option<Finding>, outcome: Result<(), WriteError>) -> Effect {
    match outcome {
        Ok(()) => {
            *refusal = None;
            Effect::Written
        }
        Err(WriteError::Overtaken) => Effect::NeedsProof,
        Err(WriteError::Denied(cause) | WriteError::Failed(cause)) => {
            Effect::learned_if(refusal.replace(cause).is_none())
        }
    }
}
