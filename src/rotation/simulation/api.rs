//! The fake cluster's API: what a read returns, and what a write does once the judge has seen it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

use super::cluster::{Cluster, Fault, NAMESPACES, Objects, SOURCE, Slot, index_of};
use super::judge::{Breach, Judge};
use crate::rotation::*;

/// One request. The real controller makes them in this order.
#[derive(Clone, Copy, PartialEq)]
pub enum Read {
    Spec,
    Signer,
    Sets,
    Pods,
    Keyring,
}

impl Objects {
    pub fn read(&mut self, read: Read, from: &Self) {
        match read {
            Read::Spec => self.spec.clone_from(&from.spec),
            Read::Signer => self.signer.clone_from(&from.signer),
            Read::Sets => self.namespaces.clone_from(&from.namespaces),
            Read::Pods => self.pods.clone_from(&from.pods),
            Read::Keyring => self.keyring.clone_from(&from.keyring),
        }
    }

    /// Takes out what a read would not show, such as a set that has lost its label.
    pub fn hide_unseen(&mut self, freshness: Freshness, blocked: &BTreeSet<&String>) {
        for (name, namespace) in NAMESPACES.iter().zip(&mut self.namespaces) {
            let is_looked_for = match freshness {
                Freshness::Cached => blocked.contains(&name.to_string()),
                Freshness::Live => namespace.consents,
                Freshness::Exhaustive => true,
            };
            namespace.set.object.take_if(|set| !set.is_ours && !is_looked_for);
        }
        self.keyring.object.take_if(|_| self.keyring.fault == Some(Fault::Unreadable));
        self.signer.object.take_if(|_| self.signer.fault == Some(Fault::Unreadable));
    }

    pub fn snapshot(&self, read_at: Timestamp, freshness: Freshness) -> Snapshot {
        let namespaces = || NAMESPACES.into_iter().zip(&self.namespaces);
        let consenting = namespaces().skip(1).filter(|(_, namespace)| namespace.consents);
        let consenting: BTreeSet<_> = consenting.map(|(name, _)| name.to_owned()).collect();
        let sets =
            namespaces().filter_map(|(name, it)| Some((name.to_owned(), it.set.object.clone()?)));
        let faults = [(Target::Keyring, self.keyring.fault), (Target::Signer, self.signer.fault)];
        let unread = faults.into_iter().filter(|(_, fault)| *fault == Some(Fault::Unreadable));
        let pods = self.pods.iter().enumerate();
        Snapshot {
            read_at,
            freshness,
            nonce: read_at.as_millisecond().to_string(),
            namespace: NAMESPACES[SOURCE].to_owned(),
            spec: (*self.spec).clone(),
            input_fault: None,
            read_faults: BTreeMap::from_iter(unread.map(|(target, _)| (target, String::new()))),
            issuer_files: 0,
            signer: self.signer.object.as_deref().cloned(),
            sets: sets.collect(),
            placement: Placement { wanted: consenting.clone(), consenting, ..Placement::default() },
            pods: pods.filter_map(|(index, pod)| Some(pod.as_ref()?.summary(index))).collect(),
            pods_fault: None,
            answers: Answers::new(),
            backends: BackendView::default(),
            upstream: None,
            has_rival: false,
            keyring: self.keyring.object.as_deref().map(|content| StoredKeyring {
                version: self.keyring.version.to_string(),
                content: content.clone(),
            }),
        }
    }

    pub fn fault_of(&self, target: &Target) -> Option<Fault> {
        match target {
            Target::Keyring => self.keyring.fault,
            Target::Signer => self.signer.fault,
            Target::Set(namespace) => self.namespaces[index_of(namespace)].set.fault,
        }
    }
}

impl<T> Slot<T> {
    /// An update has a precondition. A create only needs the name to be free.
    fn admit(&self, read: &Self) -> Result<(), WriteError> {
        let is_as_read = if read.object.is_some() {
            self.version == read.version
        } else {
            self.object.is_none()
        };
        match self.fault {
            Some(Fault::Denied) => Err(WriteError::Refused(Refusal::Denied(String::new()))),
            Some(Fault::Failing | Fault::Unreadable) => Err(failed()),
            _ => is_as_read.then_some(()).ok_or(WriteError::Conflict),
        }
    }

