//! All that `status` knows of one SigningKey. It serializes as `-o json` prints it.

use clap::builder::styling::AnsiColor;
use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use crate::api::conditions::{self, READY, RECONCILING};
use crate::api::{ObjectKey, SigningKey, SigningKeyStatus};
use crate::cli::phrases;
use crate::cli::pods::{Pods, Use};
use crate::cli::target::{is_observed, status_of};
use crate::cli::terminal::Cell;
use crate::keys::Algorithm;

/// A working controller has rotated, or named a hold, well within this.
const OVERDUE: SignedDuration = SignedDuration::from_mins(1);

#[derive(Serialize)]
pub struct Report<'a> {
    pub namespace: String,
    pub name: String,
    pub algorithm: Algorithm,
    pub suspend: bool,
    #[serde(flatten)]
    pub status: SigningKeyStatus,
    /// `None` when no pod could be listed.
    pub consumers: Option<&'a [Use]>,
    #[serde(skip)]
    is_observed: bool,
}

/// How a SigningKey is doing, in a word, and what to do about it.
pub struct State {
    pub word: String,
    pub colour: AnsiColor,
    pub advice: Option<String>,
}

impl<'a> Report<'a> {
    pub fn new(resource: &SigningKey, pods: &'a Pods) -> Self {
        let key = ObjectKey::of(&resource.metadata);
        Self {
            consumers: pods.consumers_of(&key),
            namespace: key.namespace,
            name: key.name,
            algorithm: resource.spec.algorithm,
            suspend: resource.spec.suspend,
            status: status_of(resource),
            is_observed: is_observed(resource),
        }
    }

    pub fn state(&self, now: Timestamp) -> State {
        let state = |word: &str, colour, advice| State { word: word.to_owned(), colour, advice };
        let no_controller = |symptom| {
            Some(format!(
                "No controller has {symptom}. {}",
                phrases::find_the_controller(&self.namespace)
            ))
        };
        let condition = |kind| conditions::find(&self.status.conditions, kind);
        let is_overdue = self.status.holds.is_empty()
            && self
                .status
                .next_rotation
                .as_ref()
                .is_some_and(|at| now.duration_since(at.0) > OVERDUE);
        match (condition(READY).filter(|_| self.is_observed), condition(RECONCILING)) {
            (None, _) => state("Pending", AnsiColor::Yellow, no_controller("seen this spec yet")),
            (Some(ready), _) if ready.status != "True" => {
                state(&ready.reason, AnsiColor::Red, Some(ready.message.clone()))
            }
            (_, Some(cause)) => {
                state(&cause.reason, AnsiColor::Yellow, Some(cause.message.clone()))
            }
            _ if self.suspend => state("Suspended", AnsiColor::Yellow, None),
            _ if is_overdue => state("Overdue", AnsiColor::Red, no_controller("rotated this key")),
            _ => state("Ready", AnsiColor::Green, None),
        }
    }
}

impl State {
    pub fn cell(&self) -> Cell {
        Cell::from(&self.word).coloured(self.colour)
    }
}
