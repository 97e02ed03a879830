//! A keyring that cannot be used, and the value with which a person says to go on without it.

use aws_lc_rs::digest::{SHA256, digest};

use crate::api::conditions::Finding;
use crate::api::names::{annotation, annotation_of, file};
use crate::api::{ObjectKey, SigningKey};
use crate::controller::signing_key::forge::random_id;
use crate::controller::signing_key::gather::seen::Seen;
use crate::controller::signing_key::halt::{Halt, Stall};
use crate::controller::signing_key::output::file_of;
use crate::rotation::{Policy, Unreadable, Vault};

/// Why there is no keyring to go on with. A witness is an output that shows it, in words.
pub enum Loss {
    Missing { witness: String },
    Unreadable(Unreadable),
    Outdated { vault: Box<Vault>, witness: String },
}

impl Loss {
    pub fn into_outdated(self) -> Option<Vault> {
        match self {
            Self::Outdated { vault, .. } => Some(*vault),
            Self::Missing { .. } | Self::Unreadable(_) => None,
        }
    }

    fn in_words(&self, secret: &str) -> (&'static str, String) {
        match self {
            Self::Missing { witness } => (
                "KeyringMissing",
                format!("Secret {secret} is missing, but {witness} shows that there were keys"),
            ),
            Self::Unreadable(cause @ Unreadable::TooNew(_)) => {
                ("KeyringTooNew", format!("Secret {secret} is from a later Keywheel: {cause}"))
            }
            Self::Unreadable(cause) => {
                ("KeyringUnreadable", format!("Secret {secret} cannot be read: {cause}"))
            }
            Self::Outdated { witness, .. } => (
                "KeyringOutdated",
                format!("Secret {secret} is an old backup, or another's: {witness} is ahead of it"),
            ),
        }
    }
}

impl Stall {
    /// A keyring that may not be written is only a failure, unless a revocation is waiting for it.
    pub fn unwritable(cause: Finding, seen: &Seen, policy: &Policy) -> Halt {
        let stored = seen.keyring.as_ref().and_then(|secret| file_of(secret, file::KEYRING));
        match stored.and_then(|bytes| Vault::decode(bytes).ok()) {
            Some(vault) if vault.keyring.keys().any(|key| policy.revokes(&key.id)) => {
                Halt::Stalled(Self { standby: Some(Box::new(vault)), ..Self::plain(cause) })
            }
            _ => Halt::Failed(cause),
        }
    }

    pub fn over(loss: &Loss, seen: &Seen, resource: &SigningKey) -> Self {
        let ObjectKey { namespace, name } = &seen.key;
        let (reason, what) = loss.in_words(&seen.key.keyring_name());
        let what = format!("{what}. What is published stays as it is");
        if matches!(loss, Loss::Unreadable(Unreadable::TooNew(_))) {
            return Self::plain(Finding::new(reason, format!("{what}. Upgrade Keywheel again")));
        }
        let value = recovery_value(seen, resource);
        let message = format!(
            "{what}. Restore the latest backup of that Secret; or go on without it by `keywheel \
             recover {name} -n {namespace}`, which sets the annotation {}={value}",
            annotation::RECOVER
        );
        let revoked = match loss {
            Loss::Outdated { vault, .. } => vault.keyring.revoked.clone(),
            Loss::Missing { .. } | Loss::Unreadable(_) => Vec::new(),
        };
        Self {
            cause: Finding::new(reason, message),
            recover_with: Some(value),
            revoked,
            standby: None,
        }
    }

    pub fn is_answered_by(&self, resource: &SigningKey) -> bool {
        let answer = annotation_of(&resource.metadata, annotation::RECOVER);
        answer.is_some() && answer == self.recover_with.as_deref()
    }

    /// `policy`, with every revocation that is still on record.
    pub fn widen(&self, mut policy: Policy, seen: &Seen) -> Policy {
        policy.revoked.extend(seen.own_outputs().flat_map(|output| output.marks.revoked.clone()));
        policy.revoked.extend(self.revoked.iter().map(|key| key.thumbprint.clone()));
        policy
    }
}

/// A digest of the situation, so that consent to one is not taken for consent to another, and a
/// random part, so that a leftover does not fire when the same situation comes again.
fn recovery_value(seen: &Seen, resource: &SigningKey) -> String {
    let keyring = seen.keyring.as_ref().map(|secret| &secret.metadata.resource_version);
    let signer = seen.signer.as_ref().map(|signer| (signer.key_id(), &signer.output.marks.stamp));
    let situation = digest(&SHA256, format!("{keyring:?} {signer:?}").as_bytes());
    let prefix: String = situation.as_ref()[..3].iter().map(|byte| format!("{byte:02x}")).collect();
    let shown = resource.status.as_ref().and_then(|status| status.recover_with.clone());
    shown.filter(|shown| shown.starts_with(&prefix)).unwrap_or_else(|| prefix + &random_id())
}
