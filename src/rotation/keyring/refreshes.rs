//! From when pods must have their keys. A pod's keys are as old as its own output was when the pod read
//! it, so an output that was late has a time of its own.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Refreshes {
    /// Of every labelled pod, after a request, a revocation or a rotation that did not wait.
    #[serde(rename = "refresh")]
    pub of_all: Option<Refresh>,
    /// Of the pods that read only the Active key, and read it once. It follows each new Active key.
    #[serde(rename = "singleKeyRefresh", default, skip_serializing_if = "Option::is_none")]
    pub of_single_key: Option<Refresh>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub lags: Vec<Lag>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stuck_mounts: Vec<StuckMount>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "stage", rename_all = "camelCase")]
pub enum Refresh {
    /// The outputs must be written first, or a refreshed pod would take the old keys again.
    Requested,
    /// Pods that are older than this are made to take the current keys.
    Started { at: Timestamp },
}

/// What a pod takes its keys from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Place {
    Signer,
    /// The key set in this namespace.
    Set(String),
    /// That set's `public.pem` or `public.cer`.
    SingleKey(String),
    /// Stands for more places than are worth listing.
    Anywhere,
}

/// A place that has held a revoked key, or lacked the Active one, outside a refresh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Lag {
    pub place: Place,
    /// When it was read back as current.
    pub ended_at: Option<Timestamp>,
}

/// A kubelet that has seen an output immutable. It stops following that name, for new pods too, until no
/// pod on its node uses it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StuckMount {
    pub place: Place,
    pub node: String,
    /// Its copy is no older than this.
    pub keys_from: Timestamp,
}

impl Refresh {
    pub fn started_at(self) -> Option<Timestamp> {
        match self {
            Self::Requested => None,
            Self::Started { at } => Some(at),
        }
    }
}

impl Place {
    /// The object that this is, or is a file of.
    pub fn whole(&self) -> Self {
        match self {
            Self::SingleKey(namespace) => Self::Set(namespace.clone()),
            other => other.clone(),
        }
    }
}

impl Lag {
    fn covers(&self, place: &Place) -> bool {
        self.place == *place || self.place == place.whole()
    }
}

impl Refreshes {
    pub fn request_both(&mut self) {
        (self.of_all, self.of_single_key) = (Some(Refresh::Requested), Some(Refresh::Requested));
    }

    /// A pod with keys from before this may hold a revoked key, or lack the Active one.
    pub fn cutoff(&self, place: &Place) -> Option<Timestamp> {
        let lags = self.lags.iter().filter(|lag| lag.place == Place::Anywhere || lag.covers(place));
        lags.filter_map(|lag| lag.ended_at).max().max(self.of_all.and_then(Refresh::started_at))
    }

    /// Whether a pod may have the wrong keys however new it is.
    pub fn is_lagging(&self, place: &Place) -> bool {
        self.lags.iter().any(|lag| lag.ended_at.is_none() && lag.covers(place))
    }

    /// Takes in what was recorded in a stall. If that `is_complete`, it has served every refresh that is
    /// requested here, and the pods are not restarted a second time.
    pub fn merge(&mut self, other: &Self, is_complete: bool) {
        let later = |own: Option<Refresh>, other: Option<Refresh>| match (own, other) {
            (Some(Refresh::Requested), Some(other)) if is_complete => Some(other),
            _ => own.into_iter().chain(other).max_by_key(|it| or_last(it.started_at())),
        };
        self.of_all = later(self.of_all, other.of_all);
        self.of_single_key = later(self.of_single_key, other.of_single_key);
        for lag in &other.lags {
            match self.lags.iter_mut().find(|own| own.place == lag.place) {
                Some(own) if or_last(own.ended_at) < or_last(lag.ended_at) => own.clone_from(lag),
                Some(_) => {}
                None => self.lags.push(lag.clone()),
            }
        }
        for stuck in &other.stuck_mounts {
            if self.stuck_mount(&stuck.place, &stuck.node).is_none() {
                self.stuck_mounts.push(stuck.clone());
            }
        }
    }

    pub fn stuck_mount(&self, whole: &Place, node: &str) -> Option<&StuckMount> {
        self.stuck_mounts.iter().find(|stuck| stuck.place == *whole && stuck.node == node)
    }
}

/// What has yet to happen comes after all that has.
fn or_last(time: Option<Timestamp>) -> Timestamp {
    time.unwrap_or(Timestamp::MAX)
}
