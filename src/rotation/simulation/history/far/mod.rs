//! The far cluster of a history: its KeyMirror follows the origin's keys, and the origin's `confirmAt` names it.

mod calm;
mod faults;

use std::fmt;

use super::events::{change_pod, read_once_or_not, start_pod};
use super::{History, TICK, is_current, pods_on_immutable_outputs};
use crate::rotation::simulation::Flaw;
use crate::rotation::simulation::cluster::{Cluster, NAMESPACES, SOURCE};
use crate::rotation::simulation::driver::{Driver, World};
use crate::rotation::simulation::judge::{Judge, Verdict, mirror_status};
use crate::rotation::simulation::link::{Link, URL};
use crate::rotation::{Intake, Output, Reported, Spec};

pub struct Far {
    pub cluster: Cluster,
    controllers: [Driver; 2],
    /// For the far controllers' requests for keys.
    to_origin: Link,
    /// For the origin's requests for confirmation.
    from_origin: Link,
    /// An earlier version of some set.
    backup: Option<Output>,
}

impl Far {
    pub fn keep_up_with(&mut self, origin: &Cluster, judge: &mut Judge) -> Verdict {
        self.cluster.sync_pods();
        for (pod, is_irregular) in self.cluster.objects.pods.iter_mut().zip(judge.far.is_irregular)
        {
            pod.iter_mut().for_each(|pod| pod.is_untraceable |= is_irregular);
        }
        // A far verifier is owed the promises from when it has all keys of an origin that waits for it.
        let is_awaited = !origin.spec().policy.confirm_at.is_empty()
            && origin.keyring().is_some_and(|keyring| !keyring.confirm_at.is_empty());
        self.cluster.advance_to(origin.now, |far, index| {
            is_awaited
                && far.objects.namespaces[index].consents
                && far.set_in(index).map(|it| &it.keys) == origin.set_in(SOURCE).map(|it| &it.keys)
                && is_current(origin, SOURCE)
        });
        judge.promises_hold_across(origin, &self.cluster)
    }
}

impl History {
    pub fn with_a_mirror(seed: u64, flaw: Flaw) -> Self {
        let mut history = Self::new(seed, flaw);
        history.cluster.spec_mut().policy.confirm_at = vec![URL.to_owned()];
        history.restart_controllers();
        let cluster = Cluster::new(Spec::of_mirror(None, Reported::default()));
        let controllers = [Driver::new(&cluster), Driver::new(&cluster)];
        let far =
            Far { cluster, controllers, to_origin: Link::Up, from_origin: Link::Up, backup: None };
        Self { far: Some(far), ..history }
    }

    pub(super) fn something_happens_far_away(&mut self) -> Verdict {
        let (which, namespace) = (self.random.usize(..2), self.random.usize(..NAMESPACES.len()));
        let Self { far: Some(far), random, judge, .. } = self else { return Ok(()) };
        match random.u8(..200) {
            0..24 => return (0..random.u8(1..12)).try_for_each(|_| self.far_step(which)),
            24..36 => return self.finish_far_pass(which),
            36..50 => return self.audit_the_mirror(which),
            50..56 => return self.far_act(which, Driver::end_a_slow_write),
            56..96 => return self.both_poll_and_pass(which),
            96..110 => self.poll_the_origin(which),
            110..122 => self.poll_the_mirror(which),
            122..126 => far.controllers[which] = Driver::new(&far.cluster),
            126..136 => far.controllers[which].cache = Some(far.cluster.objects.clone()),
            136..148 => far.break_or_mend_links(random),
            148..160 => far.break_or_mend_requests(random, namespace),
            160..165 => far.delete_something(random, namespace),
            165..167 => far.edit_or_restore(random, namespace, judge),
            167..171 => far.tamper_or_undo(random, namespace),
            171..186 => {
                let intake = Intake { read_once: read_once_or_not(random), ..Intake::default() };
                change_pod(&mut far.cluster, random, namespace, intake);
            }
            186..193 => far.finish_rolls(),
            193..198 => far.mend_everything(),
            198 => far.cluster.spec_mut().policy.refresh = Some(random.u8(..3).to_string()),
            _ => self.add_or_remove_the_url(),
        }
        Ok(())
    }

