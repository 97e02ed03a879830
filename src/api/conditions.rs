//! Conditions, in the manner that `kubectl wait` and GitOps tools expect: `Ready` is always there,
//! `Reconciling` and `Stalled` only while they are true.

use std::fmt;

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};

pub const READY: &str = "Ready";
pub const RECONCILING: &str = "Reconciling";
pub const STALLED: &str = "Stalled";

/// The code that a condition, an event and a metric's label all use. These names are public interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    // What has happened to a SigningKey.
    KeyCreated,
    KeyImported,
    KeyAnnounced,
    KeyPromoted,
    KeyRetired,
    KeyDiscarded,
    KeyRevoked,
    DeletionAbandoned,
    Recovered,
    RefreshStarted,
    Repaired,
    WorkloadRolled,

    // How a SigningKey is doing.
    Published,
    StaleCopy,
    ReadOnceVerifier,
    ReadOnceSigner,
    Unconfirmed,
    PrivateKeyMounted,
    BackendUnavailable,
    BackendRefused,
    BackendNotGranted,
    BackendKeyLost,
    AwaitingKey,
    SetFull,
    InputMissing,
    CopyFailed,
    ReadFailed,
    WriteFailed,
    NameTaken,
    Immutable,
    ImportFailed,
    KeyringMissing,
    KeyringUnreadable,
    KeyringOutdated,
    KeyringTooNew,

    // A SigningKey's warnings.
    UnknownKid,
    SignerUnpublished,
    ImportIgnored,
    PodsWithoutCopy,
    KeyringInFuture,
    PodsInFuture,
    StuckMounts,
    OutputMetadataFailed,
    ConfirmUrlBehind,
    PodsWithoutPrivateKey,
    DeletionFailed,

    // A KeyMirror. It has some of the reasons above too.
    KeysChanged,
    FetchFailed,
    IssuerMismatch,
    KeysRefused,
    DamagedKey,

    // A TokenIssuer.
    SecretGenerated,
    Serving,
    LifetimeCapped,
    ClientUnusable,
    KeyMissing,
    KeyNotReady,
    KeyTaken,
    UrlTaken,

    // A TokenIssuer's warnings.
    ShortSecret,

    // Several kinds.
    UrlNotGranted,
    InvalidSpec,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// A reason, and its message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub reason: Reason,
    pub message: String,
}

impl Finding {
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into() }
    }
}

/// How a resource is doing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Health {
    /// All is as the spec asks.
    Ready(Finding),
    /// It serves its users, but something is held or being retried.
    Degraded { ready: Finding, cause: Finding },
    /// It does not serve its users, and is being retried.
    Failing(Finding),
    /// It needs a person.
    Stalled(Finding),
}

impl Health {
    /// The conditions that say this. One whose status is unchanged keeps its time, since a fresh
    /// timestamp would make every pass a write.
    pub fn conditions(
        &self,
        previous: &[Condition],
        generation: Option<i64>,
        now: Timestamp,
    ) -> Vec<Condition> {
        let stated = match self {
            Self::Ready(ready) => vec![(READY, "True", ready)],
            Self::Degraded { ready, cause } => {
                vec![(READY, "True", ready), (RECONCILING, "True", cause)]
            }
            Self::Failing(cause) => vec![(READY, "False", cause), (RECONCILING, "True", cause)],
            Self::Stalled(cause) => vec![(READY, "False", cause), (STALLED, "True", cause)],
        };
        let condition = |(kind, status, finding): (&str, &str, &Finding)| Condition {
            type_: kind.to_owned(),
            status: status.to_owned(),
            reason: finding.reason.to_string(),
            message: finding.message.clone(),
            observed_generation: generation,
            last_transition_time: find(previous, kind)
                .filter(|old| old.status == status)
                .map_or_else(|| time(now), |old| old.last_transition_time.clone()),
        };
        stated.into_iter().map(condition).collect()
    }

    /// What is wrong, if anything is.
    pub fn trouble(&self) -> Option<&Finding> {
        match self {
            Self::Ready(_) => None,
            Self::Degraded { cause, .. } | Self::Failing(cause) | Self::Stalled(cause) => {
                Some(cause)
            }
        }
    }
}

pub fn find<'a>(conditions: &'a [Condition], kind: &str) -> Option<&'a Condition> {
    conditions.iter().find(|condition| condition.type_ == kind)
}

pub fn is_ready(conditions: &[Condition]) -> bool {
    find(conditions, READY).is_some_and(|ready| ready.status == "True")
}

/// The `Ready` condition, true or not, if it is about this generation of the spec.
pub fn current_ready(conditions: &[Condition], generation: Option<i64>) -> Option<&Condition> {
    find(conditions, READY).filter(|ready| ready.observed_generation >= generation)
}

/// The API server keeps whole seconds, so anything finer would never compare equal to what it holds.
pub fn time(at: Timestamp) -> Time {
    Time(Timestamp::from_second(at.as_second()).unwrap_or(at))
}

/// For a deadline, which must not be shown or stored as earlier than it is.
pub fn time_rounded_up(at: Timestamp) -> Time {
    time(at.checked_add(SignedDuration::from_nanos(999_999_999)).unwrap_or(at))
}