    /// The reply to a write that has taken effect.
    fn reply(&self) -> Result<(), WriteError> {
        if self.fault == Some(Fault::LosingReplies) { Err(failed()) } else { Ok(()) }
    }
}

fn failed() -> WriteError {
    WriteError::Refused(Refusal::Failed(String::new()))
}

/// The outer error ends the history. The inner one is the API server's answer.
type Answer<T> = Result<Result<T, WriteError>, Breach>;

impl Cluster {
    pub fn save(&mut self, draft: &Draft, read: &Objects, judge: &mut Judge) -> Answer<String> {
        if let Err(error) = self.objects.keyring.admit(&read.keyring) {
            return Ok(Err(error));
        }
        judge.keyring_written(self, draft, read)?;
        let slot = &mut self.objects.keyring;
        slot.set(Some(testing::readable(draft.keyring.clone())));
        Ok(slot.reply().map(|()| slot.version.to_string()))
    }

    pub fn write(
        &mut self,
        write: &Write,
        desired: &Desired,
        read: &Objects,
        judge: &mut Judge,
    ) -> Answer<()> {
        match &write.target {
            Target::Set(namespace) => {
                self.put_set(index_of(namespace), write.action, desired, read, judge)
            }
            _ if write.action == Action::Record => {
                let signer = &mut self.objects.signer;
                Ok(signer.admit(&read.signer).and_then(|()| {
                    signer.edit(|signer| testing::record_in(signer, desired));
                    signer.reply()
                }))
            }
            _ => self.put_signer(desired, read, judge),
        }
    }

    fn put_signer(&mut self, desired: &Desired, read: &Objects, judge: &mut Judge) -> Answer<()> {
        if let Err(error) = self.objects.signer.admit(&read.signer) {
            return Ok(Err(error));
        }
        let signer = testing::signer(desired.signer.as_ref().unwrap());
        judge.signer_written(self, &signer.output, read)?;
        self.write_signer(signer);
        Ok(self.objects.signer.reply())
    }

    fn put_set(
        &mut self,
        index: usize,
        action: Action,
        desired: &Desired,
        read: &Objects,
        judge: &mut Judge,
    ) -> Answer<()> {
        if let Err(error) = self.objects.namespaces[index].set.admit(&read.namespaces[index].set) {
            return Ok(Err(error));
        }
        judge.set_touched(self.set_in(index), action, read.namespaces[index].consents)?;
        if action == Action::Delete {
            self.delete_set(index);
        } else if let Some(mut set) = testing::set_in(desired, NAMESPACES[index], index != SOURCE) {
            judge.set_written(self, index, &set, read)?;
            if let Some(old) = self.set_in(index) {
                (set.is_terminating, set.has_finalizers) = (old.is_terminating, old.has_finalizers);
            }
            self.write_set(index, set);
        } else {
            return Ok(Err(failed()));
        }
        Ok(self.objects.namespaces[index].set.reply())
    }

    pub fn update_pod(&mut self, write: &PodWrite) -> Result<(), Obstacle> {
        if self.pod_fault == Some(Fault::Denied) {
            return Err(Obstacle { cause: String::new(), is_transient: true });
        }
        let now = self.clock();
        for (index, pod) in self.objects.pods.iter_mut().enumerate() {
            match (write, pod) {
                (PodWrite::Refresh { pod: name, at }, Some(pod)) if pod.name(index) == *name => {
                    if pod.times.terminating_since.is_some() {
                        return Err(Obstacle::transient(""));
                    }
                    pod.times.refreshed_at = Some(*at);
                }
                (PodWrite::Roll { owner: Some(owner), cutoff, .. }, Some(pod))
                    if owner.name == index.to_string() =>
                {
                    let is_old = |at| at < *cutoff || is_in_future(at, now);
                    pod.is_rolling |= pod.times.started_at.is_some_and(is_old) || pod.is_stuck;
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub fn write_status(&mut self, summary: &Summary, read: &Objects) -> Delivery {
        let reported = testing::reported(summary);
        let is_changed = read.spec.reported != reported;
        let is_stale = !Arc::ptr_eq(&self.objects.spec, &read.spec);
        if !is_stale {
            self.status_lists_urls = !summary.urls.is_empty();
        }
        if is_changed && !is_stale {
            self.spec_mut().reported = reported;
        }
        if is_changed && is_stale { Delivery::Conflict } else { Delivery::Stored }
    }
}