    fn far(&mut self) -> &mut Far {
        self.far.as_mut().unwrap()
    }

    fn add_or_remove_the_url(&mut self) {
        let urls = &mut self.cluster.spec_mut().policy.confirm_at;
        if urls.pop().is_none() {
            urls.push(URL.to_owned());
        }
        (0..NAMESPACES.len()).for_each(|index| self.far().cluster.give_up_on(index));
    }

    /// What happens all the time in life, and would be rare if each part were left to chance.
    fn both_poll_and_pass(&mut self, which: usize) -> Verdict {
        self.poll_the_origin(which);
        self.finish_far_pass(which)?;
        let which = self.random.usize(..2);
        self.poll_the_mirror(which);
        self.finish_pass(which)
    }

    fn poll_the_origin(&mut self, which: usize) {
        let far = self.far.as_mut().unwrap();
        far.controllers[which].polls.ask_for_keys(far.to_origin, &self.cluster);
    }

    fn poll_the_mirror(&mut self, which: usize) {
        let (far, polls) = (self.far.as_ref().unwrap(), &mut self.controllers[which].polls);
        polls.ask_for_confirmation(far.from_origin, &self.cluster, &far.cluster);
    }

    fn far_act(&mut self, which: usize, act: fn(&mut Driver, &mut World) -> Verdict) -> Verdict {
        let Self { far, judge, random, flaw, .. } = self;
        let Far { cluster, controllers, .. } = far.as_mut().unwrap();
        act(&mut controllers[which], &mut World { cluster, judge, random, flaw: *flaw })?;
        self.pass_time(TICK)
    }

    /// A controller makes no pass before its first request for keys has ended.
    fn far_step(&mut self, which: usize) -> Verdict {
        while self.far().controllers[which].polls.upstream.is_none() {
            self.poll_the_origin(which);
        }
        self.far_act(which, Driver::step)
    }

    fn finish_far_pass(&mut self, which: usize) -> Verdict {
        self.far_step(which)?;
        while !self.far().controllers[which].is_between_passes() {
            self.far_step(which)?;
        }
        Ok(())
    }

    /// Runs a whole pass on current caches, and compares its report with the truth.
    fn audit_the_mirror(&mut self, which: usize) -> Verdict {
        if !self.far().controllers[which].is_between_passes() {
            self.finish_far_pass(which)?;
        }
        self.far().controllers[which].cache = None;
        let on_immutable = pods_on_immutable_outputs(&self.far().cluster);
        self.finish_far_pass(which)?;
        let Far { cluster, controllers, .. } = self.far.as_mut().unwrap();
        let report = controllers[which].report.as_ref().filter(|it| it.summary.is_some());
        let Some(report) = report else { return Ok(()) };
        self.judge.tally.far_audits += 1;
        mirror_status::is_truthful(cluster, report, &self.judge.far.is_irregular)?;
        // Nothing can be known of a set that was immutable only while no controller looked.
        for index in on_immutable {
            let consents = cluster.objects.namespaces[index].consents;
            cluster.objects.pods[index].iter_mut().for_each(|pod| pod.is_stuck |= consents);
        }
        Ok(())
    }
}

impl Far {
    fn finish_rolls(&mut self) {
        for index in 0..NAMESPACES.len() {
            if let Some(pod) = self.cluster.objects.pods[index].take_if(|pod| pod.is_rolling) {
                start_pod(&mut self.cluster, index, pod.intake);
            }
        }
    }
}

impl fmt::Display for Far {
    /// A `?` marks a key that the status has yet to confirm.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { cluster, controllers: [first, second], to_origin, from_origin, .. } = self;
        write!(f, "{first}, {second}: keys {to_origin:?}, URL {from_origin:?} | status")?;
        if let Some(mirrored) = &cluster.spec().reported.memo.mirrored {
            write!(f, " {}", mirrored.revision)?;
            for key in &mirrored.keys {
                write!(f, " {}{}", key.id.kid, key.confirmed_from.map_or("?", |_| ""))?;
            }
            write!(f, "{}", if mirrored.is_settled { " settled" } else { "" })?;
        }
        cluster.fmt_sets_and_pods(f)
    }
}
