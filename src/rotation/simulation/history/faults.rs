//! What bad luck, and other people's tools, do to a cluster.

use jiff::SignedDuration;

use super::{History, is_current};
use crate::rotation::simulation::cluster::{Cluster, Fault, Objects, SIGNER_POD, SOURCE};
use crate::rotation::simulation::driver::Driver;
use crate::rotation::{Output, testing};

const YEAR: SignedDuration = SignedDuration::from_hours(365 * 24);

impl History {
    pub(super) fn break_or_mend_requests(&mut self, namespace: usize) {
        use Fault::*;
        let faults = [Denied, Denied, Failing, LosingReplies, Hanging, Hanging, Unreadable];
        let (of_secret, of_set) = (self.random.choice(faults), self.random.choice(&faults[..6]));
        let Objects { namespaces, keyring, signer, .. } = &mut self.cluster.objects;
        match self.random.u8(..13) {
            0..3 => namespaces[namespace].set.fault = of_set.copied(),
            3 => signer.fault = of_secret,
            4..6 => keyring.fault = of_secret,
            6 => (keyring.fault, signer.fault) = (of_secret, of_secret),
            7 => self.cluster.pod_fault = self.random.choice([Denied, Hanging, Unreadable]),
            _ => self.mend_requests(),
        }
    }

    pub(super) fn mend_requests(&mut self) {
        let Objects { namespaces, keyring, signer, .. } = &mut self.cluster.objects;
        (keyring.fault, signer.fault, self.cluster.pod_fault) = (None, None, None);
        namespaces.iter_mut().for_each(|namespace| namespace.set.fault = None);
    }

    pub(super) fn delete_or_edit_something(&mut self, namespace: usize) {
        let is_quiet = self.controllers.iter().all(Driver::is_idle) && self.backup.is_none();
        let cluster = &mut self.cluster;
        let is_next_unused =
            cluster.keyring().is_some_and(|it| !self.judge.has_live_tokens(&it.next.key.id));
        match self.random.u8(..4) {
            0 if namespace != SOURCE => {
                cluster.objects.namespaces[namespace].consents ^= true;
                cluster.give_up_on(namespace);
            }
            1 => delete_unseen(cluster, namespace),
            2 if is_quiet && cluster.lagging_signers.is_empty() => {
                cluster.objects.signer.set(None);
                cluster.objects.pods[SIGNER_POD].take_if(|pod| pod.follows_its_mount());
            }
            // No controller can defend against an edit between its last read and its write.
            3 if is_quiet && is_next_unused && is_current(cluster, namespace) => {
                let set = cluster.set_in(namespace).unwrap().clone();
                let keys = set.keys.split_last().unwrap().1.into();
                let Output { keys, fingerprint, .. } = testing::output(keys, &set.marks, "edited");
                cluster.write_set(namespace, Output { keys, fingerprint, ..set });
            }
            _ => {}
        }
        self.records_may_be_lost();
    }

    /// Another tool changes an output's metadata, or a person undoes all such changes.
    pub(super) fn tamper_or_undo(&mut self, namespace: usize) {
        let tamper: fn(&mut Output) = match self.random.u8(..6) {
            0 => |output| output.is_immutable = true,
            1 => |output| output.has_finalizers = true,
            2 => |output| output.is_ours = false,
            _ => return self.undo_tampering(),
        };
        let objects = &mut self.cluster.objects;
        match self.random.u8(..6) {
            0 => objects.signer.edit(|signer| tamper(&mut signer.output)),
            _ => objects.namespaces[namespace].set.edit(tamper),
        }
        // No watch shows a set that has lost its label.
        self.records_may_be_lost();
    }

    /// An immutable output is made again by hand, with the same content.
    pub(super) fn undo_tampering(&mut self) {
        let undo = |it: &mut Output| {
            (it.is_immutable, it.has_finalizers, it.is_ours) = (false, false, true)
        };
        self.cluster.objects.signer.edit(|signer| undo(&mut signer.output));
        for namespace in 0..self.cluster.objects.namespaces.len() {
            self.cluster.objects.namespaces[namespace].set.edit(undo);
            if self.cluster.set_in(namespace).is_some_and(|set| set.is_terminating) {
                delete_unseen(&mut self.cluster, namespace);
            }
        }
        self.records_may_be_lost();
    }

    /// A clock may run fast, and be set back. One that jumps forward cuts every wait short, and nothing
    /// could tell that from time passing.
    pub(super) fn jump_the_clock(&mut self) {
        if self.cluster.clock_error.is_zero() && self.random.bool() {
            self.cluster.clock_error = YEAR;
            self.judge.write_off_all_keys();
            self.judge.backend.clock_jumped_forward();
        } else {
            self.cluster.clock_error -= 2 * YEAR;
        }
    }

    pub(super) fn records_may_be_lost(&mut self) {
        self.judge.witnesses_may_be_lost(&self.cluster);
        let records = self.cluster.objects.records();
        self.revoked_for_good.retain(|kid| records.contains(kid));
    }
}

/// No controller may have seen what the set held.
fn delete_unseen(cluster: &mut Cluster, namespace: usize) {
    let is_unknown = !is_current(cluster, namespace);
    cluster.objects.pods[namespace].iter_mut().for_each(|pod| pod.is_untraceable |= is_unknown);
    cluster.delete_set(namespace);
}
