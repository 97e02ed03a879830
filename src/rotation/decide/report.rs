//! How a SigningKey or a KeyMirror is doing at the end of a pass, and when to look at it again.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Draft, Loss, Memo, PodName, ReadOnce, Refusal, Target};
use crate::rotation::{BackendFault, FormerKey, Hold, KeyId};

#[derive(Debug)]
pub struct Report {
    pub health: Health,
    /// `None` if the pass failed before it knew. The status then stays as it was last known.
    pub summary: Option<Summary>,
    /// The next moment at which time alone changes something.
    pub wake_at: Option<Timestamp>,
    /// Whether something is wrong that may pass without any watch showing it.
    pub needs_retry: bool,
    /// Whether the URLs of `confirmAt` should be asked now, with another pass whatever they answer.
    pub asks_urls_again: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Health {
    Ready,
    /// Tokens verify, but something is held or is being retried.
    Degraded(Problem),
    /// The key's own objects are not as they should be. It is being retried.
    Failing(Problem),
    /// A person must act.
    Stalled(Problem),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Problem {
    /// If one of the pods that hold it cannot be rolled, `unrollable` has its name and the cause.
    Held {
        hold: Hold,
        unrollable: Option<(String, Unreachable)>,
    },
    /// The first copy that could not be written.
    CopyFailed {
        namespace: String,
        refusal: Refusal,
        current: usize,
        wanted: usize,
    },
    /// The first copy that holds a revoked key, though no write to it has failed.
    RevokedKeyLingers(String),
    Refused(Target, Refusal),
    /// The API server did not return one of the two Secrets.
    Unread(Target, String),
    /// A step is due, and the API server did not list the pods that might hold it back.
    PodsUnlisted(String),
    /// Something else keeps writing the same objects.
    Contended,
    /// The CA or the keystore password is unusable.
    InputMissing(String),
    InvalidSelector(String),
    ImportFailed(String),
    /// A key could not be made, certified or rendered.
    KeyUnusable(String),
    /// Nothing signs until a backend has made a key. With why it has not, if that is known.
    NoKeyYet(Option<BackendFault>),
    /// The Active key has failed its test signature.
    CannotSign(BackendFault),
    /// The Next key has, or could not be made. That will hold the next rotation.
    NoNextKey(BackendFault),
    /// The key set belongs to a resource of the other kind.
    OwnedByRival,
    /// A KeyMirror's source gives no keys, and there is no last good set to go on with.
    NothingToMirror,
    KeyringLost {
        loss: Loss,
        recover_with: Option<String>,
    },
}

#[derive(Debug, Default)]
pub struct Summary {
    /// The stored keyring, if it is sound.
    pub draft: Option<Arc<Draft>>,
    /// Whether the keyring could not be changed.
    pub is_stalled: bool,
    /// Whether the keys stay published for as long as the spec's lifetimes need, even if it is changed back.
    pub has_recorded_lifetimes: bool,
    /// Whether the requests that are now on the SigningKey have been recorded.
    pub has_handled_rotate: bool,
    pub has_handled_refresh: bool,
    pub active_kid: Option<String>,
    /// The keys of the keyring that are revoked, though it has yet to record that.
    pub withdrawn: Vec<KeyId>,
    /// The keys that are not revoked, and that only an output or an outdated keyring holds.
    pub other_kids: Vec<String>,
    /// The revoked kids that have left the signer Secret and the source set.
    pub revoked: Vec<String>,
    /// The outputs that hold a revoked key.
    pub lingering: Vec<(Target, Lingering)>,
    pub history: Vec<FormerKey>,
    pub holds: Vec<Problem>,
    pub warnings: Vec<Warning>,
    pub copies: Copies,
    pub urls: Vec<UrlSummary>,
    pub refresh: Option<RefreshProgress>,
    /// The value of the `recover` annotation that would end the stall.
    pub recover_with: Option<String>,
    /// The key that would then sign. `None` if a new one would.
    pub recovery_kid: Option<String>,
    pub memo: Memo,
}

/// What one URL of `confirmAt` serves.
#[derive(Debug, PartialEq)]
pub struct UrlSummary {
    pub url: String,
    pub serves_next_key: bool,
    /// Kids.
    pub serves_revoked: Vec<String>,
    /// From a revocation, until a later answer shows that no revoked key is left.
    pub in_doubt_since: Option<Timestamp>,
    pub error: Option<String>,
}

/// Why an output still holds a revoked key.
#[derive(Clone, Debug, PartialEq)]
pub enum Lingering {
    Refused(Refusal),
    /// The signer Secret is given no key that the source set lacks.
    AwaitsSource,
    /// Its write has yet to be made, or read back.
    Pending,
}

/// What harms no token yet, or only its owner can mend.
#[derive(Clone, Debug, PartialEq)]
pub enum Warning {
    /// Entries of `spec.revoked` that match no key.
    UnknownKids(Vec<String>),
    ImportIgnored,
    /// Running pods in namespaces that are no longer given the key set.
    PodsWithoutCopy(Vec<PodName>),
    KeyringInFuture(Timestamp),
    PodsInFuture(Vec<PodName>),
    StuckMounts(Vec<PodName>),
    /// URLs of `confirmAt` that will hold the next rotation.
    LateUrls(Vec<String>),
    /// In a stall, the kid in the signer Secret has left the sets.
    SignerUnpublished(String),
    /// These pods take the signer Secret, which has no private key.
    PodsWithoutPrivateKey(Vec<PodName>),
    /// How many keys a backend has failed to delete, and why the first.
    Undeleted {
        count: usize,
        backend: String,
        fault: BackendFault,
    },
}

/// The counts are of what was read, and not of what has been written since.
#[derive(Debug, Default, PartialEq)]
pub struct Copies {
    pub wanted: usize,
    pub current: usize,
    /// Copies that exist and are not current, whether they are wanted or not.
    pub stale: usize,
    /// By namespace.
    pub refusals: Vec<(String, Refusal)>,
}

#[derive(Debug, Default, PartialEq)]
pub struct RefreshProgress {
    /// `None` while the outputs are still being written.
    pub started_at: Option<Timestamp>,
    /// How many pods from before the refresh are being rolled.
    pub restarting: usize,
    pub unreachable: Vec<(PodName, Unreachable)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Unreachable {
    /// The output that the pod mounts could not be written.
    StaleOutput,
    /// It needs a restart that Keywheel may not give it, or that has not helped.
    ReadOnce(ReadOnce),
    /// The API server has yet to answer.
    Unanswered,
    Obstacle(String),
}

impl Report {
    pub fn failing(problem: Problem) -> Self {
        Self {
            health: Health::Failing(problem),
            summary: None,
            wake_at: None,
            needs_retry: true,
            asks_urls_again: false,
        }
    }
}
