//! Backups, and restores of the keyring, of its namespace and of the whole store.

use super::History;
use crate::rotation::simulation::cluster::{NAMESPACES, Objects, SIGNER_POD, SOURCE};
use crate::rotation::{KeyringContent, Reported, Unreadable};

impl History {
    pub(super) fn back_up_or_restore(&mut self) {
        let Some(backup) = self.backup.take() else {
            let objects = &self.cluster.objects;
            self.backup = objects.signer().and(objects.keyring()).map(|_| objects.clone());
            return;
        };
        // A restore stops the work that is under way, and caches are listed again. Idle controllers may stay.
        self.controllers.iter_mut().for_each(|controller| controller.cache = None);
        self.cluster.drop_calls();
        let [first, second] = &self.controllers;
        let are_alike = first.read.spec.revoked == second.read.spec.revoked;
        if !(first.is_idle() && second.is_idle() && are_alike) || self.random.bool() {
            self.restart_controllers();
        }
        let keyring = &mut self.cluster.objects.keyring;
        // With a mirror the keyring is only lost. What a restore brings back, a mirror rightly follows.
        match self.random.u8(..if self.far.is_some() { 2 } else { 9 }) {
            0 => keyring.set(None),
            1 => keyring.set(Some(KeyringContent::Unreadable(Unreadable::Inconsistent))),
            2..6 => keyring.restore(&backup.keyring),
            6..8 => self.restore_namespace(&backup),
            _ => self.restore_store(&backup),
        }
        self.judge.restored(&self.cluster);
        self.records_may_be_lost();
        self.cluster.objects.pods.iter_mut().flatten().for_each(|pod| pod.is_untraceable = true);
        // No promise covers a stuck kubelet of which the only record is gone.
        self.cluster.objects.pods.iter_mut().for_each(|pod| _ = pod.take_if(|pod| pod.is_stuck));
    }

    /// As Velero does: with no status, no key set, and new pods.
    fn restore_namespace(&mut self, backup: &Objects) {
        self.restore_secrets(backup);
        self.cluster.objects.namespaces[SOURCE].set.set(None);
        self.cluster.give_up_on(SOURCE);
        self.cluster.objects.pods[SOURCE] = None;
        self.cluster.spec_mut().reported = Reported::default();
    }

    fn restore_store(&mut self, backup: &Objects) {
        self.restore_secrets(backup);
        for index in 0..NAMESPACES.len() {
            let (namespace, saved) =
                (&mut self.cluster.objects.namespaces[index], &backup.namespaces[index]);
            namespace.set.restore(&saved.set);
            namespace.consents = saved.consents;
            self.cluster.give_up_on(index);
            self.cluster.objects.pods[index] = None;
        }
        self.cluster.spec_mut().reported = backup.spec.reported.clone();
    }

    /// Git keeps the rest of the spec, but not always the revocations.
    fn restore_secrets(&mut self, backup: &Objects) {
        let cluster = &mut self.cluster;
        cluster.objects.keyring.restore(&backup.keyring);
        cluster.objects.signer.restore(&backup.signer);
        cluster.objects.pods[SIGNER_POD] = None;
        cluster.lagging_signers.clear();
        if self.random.bool() {
            let spec = cluster.spec_mut();
            (spec.revoked, spec.policy.revoked) =
                (backup.spec.revoked.clone(), backup.spec.policy.revoked.clone());
        }
    }
}
