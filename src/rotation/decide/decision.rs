//! What [`decide`](super::decide) can ask for, and what can come of it.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Certificate, Certificates, Desired, Draft, Fingerprints, Freshness};
use super::{Owner, PodName, Report, Snapshot};
use crate::keys::KeyKind;
use crate::rotation::{BackendFault, Call, Handle, Home, Key, KeyId, Order, Proof};

#[derive(Debug)]
pub enum Decision {
    Need(Need),
    /// Store the keyring, on the resource version that was read.
    Save(Arc<Draft>),
    /// These outputs should exist. Render them, and keep the result for the writes that follow.
    Render(Arc<Desired>),
    /// Make these writes, all at once, each on the resource version that was read.
    Write(Vec<Write>),
    UpdatePods(Vec<PodWrite>),
    /// Begin these calls to backends, and wait for none.
    Call(Vec<Call>),
    /// End the pass and leave the status as it is, since a write will probably end soon. Start another when
    /// it does, or else at this time.
    Wait(Timestamp),
    /// Write the status, and end the pass.
    Report(Box<Report>),
}

/// What a decision has to wait for.
#[derive(Clone, Debug, PartialEq)]
pub enum Need {
    /// A new snapshot, which ends the round.
    Read(Freshness),
    /// A key, with a certificate.
    Key(KeySource),
    /// A new certificate for each of these keys.
    Certificates(Vec<Key>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KeySource {
    /// One to keep in Secrets.
    Generate(KeyKind, Priority),
    /// The same, but its private half is destroyed.
    Placeholder(KeyKind, Priority),
    /// The one that a backend has made for this order.
    Ordered(Order),
    /// The one that `spec.import` names.
    Import,
    /// The one in the signer Secret.
    Signer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    Routine,
    /// A revocation or a recovery is waiting for the key.
    Urgent,
}

/// One of the objects that Keywheel writes for a SigningKey.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Keyring,
    Signer,
    /// The key set in this namespace.
    Set(String),
}

impl Target {
    /// Where the object is, for a SigningKey in the namespace `home`.
    pub fn namespace<'a>(&'a self, home: &'a str) -> &'a str {
        if let Self::Set(namespace) = self { namespace } else { home }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Write {
    pub target: Target,
    pub action: Action,
    /// Whether the output refused its last write. Such a write may hang, so it goes last.
    pub is_retry: bool,
    /// Whether the output holds a revoked key.
    pub is_revocation: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Create or replace the object, as it was rendered.
    Put,
    /// The same, for an object that someone else has edited or deleted.
    Repair,
    /// Delete an immutable set and create it again, unless a trial shows that it could not be created.
    Recreate,
    Delete,
    /// Add the revocations to the signer Secret's record, and leave its key. The server learns of them there
    /// if the source set cannot tell it.
    Record,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PodWrite {
    /// Annotate the pod, which makes its kubelet sync its mounts at once.
    Refresh { pod: PodName, at: Timestamp },
    /// See to it that the owner is replacing its pods from before `cutoff`.
    Roll { namespace: String, owner: Option<Owner>, cutoff: Timestamp },
}

impl PodWrite {
    pub fn namespace(&self) -> &str {
        match self {
            Self::Refresh { pod: PodName { namespace, .. }, .. } | Self::Roll { namespace, .. } => {
                namespace
            }
        }
    }
}

/// What came of a decision. [`Carried::fold`](super::Carried::fold) takes each one in.
pub enum Outcome<'a> {
    /// A pass has begun.
    Started,
    Read(&'a Snapshot),
    Key(KeySource, Result<NewKey, Obstacle>),
    Certificates(Result<Certificates, String>),
    /// On success, the keyring Secret's new resource version.
    Saved(Arc<Draft>, Result<String, WriteError>),
    /// With why an output, or a file of one, could not be rendered.
    Rendered(&'a Snapshot, Arc<Desired>, Fingerprints, Option<String>),
    Wrote(Write, Result<(), WriteError>),
    /// The API server has yet to answer. The write goes on in the background, and its [`Self::Saved`] or
    /// [`Self::Wrote`] comes before some later snapshot is read.
    Unfinished(Target),
    UpdatedPod(PodWrite, Result<(), Obstacle>),
    /// The same for a pod or a workload.
    PodUnfinished(PodWrite),
    /// A call has begun. Its [`Self::Replied`] comes before some later snapshot is read.
    Called(Handle),
    Replied(Handle, Result<Proof, BackendFault>),
    /// The pass has ended with [`Decision::Wait`].
    Postponed,
    Reported(Delivery),
}

/// What became of a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// The status now holds its summary.
    Stored,
    /// The status could not be written because the cached SigningKey is stale.
    Conflict,
    /// It had no summary, or the write failed.
    NotStored,
}

/// A key whose material the controller now holds.
#[derive(Clone, Debug)]
pub struct NewKey {
    pub id: KeyId,
    pub kind: KeyKind,
    pub home: Home,
    pub certificate: Certificate,
}

#[derive(Clone, Debug, PartialEq)]
pub enum WriteError {
    /// The object has changed since it was read.
    Conflict,
    Refused(Refusal),
}

/// Why an object could not be written.
#[derive(Clone, Debug, PartialEq)]
pub enum Refusal {
    /// An object that Keywheel did not make has the name.
    NameTaken,
    /// It is immutable, and might not be made again if it were deleted.
    Immutable,
    /// There is nothing to make it from until the stall ends.
    NoKeyring,
    /// Something else keeps changing it.
    Contested,
    /// The API server has yet to answer.
    Unanswered,
    /// The write did not happen, and will not until someone acts.
    Denied(String),
    /// The write may have happened, and may work next time.
    Failed(String),
}

/// Why a pod could not be refreshed or rolled, or a key or an input could not be had.
#[derive(Clone, Debug, PartialEq)]
pub struct Obstacle {
    pub cause: String,
    /// Whether trying again may help.
    pub is_transient: bool,
}

impl Obstacle {
    pub fn transient(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), is_transient: true }
    }

    /// One that ends only with a change that a watch will show.
    pub fn lasting(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), is_transient: false }
    }
}
