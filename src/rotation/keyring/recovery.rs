//! Going on when the keyring is lost, or is older than its outputs.

use std::collections::BTreeSet;

use super::{Handover, KeyId, Keyring, Refresh, Retiring};
use crate::rotation::{MAX_KEYS, Retention};

/// What is left of the keyring that a new one replaces.
#[derive(Clone, Debug, Default)]
pub struct Remnants {
    /// A restored keyring that is older than its outputs.
    pub outdated: Option<Keyring>,
    /// The lineages on the outputs.
    pub lineages: BTreeSet<String>,
    /// The thumbprints that the outputs say were revoked.
    pub revoked: BTreeSet<String>,
    /// The keys in the sets. Being in a set is not enough for a key to be kept, as sets can be edited.
    pub published: Vec<KeyId>,
    /// The retention that the signer Secret states for its key.
    pub retention: Retention,
}

impl Remnants {
    pub fn revokes(&self, key: &KeyId) -> bool {
        let mut remembered = self.outdated.iter().flat_map(|outdated| &outdated.revoked);
        self.revoked.contains(&key.thumbprint)
            || remembered.any(|revoked| revoked.thumbprint == key.thumbprint)
    }
}

impl Keyring {
    /// Carries over to a new keyring what is known of the one that it replaces.
    pub fn inherit(&mut self, remnants: &Remnants) {
        self.former_lineages = remnants.lineages.iter().cloned().collect();
        self.refresh = Some(Refresh::Requested);
        self.active.retention = self.active.retention.covering(remnants.retention);
        if let Some(outdated) = &remnants.outdated {
            self.revoked.clone_from(&outdated.revoked);
            self.retiring = self.still_published(outdated, remnants);
        }
        for thumbprint in &remnants.revoked {
            if !self.revoked.iter().any(|known| known.thumbprint == *thumbprint) {
                self.revoke(KeyId { kid: thumbprint.clone(), thumbprint: thumbprint.clone() });
            }
        }
    }

    /// The keys of an old backup that may have live tokens. Their clocks start again, because the
    /// backup does not know when they last signed.
    fn still_published(&self, outdated: &Keyring, remnants: &Remnants) -> Vec<Retiring> {
        let known =
            outdated.retiring.iter().map(|old| old.retention).chain([outdated.active.retention]);
        let retention = known.fold(self.active.retention, Retention::covering);
        let kept = outdated.keys().filter(|key| {
            remnants.published.contains(&key.id)
                && !remnants.revokes(&key.id)
                && key.id != self.active.key.id
        });
        let retiring = kept.map(|key| Retiring {
            key: key.clone(),
            activated_at: key.created_at,
            retention,
            handover: Handover::Pending,
        });
        let mut retiring: Vec<_> = retiring.collect();
        retiring.drain(..retiring.len().saturating_sub(MAX_KEYS - 2));
        retiring
    }
}
