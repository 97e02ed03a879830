//! What a snapshot says about a pod.

use std::fmt;

use jiff::Timestamp;

#[derive(Clone, Debug)]
pub struct Pod {
    pub name: PodName,
    /// How it takes the key set, if it does.
    pub verifies: Option<Intake>,
    /// How it takes the signer Secret, if it does.
    pub signs: Option<Intake>,
    /// Whether it is labelled as read-once. No other pod is ever restarted.
    pub may_restart: bool,
    pub is_running: bool,
    pub node: Option<String>,
    pub times: PodTimes,
    pub owner: Option<Owner>,
}

/// How a pod takes one output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Intake {
    /// `None` for a mount that the pod follows.
    pub read_once: Option<ReadOnce>,
    /// Whether all that it takes of a key set is `public.pem` or `public.cer`.
    pub is_single_key: bool,
    /// Whether all that it takes of a signer Secret is `kid` or `cert.pem`.
    pub is_public_only: bool,
}

/// Why a running pod gets no new keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReadOnce {
    Labelled,
    Variable,
    SubPath,
    Terminating,
    /// Its kubelet has seen the output immutable.
    StuckMount,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PodTimes {
    pub created_at: Option<Timestamp>,
    /// Its files are no older than this. `None` until a kubelet has taken it on.
    pub started_at: Option<Timestamp>,
    /// When Keywheel began the roll that made it.
    pub restarted_at: Option<Timestamp>,
    /// When Keywheel last made the kubelet sync its mounts.
    pub refreshed_at: Option<Timestamp>,
    pub terminating_since: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PodName {
    pub namespace: String,
    pub name: String,
}

/// The object that controls a pod or a ReplicaSet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    pub api_version: String,
    pub kind: String,
    pub name: String,
}

impl Pod {
    /// A pod whose node is not known counts as alone on one.
    pub(super) fn node(&self) -> &str {
        self.node.as_ref().unwrap_or(&self.name.name)
    }
}

impl PodTimes {
    /// The latest of those that make a pod's keys seem new.
    pub fn latest(&self) -> Option<Timestamp> {
        self.created_at.max(self.started_at).max(self.restarted_at).max(self.refreshed_at)
    }
}

impl fmt::Display for PodName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}
