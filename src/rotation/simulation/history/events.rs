//! What users, and bad luck, do to a cluster.

use jiff::SignedDuration;

use super::{CACHE_SECONDS, History, is_current, seconds};
use crate::keys::Algorithm;
use crate::rotation::simulation::cluster::{Objects, Pod, SOURCE};
use crate::rotation::simulation::driver::Driver;
use crate::rotation::{Keyring, KeyringContent, RotateRequest, Unreadable, testing};

impl History {
    pub(super) fn edit_spec(&mut self) {
        // A setting that no controller has seen cannot be remembered, so it is not lowered again.
        let (cluster, random) = (&mut self.cluster, &mut self.random);
        let wanted = cluster.spec().policy.retention;
        let stated = cluster.objects.signer.object.as_ref().map(|signer| signer.retention);
        let is_seen = stated.is_some_and(|stated| {
            stated.token_lifetime >= wanted.token_lifetime
                && stated.mount_delay >= wanted.mount_delay
        }) && self.controllers.iter().all(Driver::is_idle)
            && cluster.keyring().is_some_and(|keyring| {
                let retiring = keyring.retiring.iter().map(|old| old.retention);
                retiring.chain([keyring.active.retention]).all(|kept| kept.covering(wanted) == kept)
            });
        let least = |setting| if is_seen { SignedDuration::ZERO } else { setting };
        let policy = &mut cluster.spec_mut().policy;
        let retention = &mut policy.retention;
        match random.u8(..8) {
            0..3 => {
                retention.token_lifetime = seconds(random, 1..200).max(least(wanted.token_lifetime))
            }
            3 => retention.mount_delay = seconds(random, 0..20).max(least(wanted.mount_delay)),
            4 => policy.announce = seconds(random, CACHE_SECONDS..40),
            5 => policy.every = seconds(random, 40..80),
            6 => policy.suspend = !policy.suspend && random.bool(),
            _ => policy.kind.algorithm = [Algorithm::ES256, Algorithm::EdDSA][random.usize(..2)],
        }
        self.judge.announce_set_to(policy.announce);
    }

    pub(super) fn request_something(&mut self) {
        let spec = self.cluster.spec_mut();
        match self.random.u8(..8) {
            // With so few values, requests often come back.
            id @ 0..4 => {
                spec.policy.rotate = Some(RotateRequest { id: id.to_string(), force: id == 0 });
                self.judge.ever_forced |= id == 0;
            }
            4 => spec.policy.refresh = Some(self.random.u8(..2).to_string()),
            5 => (spec.revoked, spec.policy.revoked) = Default::default(),
            _ => self.revoke_some_keys(),
        }
    }

    /// Sooner or later a person recovers. Meanwhile, keys leak as on any other day.
    pub(super) fn answer_a_stall(&mut self) {
        let is_lost = self.cluster.spec().offered_recovery.is_some();
        if is_lost && self.random.bool() {
            self.ask_for_recovery();
        } else if is_lost || self.cluster.objects.keyring.refuses_writes {
            self.revoke_some_keys();
        }
    }

    pub(super) fn ask_for_recovery(&mut self) {
        let spec = self.cluster.spec_mut();
        spec.recover.clone_from(&spec.offered_recovery);
    }

    fn revoke_some_keys(&mut self) {
        let in_keyring =
            self.cluster.keyring().into_iter().flat_map(Keyring::keys).map(|key| &key.id);
        let published = self.cluster.outputs().flat_map(|output| output.keys.iter());
        let mut kids: Vec<_> = in_keyring.chain(published).map(|key| key.kid.clone()).collect();
        kids.sort();
        kids.dedup();
        let is_every_key = self.random.u8(..4) == 0;
        kids.retain(|_| is_every_key || self.random.bool());

        let spec = self.cluster.spec_mut();
        spec.policy.revoked.extend(kids.clone());
        spec.revoked = spec.policy.revoked.iter().cloned().collect();
        self.judge.forfeit.extend(kids);
    }

    pub(super) fn break_or_mend_writes(&mut self, namespace: usize) {
        let Objects { namespaces, keyring, signer, .. } = &mut self.cluster.objects;
        match self.random.u8(..10) {
            0..3 => namespaces[namespace].set.refuses_writes = true,
            3 => signer.refuses_writes = true,
            4 => keyring.refuses_writes = true,
            _ => self.mend_writes(),
        }
    }

    pub(super) fn mend_writes(&mut self) {
        let Objects { namespaces, keyring, signer, .. } = &mut self.cluster.objects;
        (keyring.refuses_writes, signer.refuses_writes) = (false, false);
        namespaces.iter_mut().for_each(|namespace| namespace.set.refuses_writes = false);
    }

    pub(super) fn delete_or_edit_something(&mut self, namespace: usize) {
        let is_quiet = self.controllers.iter().all(Driver::is_idle) && self.backup.is_none();
        let cluster = &mut self.cluster;
        match self.random.u8(..4) {
            0 if namespace != SOURCE => {
                cluster.delete_set(namespace);
                cluster.objects.namespaces[namespace].exists ^= true;
            }
            1 => cluster.delete_set(namespace),
            2 if is_quiet && cluster.lagging_signers.is_empty() => cluster.objects.signer.set(None),
            // No controller can defend against an edit between its last read and its write.
            3 if is_quiet && is_current(cluster, namespace) => {
                let set = cluster.set_in(namespace).unwrap();
                let without_next = set.keys.split_last().unwrap().1.into();
                cluster.write_set(namespace, testing::output(without_next, &set.marks, "edited"));
            }
            _ => {}
        }
    }

    /// A read-once pod stops, or starts afresh.
    pub(super) fn restart_pods(&mut self, namespace: usize) {
        let (cluster, runs) = (&mut self.cluster, self.random.u8(..3) == 0);
        let started_at = cluster.now;
        let start = |keys| Pod { started_at, keys, is_rolling: false };
        if self.random.bool() {
            let has_readers = runs && cluster.verifiers.contains_key(&namespace);
            let set = cluster.set_in(namespace).filter(|_| has_readers);
            cluster.objects.pods.verifiers[namespace] = set.map(|set| start(set.keys.clone()));
        } else {
            let signer = cluster.signer().filter(|_| runs);
            cluster.objects.pods.signer = signer.map(|signer| start(signer.keys.clone()));
        }
    }

    pub(super) fn back_up_or_restore(&mut self) {
        let Some(backup) = self.backup.take() else {
            self.backup = self.cluster.signer().and(self.cluster.keyring()).cloned();
            return;
        };
        // A restore stops the controllers, and sometimes leaves a damaged keyring or none at all.
        self.restart_controllers();
        self.cluster.objects.keyring.set(match self.random.u8(..6) {
            0 => None,
            1 => Some(KeyringContent::Unreadable(Unreadable::Inconsistent)),
            _ => Some(testing::readable(backup)),
        });
        let recorded = self.cluster.signer().into_iter().flat_map(|signer| &signer.marks.revoked);
        self.revoked_for_good.extend(recorded.cloned());
    }
}
