//! What bad luck, and other people's tools, do to the far cluster and to the links.

use fastrand::Rng;

use super::super::calm::end_pods;
use super::Far;
use crate::rotation::simulation::cluster::{Fault, NAMESPACES, SOURCE};
use crate::rotation::simulation::judge::Judge;
use crate::rotation::simulation::link::Link;
use crate::rotation::{Output, Reported, testing};

impl Far {
    /// That includes the pods that no controller can roll.
    pub(super) fn mend_everything(&mut self) {
        self.mend_links();
        self.mend_requests();
        self.undo_tampering();
        for report in self.controllers.iter().flat_map(|controller| &controller.report) {
            end_pods(&mut self.cluster, report);
        }
    }

    pub(super) fn break_or_mend_links(&mut self, random: &mut Rng) {
        match random.u8(..13) {
            0..2 => self.to_origin = Link::Cut,
            2..4 => self.to_origin = Link::Slow,
            4 => self.from_origin = Link::Cut,
            5 => self.from_origin = Link::Slow,
            6 => self.from_origin = Link::Misdirected,
            _ => self.mend_links(),
        }
    }

    fn mend_links(&mut self) {
        (self.to_origin, self.from_origin) = (Link::Up, Link::Up);
    }

    pub(super) fn break_or_mend_requests(&mut self, random: &mut Rng, namespace: usize) {
        use Fault::*;
        match random.u8(..10) {
            0..4 => {
                self.cluster.objects.namespaces[namespace].set.fault =
                    random.choice([Denied, Denied, Failing, LosingReplies, Hanging, Hanging]);
            }
            4 => self.cluster.pod_fault = random.choice([Denied, Hanging, Unreadable]),
            _ => self.mend_requests(),
        }
    }

    fn mend_requests(&mut self) {
        self.cluster.pod_fault = None;
        self.cluster.objects.namespaces.iter_mut().for_each(|namespace| namespace.set.fault = None);
    }

    /// A consent, a set or the status.
    pub(super) fn delete_something(&mut self, random: &mut Rng, namespace: usize) {
        let cluster = &mut self.cluster;
        match random.u8(..5) {
            0..2 if namespace != SOURCE => {
                cluster.objects.namespaces[namespace].consents ^= true;
                cluster.give_up_on(namespace);
            }
            0..4 => cluster.delete_set(namespace),
            _ => {
                cluster.spec_mut().reported = Reported::default();
                // No promise covers a stuck kubelet of which the only record is gone.
                cluster.objects.pods.iter_mut().for_each(|pod| _ = pod.take_if(|pod| pod.is_stuck));
            }
        }
    }

    /// Someone takes the newest key out of a set, or puts an earlier version back.
    pub(super) fn edit_or_restore(
        &mut self,
        random: &mut Rng,
        namespace: usize,
        judge: &mut Judge,
    ) {
        let Some(set) = self.cluster.set_in(namespace).cloned() else { return };
        let Output { keys, marks, fingerprint, .. } = match self.backup.replace(set.clone()) {
            Some(backup) if random.bool() => backup,
            Some(_) if set.keys.len() > 1 => {
                testing::output(set.keys[..set.keys.len() - 1].into(), &set.marks, "edited")
            }
            _ => return,
        };
        judge.far.set_disturbed(namespace, &keys);
        self.cluster.write_set(namespace, Output { keys, marks, fingerprint, ..set });
    }

    pub(super) fn tamper_or_undo(&mut self, random: &mut Rng, namespace: usize) {
        let tamper: fn(&mut Output) = match random.u8(..7) {
            0 => |set| set.is_immutable = true,
            1 => |set| set.has_finalizers = true,
            2 => |set| set.is_ours = false,
            _ => return self.undo_tampering(),
        };
        self.cluster.objects.namespaces[namespace].set.edit(tamper);
    }

    fn undo_tampering(&mut self) {
        for index in 0..NAMESPACES.len() {
            self.cluster.objects.namespaces[index].set.edit(|set| {
                (set.is_immutable, set.has_finalizers, set.is_ours) = (false, false, true);
            });
            if self.cluster.set_in(index).is_some_and(|set| set.is_terminating) {
                self.cluster.delete_set(index);
            }
        }
    }
}
