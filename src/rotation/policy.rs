//! What the user asks for.

use std::collections::BTreeSet;

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};

use super::{Key, KeyId};
use crate::keys::KeyKind;

#[derive(Clone, Debug)]
pub struct Policy {
    pub kind: KeyKind,
    /// Where new keys are kept. Without one, in Secrets.
    pub backend: Option<String>,
    /// A backend that a person has said is gone for good, so that its keys need no deleting.
    pub forgotten_backend: Option<String>,
    pub every: SignedDuration,
    pub announce: SignedDuration,
    pub retention: Retention,
    pub max_hold: Option<SignedDuration>,
    pub suspend: bool,
    /// Key ids and thumbprints.
    pub revoked: BTreeSet<String>,
    pub rotate: Option<RotateRequest>,
    /// The id of a request to refresh.
    pub refresh: Option<String>,
    /// The URLs that must serve a key before it signs.
    pub confirm_at: Vec<String>,
}

impl Policy {
    /// Whether a new key would be of this one's kind, and kept where it is.
    pub fn would_make(&self, key: &Key) -> bool {
        let backend = key.home.handle().map(|handle| &handle.backend);
        key.kind == self.kind && backend == self.backend.as_ref()
    }

    pub fn revokes(&self, key: &KeyId) -> bool {
        self.revoked.contains(&key.kid) || self.revoked.contains(&key.thumbprint)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RotateRequest {
    pub id: String,
    pub force: bool,
}

/// How long a key must stay published once it has been replaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Retention {
    pub mount_delay: SignedDuration,
    pub token_lifetime: SignedDuration,
    pub clock_skew: SignedDuration,
}

impl Retention {
    /// The longer of each part. Comparing totals would miss a token that was signed under the old
    /// lifetime and is verified under the new skew.
    pub fn covering(self, other: Self) -> Self {
        Self {
            mount_delay: self.mount_delay.max(other.mount_delay),
            token_lifetime: self.token_lifetime.max(other.token_lifetime),
            clock_skew: self.clock_skew.max(other.clock_skew),
        }
    }

    pub fn total(self) -> SignedDuration {
        self.mount_delay.saturating_add(self.token_lifetime).saturating_add(self.clock_skew)
    }
}
