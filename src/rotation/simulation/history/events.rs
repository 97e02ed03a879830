//! What users do to a cluster.

use fastrand::Rng;
use jiff::SignedDuration;

use super::{CACHE_SECONDS, History, seconds};
use crate::keys::Algorithm;
use crate::rotation::simulation::cluster::{Cluster, SIGNER_POD};
use crate::rotation::simulation::driver::Driver;
use crate::rotation::simulation::pod::Pod;
use crate::rotation::{Intake, Keyring, ReadOnce, RotateRequest};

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
            5 => self.revert_revocations(),
            _ => self.revoke_some_keys(),
        }
    }

    /// As a sync from Git does. Controllers that run at the same time both watch the SigningKey, so either
    /// both have seen the revocation, or both have started since.
    fn revert_revocations(&mut self) {
        let revoked = std::mem::take(&mut self.cluster.spec_mut().revoked);
        self.cluster.spec_mut().policy.revoked.clear();
        let has_seen = |it: &Driver| it.read.spec.revoked == revoked && it.is_between_passes();
        if !self.controllers.iter().all(has_seen) {
            self.restart_controllers();
        }
    }

    /// Sooner or later a person recovers. Meanwhile, keys leak as on any other day.
    pub(super) fn answer_a_stall(&mut self) {
        let is_lost = self.cluster.spec().reported.recover_with.is_some();
        if is_lost && self.random.bool() {
            self.ask_for_recovery();
        } else if is_lost || self.cluster.objects.keyring.fault.is_some() {
            self.revoke_some_keys();
        }
    }

    pub(super) fn ask_for_recovery(&mut self) {
        let spec = self.cluster.spec_mut();
        spec.recover.clone_from(&spec.reported.recover_with);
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
        self.judge.revoked(kids);
    }

    pub(super) fn change_a_pod(&mut self) {
        let index = self.random.usize(..=SIGNER_POD);
        let read_once = read_once_or_not(&mut self.random);
        let is_single_key = index != SIGNER_POD && self.random.u8(..5) == 0;
        change_pod(
            &mut self.cluster,
            &mut self.random,
            index,
            Intake { read_once, is_single_key, ..Intake::default() },
        );
    }
}

pub(super) fn read_once_or_not(random: &mut Rng) -> Option<ReadOnce> {
    let all =
        [Some(ReadOnce::Labelled); 4].into_iter().chain([Some(ReadOnce::Variable), None, None]);
    random.choice(all.collect::<Vec<_>>()).unwrap()
}

/// A pod stops, begins to terminate, or starts afresh.
pub(super) fn change_pod(cluster: &mut Cluster, random: &mut Rng, index: usize, intake: Intake) {
    let now = cluster.clock();
    let namespace = cluster.objects.namespaces.get(index);
    let is_cut_off = namespace.is_some_and(|it| !it.consents && it.set.object.is_none());
    match (random.u8(..10), &mut cluster.objects.pods[index]) {
        (0, Some(pod)) if pod.times.terminating_since.is_none() => {
            (pod.times.terminating_since, pod.stopped_without_copy) = (Some(now), is_cut_off);
        }
        (0, Some(_)) => {}
        (0..6, pod) => *pod = None,
        _ => start_pod(cluster, index, intake),
    }
}

/// It reads whatever its output holds.
pub(super) fn start_pod(cluster: &mut Cluster, index: usize, intake: Intake) {
    let (number, now) = (cluster.now.as_millisecond().unsigned_abs(), cluster.clock());
    let is_protected = cluster.verifiers.contains_key(&index) && !intake.is_single_key;
    let start = |output| Pod { is_protected, ..Pod::start(number, intake, output, now) };
    cluster.objects.pods[index] = cluster.output_of_pod(index).map(start);
}
