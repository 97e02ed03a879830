//! What a backend is asked to do, and what it has replied.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{Handle, Key, KeyId, Order};

/// Each may be made again, with the same result.
#[derive(Clone, Debug, PartialEq)]
pub enum Call {
    /// Create the key unless it exists, and then check it.
    Create(Order),
    /// Verify a test signature with the published key.
    Check(Handle, Key),
    /// Delete the key unless it is gone, and then see that it is.
    Delete(Handle),
}

/// What a call has shown.
#[derive(Clone, Debug, PartialEq)]
pub enum Proof {
    Signs(KeyId),
    Deleted,
}

/// Why a call failed. It may have taken effect even so.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct BackendFault {
    pub kind: FaultKind,
    /// It names the backend, and the way out if there is one.
    pub cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// The backend is unreachable, sealed or failing.
    Unavailable,
    /// It answers, but its login, its policy or its setup does not allow the call.
    Refused,
    /// There is no backend of that name, or not for this namespace.
    NotGranted,
    /// It has said that it has no such key, or has another under that name.
    KeyLost,
}

/// What is known without a call.
#[derive(Clone, Debug, Default)]
pub struct BackendView {
    /// Why the backend that the spec names cannot be used.
    pub fault: Option<BackendFault>,
    /// What that backend wants the id of a new key to end with.
    pub id_suffix: String,
    /// When some backend last went down or came back.
    pub changed_at: Option<Timestamp>,
}

/// The latest for each key.
pub type Replies = BTreeMap<Handle, Reply>;

#[derive(Clone, Debug)]
pub struct Reply {
    /// When the call began.
    pub asked_at: Timestamp,
    pub result: Result<Proof, BackendFault>,
}

impl Call {
    pub fn handle(&self) -> &Handle {
        match self {
            Self::Create(Order { handle, .. }) | Self::Check(handle, _) | Self::Delete(handle) => {
                handle
            }
        }
    }
}

impl BackendFault {
    pub fn new(kind: FaultKind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into() }
    }
}
