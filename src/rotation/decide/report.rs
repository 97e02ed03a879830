//! How a SigningKey is doing at the end of a pass, and when to look at it again.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Draft, Loss, PodName, Refusal, Target};
use crate::rotation::Hold;

#[derive(Debug)]
pub struct Report {
    pub health: Health,
    /// `None` if the pass failed before it knew. The status then stays as it was last known.
    pub summary: Option<Summary>,
    /// The next moment at which time alone changes something.
    pub wake_at: Option<Timestamp>,
    /// Whether something is wrong that may pass without any watch showing it.
    pub needs_retry: bool,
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
        unrollable: Option<(String, String)>,
    },
    /// The first copy that could not be written.
    CopyFailed {
        namespace: String,
        refusal: Refusal,
        current: usize,
        wanted: usize,
    },
    Refused(Target, Refusal),
    /// Something else keeps writing the same objects.
    Contended,
    /// The CA or the keystore password is unusable.
    InputMissing(String),
    InvalidSelector(String),
    ImportFailed(String),
    /// A key could not be made, certified or rendered.
    KeyUnusable(String),
    KeyringLost {
        loss: Loss,
        recover_with: Option<String>,
    },
}

#[derive(Debug)]
pub struct Summary {
    /// The stored keyring. `None` in a stall.
    pub draft: Option<Arc<Draft>>,
    pub active_kid: Option<String>,
    /// The revoked kids that have left the signer Secret and the source set.
    pub revoked: Vec<String>,
    pub holds: Vec<Problem>,
    pub copies: Copies,
    pub refresh: Option<RefreshProgress>,
    /// The value of the `recover` annotation that would end the stall.
    pub recover_with: Option<String>,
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

#[derive(Debug, PartialEq)]
pub enum Unreachable {
    /// The output that the pod mounts could not be written.
    StaleOutput,
    Obstacle(String),
}

impl Report {
    pub(super) fn failing(problem: Problem) -> Self {
        Self { health: Health::Failing(problem), summary: None, wake_at: None, needs_retry: true }
    }
}
