//! How a SigningKey, a KeyMirror or a TokenIssuer is doing, in a word, and what to do about it.

use clap::builder::styling::AnsiColor;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::api::ObjectMeta;
use serde::{Serialize, Serializer};

use super::leader::Leader;
use super::owner::status_of;
use super::phrases;
use super::terminal::Cell;
use crate::api::conditions::{self, RECONCILING};
use crate::api::names::LEASE;
use crate::api::{KeyMirror, SigningKey};

/// A working controller has rotated, or named a hold, well within this.
const OVERDUE: SignedDuration = SignedDuration::from_mins(1);
/// A source may fail for a moment. One that has failed for this long may be hiding a revocation.
const TOO_STALE: SignedDuration = SignedDuration::from_mins(15);
const PENDING: &str = "Pending";

#[derive(Clone)]
pub struct State {
    pub word: String,
    pub severity: Severity,
    pub advice: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
pub enum Severity {
    #[serde(rename = "ok")]
    Fine,
    #[serde(rename = "note")]
    Notable,
    #[serde(rename = "fault")]
    Faulty,
}

impl State {
    /// What the status says, which may be out of date.
    pub fn of(resource: &SigningKey, now: Timestamp) -> Self {
        let (metadata, status) = (&resource.metadata, status_of(resource));
        let is_overdue = status.holds.is_empty()
            && status.next_rotation.as_ref().is_some_and(|at| now.duration_since(at.0) > OVERDUE);
        match Self::of_conditions(metadata, &status.conditions) {
            state if state.severity != Severity::Fine => state,
            _ if resource.spec.suspend => Self::new("Suspended", Severity::Notable, None),
            _ if is_overdue => {
                Self::new("Overdue", Severity::Faulty, no_controller(metadata, "rotated this key"))
            }
            ready => ready,
        }
    }

    /// What the status says, which may be out of date.
    pub fn of_mirror(resource: &KeyMirror, now: Timestamp) -> Self {
        let status = status_of(resource);
        let mut state = Self::of_conditions(&resource.metadata, &status.conditions);
        if status.stale_since.is_some_and(|since| now.duration_since(since.0) > TOO_STALE) {
            state.severity = Severity::Faulty;
        }
        state
    }

    /// The same state, unless no controller keeps the statuses in `namespace` current. `home` has the Lease.
    pub fn given(&self, (home, leader): (&String, &Leader), namespace: &String) -> Self {
        let no_controller = |cause: String, fix: String| {
            let failure = self.advice.as_ref().filter(|_| self.severity == Severity::Faulty);
            let last_word = failure.map(|it| format!(" It last said: {it}")).unwrap_or_default();
            let advice = format!(
                "{cause}, so nothing is rotated or revoked, and this status may be out of date. {fix}.{last_word}"
            );
            Self::new("NoController", Severity::Faulty, Some(advice))
        };
        match leader {
            Leader::Absent => no_controller(
                format!("No controller holds the Lease {home}/{LEASE}"),
                format!("Look at {}", phrases::list_pods("controller", home)),
            ),
            Leader::Live { key_namespaces: Some(only), .. } if !only.contains(namespace) => {
                no_controller(
                    format!("The controller does not look after namespace {namespace}"),
                    "Add that to the chart's keyNamespaces".to_owned(),
                )
            }
            Leader::Unknown(cause) if self.severity == Severity::Fine => {
                let advice =
                    format!("It was Ready, but whether a controller runs is unknown: {cause}");
                Self::new("ControllerUnknown", Severity::Notable, Some(advice))
            }
            _ => self.clone(),
        }
    }

    pub fn cell(&self) -> Cell {
        Cell::from(&self.word).coloured(self.severity.colour())
    }

    pub fn of_conditions(metadata: &ObjectMeta, conditions: &[Condition]) -> Self {
        let ready = conditions::current_ready(conditions, metadata.generation);
        match (ready, conditions::find(conditions, RECONCILING)) {
            (None, _) => {
                Self::new(PENDING, Severity::Notable, no_controller(metadata, "seen this spec yet"))
            }
            (Some(ready), _) if ready.status != "True" => {
                Self::new(&ready.reason, Severity::Faulty, Some(ready.message.clone()))
            }
            (_, Some(cause)) => {
                Self::new(&cause.reason, Severity::Notable, Some(cause.message.clone()))
            }
            _ => Self::new("Ready", Severity::Fine, None),
        }
    }

    pub fn is_pending(&self) -> bool {
        self.word == PENDING
    }

    fn new(word: &str, severity: Severity, advice: Option<String>) -> Self {
        Self { word: word.to_owned(), severity, advice }
    }
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.word.serialize(serializer)
    }
}

fn no_controller(metadata: &ObjectMeta, symptom: &str) -> Option<String> {
    let namespace = metadata.namespace.as_deref().unwrap_or_default();
    Some(format!("No controller has {symptom}. {}", phrases::find_the_controller(namespace)))
}

impl Severity {
    pub fn colour(self) -> AnsiColor {
        match self {
            Self::Fine => AnsiColor::Green,
            Self::Notable => AnsiColor::Yellow,
            Self::Faulty => AnsiColor::Red,
        }
    }
}
