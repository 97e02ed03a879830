//! A keyring that cannot be used, and the value with which a person says to go on without it.

use aws_lc_rs::digest::{SHA256, digest};

use super::{Snapshot, Target};
use crate::rotation::Unreadable;

/// Why there is no keyring to go on with. A witness is an output that shows it.
#[derive(Clone, Debug, PartialEq)]
pub enum Loss {
    Missing { witness: Target },
    Unreadable(Unreadable),
    Outdated { witness: Target },
}

impl Loss {
    /// What the `recover` annotation must be set to. `None` if recovering would destroy a keyring that
    /// a later release can read.
    ///
    /// It starts with a digest of the keyring and the signer Secret, so that consent to one loss is not
    /// taken for consent to another. The rest is random, so that an annotation that was left behind does
    /// not fire when the same loss happens again.
    pub(super) fn recovery_value(&self, snapshot: &Snapshot) -> Option<String> {
        if matches!(self, Self::Unreadable(Unreadable::TooNew(_))) {
            return None;
        }
        let keyring = snapshot.keyring.as_ref().map(|stored| Some(&stored.version));
        let signer = snapshot.found(&Target::Signer).map(|it| (it.keys.first(), &it.marks.stamp));
        let hash = digest(&SHA256, format!("{keyring:?} {signer:?}").as_bytes());
        let prefix: String = hash.as_ref()[..3].iter().map(|byte| format!("{byte:02x}")).collect();
        let offered =
            snapshot.spec.reported.recover_with.clone().filter(|it| it.starts_with(&prefix));
        Some(offered.unwrap_or(prefix + &snapshot.nonce))
    }
}
