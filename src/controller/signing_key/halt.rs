//! The ways in which a round, or one write, can fall short.

use super::words;
use crate::api::conditions::Finding;
use crate::keys::KeyError;
use crate::rotation::{KeyId, Vault};

/// Why a round ends without a report.
pub enum Halt {
    /// It changed something, which the next round must confirm.
    Wrote,
    /// It needs a live look: for proof, or because someone else wrote first.
    LookAgain,
    Stalled(Stall),
    Failed(Finding),
}

impl From<KeyError> for Halt {
    fn from(error: KeyError) -> Self {
        Self::Failed(Finding::new(words::WRITE_FAILED, format!("cannot prepare a key: {error}")))
    }
}

/// A trouble that needs a person.
pub struct Stall {
    pub cause: Finding,
    pub recover_with: Option<String>,
    /// What an outdated keyring knows to be revoked.
    pub revoked: Vec<KeyId>,
    /// A keyring that is sound but cannot be written, whose Next key can take over.
    pub standby: Option<Box<Vault>>,
}

impl Stall {
    /// One that `keywheel recover` would not help.
    pub fn plain(cause: Finding) -> Self {
        Self { cause, recover_with: None, revoked: Vec::new(), standby: None }
    }
}

pub enum WriteError {
    /// The object is not as it was seen.
    Overtaken,
    /// The write did not happen, and will not until someone acts.
    Denied(Finding),
    /// The write may have happened, and may work next time.
    Failed(Finding),
}

impl From<WriteError> for Halt {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Overtaken => Self::LookAgain,
            WriteError::Denied(cause) | WriteError::Failed(cause) => Self::Failed(cause),
        }
    }
}
