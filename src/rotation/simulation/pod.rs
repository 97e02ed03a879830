//! A pod, and what its kubelet does with its keys.

use std::sync::Arc;

use jiff::Timestamp;

use super::cluster::{NAMESPACES, SIGNER_POD, SOURCE};
use crate::rotation::{self, Intake, KeyId, Output, Owner, PodName, PodTimes, ReadOnce};

#[derive(Clone, Debug)]
pub struct Pod {
    /// Each pod has a name and a node of its own.
    pub number: u64,
    pub intake: Intake,
    pub times: PodTimes,
    pub keys: Arc<[KeyId]>,
    /// Whether its workload has been told to replace it.
    pub is_rolling: bool,
    /// Whether its kubelet has stopped following an immutable output.
    pub is_stuck: bool,
    /// Whether it is owed the first promise.
    pub is_protected: bool,
    /// Whether it may have read keys of which no trace is left.
    pub is_untraceable: bool,
    /// Whether it began to terminate while its namespace had no consent and no copy. If both come back, nothing
    /// shows that it has missed a key.
    pub stopped_without_copy: bool,
}

impl Pod {
    pub fn start(number: u64, intake: Intake, output: &Output, now: Timestamp) -> Self {
        let times =
            PodTimes { created_at: Some(now), started_at: Some(now), ..PodTimes::default() };
        let (is_rolling, is_stuck, is_protected, is_untraceable) = Default::default();
        Self {
            number,
            intake,
            times,
            keys: taken(intake, output),
            is_rolling,
            is_stuck,
            is_protected,
            is_untraceable,
            stopped_without_copy: false,
        }
    }

    pub fn follows_its_mount(&self) -> bool {
        self.intake.read_once.is_none() && self.times.terminating_since.is_none() && !self.is_stuck
    }

    pub fn sync(&mut self, output: &Output) {
        if self.follows_its_mount() {
            self.keys = taken(self.intake, output);
        }
    }

    /// `index` is its place among the cluster's pods.
    pub fn name(&self, index: usize) -> PodName {
        let namespace = NAMESPACES[if index == SIGNER_POD { SOURCE } else { index }];
        PodName { namespace: namespace.to_owned(), name: self.number.to_string() }
    }

    pub fn summary(&self, index: usize) -> rotation::Pod {
        rotation::Pod {
            name: self.name(index),
            verifies: (index != SIGNER_POD).then_some(self.intake),
            signs: (index == SIGNER_POD).then_some(self.intake),
            may_restart: self.intake.read_once == Some(ReadOnce::Labelled),
            is_running: true,
            node: None,
            times: self.times,
            owner: Some(Owner {
                api_version: String::new(),
                kind: String::new(),
                name: index.to_string(),
            }),
        }
    }
}

fn taken(intake: Intake, output: &Output) -> Arc<[KeyId]> {
    match output.single_key.filter(|_| intake.is_single_key) {
        Some(index) => output.keys[index..=index].into(),
        None => output.keys.clone(),
    }
}
