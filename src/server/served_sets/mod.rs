//! Which keys are served for each SigningKey: its last good set, less every key known to be revoked.
//!
//! A revocation reaches the source set and the signer Secret separately, and either may be frozen,
//! damaged or gone. So a record in one of them is enough. The result is worked out when either changes,
//! and a request only looks it up.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::RwLock;

use super::key_sets::{KeySet, SourceSet};
use super::signers::SignerSecret;
use crate::api::ObjectKey;

#[derive(Default)]
pub struct ServedSets(RwLock<BTreeMap<ObjectKey, Outputs>>);

/// What is known of one SigningKey's outputs.
#[derive(Default)]
struct Outputs {
    /// The keys of the source set, unless it is gone or damaged.
    listed: Option<Arc<KeySet>>,
    source: Record,
    signer: Record,
    served: Option<Arc<KeySet>>,
}

/// What one output says is revoked. Deleting the output does not take that back.
#[derive(Default)]
struct Record {
    exists: bool,
    revoked: BTreeSet<String>,
}

impl ServedSets {
    pub fn get(&self, signing_key: &ObjectKey) -> Option<Arc<KeySet>> {
        self.0.read().get(signing_key)?.served.clone()
    }

    pub fn source_changed(&self, signing_key: &ObjectKey, source: Option<&SourceSet>) {
        self.update(signing_key, |outputs| {
            outputs.source.update(source.map(|source| &source.revoked));
            outputs.listed = source.and_then(|source| source.keys.clone());
            // Without a signer Secret, this is a purge.
            outputs.served.take_if(|_| !outputs.signer.exists);
        });
    }

    pub fn signer_changed(&self, signing_key: &ObjectKey, signer: Option<&SignerSecret>) {
        self.update(signing_key, |outputs| {
            outputs.signer.update(signer.map(|signer| &signer.revoked));
            // A last good set that lacks the signing key is out of date, or is of purged keys.
            let kid = signer.and_then(|signer| signer.kid.as_deref());
            outputs.served.take_if(|set| kid.is_none_or(|kid| !set.holds(kid)));
        });
    }

    fn update(&self, signing_key: &ObjectKey, change: impl FnOnce(&mut Outputs)) {
        let mut all = self.0.write();
        let outputs = all.entry(signing_key.clone()).or_default();
        change(outputs);
        let Outputs { listed, source, signer, served } = outputs;
        let is_revoked =
            |name: &str| source.revoked.contains(name) || signer.revoked.contains(name);
        *served = listed.as_ref().or(served.as_ref()).and_then(|set| set.without(is_revoked));
        if !source.exists && !signer.exists {
            all.remove(signing_key);
        }
    }
}

impl Record {
    fn update(&mut self, revoked: Option<&BTreeSet<String>>) {
        self.exists = revoked.is_some();
        if let Some(revoked) = revoked {
            self.revoked.clone_from(revoked);
        }
    }
}
