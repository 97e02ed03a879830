//! The fake cluster's API: what a read returns, and what a write does once the judge has seen it.

use std::collections::BTreeSet;
use std::sync::Arc;

use jiff::Timestamp;

use super::cluster::{self, Cluster, NAMESPACES, Objects, SOURCE, index_of};
use super::judge::{Breach, Judge};
use crate::rotation::{
    Action, Desired, Draft, Freshness, Owner, Placement, Pod, PodName, PodWrite,
};
use crate::rotation::{Snapshot, StoredKeyring, Target, Write, WriteError, testing};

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

    pub fn snapshot(&self, read_at: Timestamp, freshness: Freshness) -> Snapshot {
        let namespaces = || NAMESPACES.into_iter().zip(&self.namespaces);
        let consenting = namespaces().skip(1).filter(|(_, namespace)| namespace.exists);
        let consenting: BTreeSet<_> = consenting.map(|(name, _)| name.to_owned()).collect();
        let sets =
            namespaces().filter_map(|(name, it)| Some((name.to_owned(), it.set.object.clone()?)));
        let verifiers = NAMESPACES.into_iter().zip(&self.pods.verifiers);
        let verifiers = verifiers.filter_map(|(name, it)| Some(pod(name, it.as_ref()?, false)));
        let signer = self.pods.signer.as_ref().map(|it| pod(NAMESPACES[SOURCE], it, true));
        Snapshot {
            read_at,
            freshness,
            nonce: read_at.as_millisecond().to_string(),
            namespace: NAMESPACES[SOURCE].to_owned(),
            spec: (*self.spec).clone(),
            input_fault: None,
            signer: self.signer.object.as_deref().cloned(),
            sets: sets.collect(),
            placement: Placement { wanted: consenting.clone(), consenting, selector_fault: None },
            pods: verifiers.chain(signer).collect(),
            keyring: self.keyring.object.as_deref().map(|content| StoredKeyring {
                version: self.keyring.version.to_string(),
                content: content.clone(),
            }),
        }
    }
}

fn pod(namespace: &str, pod: &cluster::Pod, signs: bool) -> Pod {
    let name = if signs { "signer" } else { "verifier" }.to_owned();
    Pod {
        name: PodName { namespace: namespace.to_owned(), name: name.clone() },
        verifies: !signs,
        signs,
        reads_once: true,
        is_running: true,
        keys_read_at: Some(pod.started_at),
        owner: Some(Owner { api_version: String::new(), kind: String::new(), name }),
    }
}

/// The outer error ends the history. The inner one is the API server's answer.
type Answer<T> = Result<Result<T, WriteError>, Breach>;

impl Cluster {
    pub fn save(&mut self, draft: &Draft, read: &Objects, judge: &mut Judge) -> Answer<String> {
        if let Err(error) = self.objects.keyring.admit(&read.keyring) {
            return Ok(Err(error));
        }
        judge.keyring_written(self, draft, &read.spec)?;
        self.objects.keyring.set(Some(testing::readable(draft.keyring.clone())));
        Ok(Ok(self.objects.keyring.version.to_string()))
    }

    pub fn write(
        &mut self,
        write: &Write,
        desired: &Desired,
        read: &Objects,
        judge: &mut Judge,
    ) -> Answer<()> {
        let Target::Set(namespace) = &write.target else {
            let answer = self.objects.signer.admit(&read.signer);
            if answer.is_ok() {
                let signer = testing::signer(desired.signer.as_ref().unwrap());
                judge.signer_written(self, &signer.output)?;
                self.write_signer(signer);
            }
            return Ok(answer);
        };
        let index = index_of(namespace);
        let stored = &self.objects.namespaces[index];
        let answer = match stored.exists {
            true => stored.set.admit(&read.namespaces[index].set),
            false => Err(WriteError::Conflict),
        };
        if answer.is_ok() && write.action == Action::Delete {
            return Err(format!(
                "promise 3: the copy in {namespace} is deleted in spite of its consent"
            ));
        } else if answer.is_ok() {
            let set = testing::set_in(desired, namespace);
            judge.set_written(self.set_in(index), &set)?;
            self.write_set(index, set);
        }
        Ok(answer)
    }

    pub fn update_pod(&mut self, write: &PodWrite) {
        let PodWrite::Roll { namespace, owner: Some(owner), cutoff } = write else {
            panic!("every pod here reads its keys once and has an owner: {write:?}");
        };
        let pods = &mut self.objects.pods;
        let pod = if owner.name == "signer" {
            &mut pods.signer
        } else {
            &mut pods.verifiers[index_of(namespace)]
        };
        pod.iter_mut().for_each(|pod| pod.is_rolling |= pod.started_at < *cutoff);
    }

    /// Of a status, only the value for `recover` is ever read back. Returns whether there was a conflict.
    pub fn write_status(&mut self, recover_with: Option<String>, read: &Objects) -> bool {
        let is_changed = read.spec.offered_recovery != recover_with;
        let is_stale = !Arc::ptr_eq(&self.objects.spec, &read.spec);
        if is_changed && !is_stale {
            self.spec_mut().offered_recovery = recover_with;
        }
        is_changed && is_stale
    }
}
