//! What [`plan`](super::plan) can answer.

use jiff::Timestamp;

use crate::rotation::keyring::{Amendment, Handover, KeyChange};
use crate::rotation::{BackendFault, Order};

#[derive(Clone, Debug, PartialEq)]
pub enum Plan {
    Amend(Amendment),
    ChangeKeys(KeyChange),
    Wait(Schedule),
}

impl Plan {
    /// Whether this would break a promise if the evidence or the policy came from a stale cache.
    pub fn needs_live_evidence(&self) -> bool {
        matches!(
            self,
            Self::ChangeKeys(
                KeyChange::Promote(_) | KeyChange::DiscardNext | KeyChange::RetireNext
            ) | Self::Amend(Amendment::Retire(_))
                | Self::Amend(Amendment::TrackHandover(_, Handover::Released { .. }))
        )
    }
}

/// What a keyring is waiting for, and until when.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    pub awaiting: Awaiting,
    /// The earliest time of the next rotation. `None` while suspended.
    pub next_rotation: Option<Timestamp>,
    pub holds: Vec<Hold>,
    /// Read-once verifiers that started before this should be rolled.
    pub roll_verifiers_before: Option<Timestamp>,
    /// Read-once signers that started before this should be rolled.
    pub roll_signers_before: Option<Timestamp>,
    /// The URLs that are down, or still lack the Next key when its announcement could have ended.
    pub late_urls: Vec<String>,
    /// Whether some URL's latest answer is too old to go by.
    pub has_unknown_url: bool,
    /// Whether a URL has broken the announcement. Only a keyring that cannot be written is left like that.
    pub url_breaks_announcement: bool,
    /// The next moment at which time alone changes the plan.
    pub wake_at: Option<Timestamp>,
    pub backend: BackendNeeds,
}

/// What the steps that are due wait for in a backend, and what has failed there.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BackendNeeds {
    /// The keys to create.
    pub orders: Vec<Order>,
    pub proof_of_next: bool,
    pub active_fault: Option<BackendFault>,
    /// Why the Next key cannot sign, or a new key cannot be made.
    pub next_fault: Option<BackendFault>,
}

/// What the next rotation is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Awaiting {
    Resumption,
    EndOfHold,
    /// A backend has yet to create a key, or to make a test signature.
    Backend,
    /// The signer Secret or a copy has yet to be written, or a URL to serve the Next key.
    Publication,
    Announcement,
    Schedule,
}

/// What holds back a rotation or a retirement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Hold {
    StaleCopy {
        namespaces: Vec<String>,
    },
    /// These URLs of `confirmAt` lack the Next key, or are down.
    Unconfirmed {
        urls: Vec<String>,
    },
    /// The source set lacks the Next key. The signer Secret may not have a key that it lacks.
    StaleSource,
    /// The signer Secret cannot take another key, and the files that hold a single one would move on without it.
    ImmutableSigner,
    /// The same, as it has lost Keywheel's label.
    RelabelledSigner,
    ReadOnceVerifier {
        pods: Vec<String>,
    },
    ReadOnceSigner {
        kid: String,
        pods: Vec<String>,
    },
    /// The Next key is in a backend, and these pods sign with the private key in the signer Secret.
    PrivateKeyMounted {
        pods: Vec<String>,
    },
    Backend(BackendFault),
    SetFull,
    /// With why the CA or the keystore password is unusable.
    InputMissing(String),
}
