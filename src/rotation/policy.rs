//! What the user asks for.

use std::collections::BTreeSet;

use jiff::SignedDuration;
use serde::{Deserialize, Serialize};

use super::KeyId;
use crate::keys::KeyKind;

#[derive(Clone, Debug)]
pub struct Policy {
    pub kind: KeyKind,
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
