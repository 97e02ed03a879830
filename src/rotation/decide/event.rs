//! What has happened to a SigningKey that is worth a Kubernetes event.

use super::Target;
use crate::rotation::keyring::{Amendment, KeyChange};
use crate::rotation::rules::Plan;
use crate::rotation::{Cause, Handle, Key, Keyring};

/// Keys are named by their kids.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    CreatedActive(Key),
    CreatedNext(Key),
    Imported(String),
    /// `is_kept` if the Active key is the one that was already signing.
    Recovered {
        active: String,
        is_kept: bool,
    },
    AdoptedEmergencyKey(String),
    AnnouncementStarted(String),
    Promoted {
        old: String,
        new: String,
        cause: Cause,
    },
    Retired(String),
    DiscardedNext(String),
    RetiredNext(String),
    RevokedNext(String),
    RevokedActive {
        old: String,
        new: String,
    },
    RevokedRetiring(String),
    /// Of a key that the keyring no longer held, or never did.
    RevokedOther(String),
    RevokedInStall,
    AbandonedDeletion(Handle),
    RefreshStarted,
    Repaired(Target),
}

impl Event {
    /// The event for a step that is about to be applied to `keyring`, if it is worth one.
    pub(super) fn of(step: &Plan, keyring: &Keyring) -> Option<Self> {
        let active = || keyring.active.key.id.kid.clone();
        let next = || keyring.next.key.id.kid.clone();
        Some(match step {
            Plan::ChangeKeys(KeyChange::Promote(cause)) => {
                Self::Promoted { old: active(), new: next(), cause: *cause }
            }
            Plan::ChangeKeys(KeyChange::DiscardNext) => Self::DiscardedNext(next()),
            Plan::ChangeKeys(KeyChange::RetireNext) => Self::RetiredNext(next()),
            Plan::ChangeKeys(KeyChange::RevokeNext) => Self::RevokedNext(next()),
            Plan::ChangeKeys(KeyChange::RevokeActive) => {
                Self::RevokedActive { old: active(), new: next() }
            }
            Plan::Amend(Amendment::RevokeRetiring(key)) => Self::RevokedRetiring(key.kid.clone()),
            Plan::Amend(Amendment::RecordRevocation(key)) => Self::RevokedOther(key.kid.clone()),
            Plan::Amend(Amendment::StartAnnouncement) => Self::AnnouncementStarted(next()),
            Plan::Amend(Amendment::AbandonDeletion(key)) => Self::AbandonedDeletion(key.clone()),
            Plan::Amend(Amendment::Retire(key)) => Self::Retired(key.kid.clone()),
            Plan::ChangeKeys(_) | Plan::Amend(_) | Plan::Wait(_) => return None,
        })
    }
}
