//! One history: a run of random events, and then calm, in which all must come right.

mod backend;
mod calm;
mod events;
mod far;
mod faults;
mod restores;

use std::collections::BTreeSet;

use fastrand::Rng;
use jiff::SignedDuration;

use super::Flaw;
use super::cluster::{CACHE_SECONDS, Cluster, NAMESPACES, Objects, SIGNER_POD};
use super::driver::{Driver, World};
use super::judge::{Breach, Judge, Tally, Verdict, status};
use crate::keys::{Algorithm, KeyKind};
use crate::rotation::{Policy, Reported, Retention, Spec};
use far::Far;

const EVENTS: usize = 150;
/// No two things happen at the same moment.
const TICK: SignedDuration = SignedDuration::from_millis(1);

pub struct History {
    random: Rng,
    flaw: Flaw,
    cluster: Cluster,
    controllers: [Driver; 2],
    /// Another cluster, which mirrors this one's keys.
    far: Option<Far>,
    has_backend: bool,
    judge: Judge,
    backup: Option<Objects>,
    /// Keys whose revocation has been recorded, unless something other than a controller destroyed the record.
    revoked_for_good: BTreeSet<String>,
    /// The state that was printed last, if states are printed.
    trace: Option<String>,
}

fn seconds(random: &mut Rng, range: std::ops::Range<i64>) -> SignedDuration {
    SignedDuration::from_secs(random.i64(range))
}

impl History {
    pub fn new(seed: u64, flaw: Flaw) -> Self {
        let mut random = Rng::with_seed(seed);
        let policy = Policy {
            kind: KeyKind::new(Algorithm::ES256, 0),
            every: seconds(&mut random, 40..80),
            announce: seconds(&mut random, CACHE_SECONDS..40),
            retention: Retention {
                mount_delay: seconds(&mut random, 0..20),
                token_lifetime: seconds(&mut random, 1..100),
                clock_skew: seconds(&mut random, 0..10),
            },
            backend: None,
            forgotten_backend: None,
            max_hold: (random.u8(..5) == 0).then(|| seconds(&mut random, 1..100)),
            suspend: false,
            revoked: BTreeSet::new(),
            rotate: None,
            refresh: None,
            confirm_at: Vec::new(),
        };
        let spec = Spec {
            policy,
            revoked: Vec::new(),
            revocation_notes: Vec::new(),
            import: None,
            recover: None,
            reported: Reported::default(),
        };
        let cluster = Cluster::new(spec);
        let controllers = [Driver::new(&cluster), Driver::new(&cluster)];
        let (judge, revoked_for_good) = Default::default();
        Self {
            random,
            flaw,
            cluster,
            controllers,
            far: None,
            has_backend: false,
            judge,
            backup: None,
            revoked_for_good,
            trace: None,
        }
    }

    /// Prints the controllers and the cluster each time that they change. A `~` marks a cache that may be
    /// behind, and a `+` a write that hangs.
    pub fn traced(self) -> Self {
        Self { trace: Some(String::new()), ..self }
    }

    pub fn run(mut self) -> Result<Tally, Breach> {
        for _ in 0..EVENTS {
            self.something_happens()?;
            self.pass_time(TICK)?;
            self.revoked_for_good.extend(self.cluster.objects.records());
            if self.has_backend {
                self.something_happens_to_the_backend()?;
                self.pass_time(TICK)?;
            }
            if self.far.is_some() {
                self.something_happens_far_away()?;
                self.pass_time(TICK)?;
            }
        }
        self.calm_down()?;
        Ok(self.judge.tally)
    }

    fn something_happens(&mut self) -> Verdict {
        let (which, namespace) = (self.random.usize(..2), self.random.usize(..NAMESPACES.len()));
        match self.random.u16(..250) {
            0..40 => return (0..self.random.u8(1..16)).try_for_each(|_| self.step(which)),
            40..70 => return self.finish_pass(which),
            70..86 => return self.audit(which),
            86..94 => return self.act(which, Driver::end_a_slow_write),
            94..138 => return self.pass_seconds(1..25),
            138..142 => return self.pass_seconds(100..1_000),
            142..148 => self.controllers[which] = Driver::new(&self.cluster),
            148..168 => self.controllers[which].cache = Some(self.cluster.objects.clone()),
            168..178 => self.edit_spec(),
            178..184 => self.request_something(),
            // The far cluster has faults of its own, and with all of these too, few keys would ever rotate.
            184..207 | 233..238 if self.far.is_some() && self.random.u8(..3) > 0 => {}
            184..195 => self.break_or_mend_requests(namespace),
            195..201 => self.delete_or_edit_something(namespace),
            201..207 => self.tamper_or_undo(namespace),
            207..233 => self.change_a_pod(),
            233..238 => self.back_up_or_restore(),
            238 if self.far.is_none() && self.random.u8(..4) == 0 => self.jump_the_clock(),
            _ => self.answer_a_stall(),
        }
        Ok(())
    }

    fn act(&mut self, which: usize, act: fn(&mut Driver, &mut World) -> Verdict) -> Verdict {
        let Self { cluster, judge, random, flaw, .. } = self;
        let promotions = judge.tally.promotions;
        act(&mut self.controllers[which], &mut World { cluster, judge, random, flaw: *flaw })?;
        if let Some(far) = self.far.as_ref().filter(|_| judge.tally.promotions > promotions) {
            judge.promoted_with_a_mirror(cluster, &far.cluster)?;
        }
        self.pass_time(TICK)
    }

    fn step(&mut self, which: usize) -> Verdict {
        self.act(which, Driver::step)
    }

    /// Runs the pass that is under way, or else a new one, to its end.
    fn finish_pass(&mut self, which: usize) -> Verdict {
        self.step(which)?;
        while !self.controllers[which].is_between_passes() {
            self.step(which)?;
        }
        Ok(())
    }

    /// Runs a whole pass on current caches, and compares its report with the truth.
    fn audit(&mut self, which: usize) -> Verdict {
        self.finish_pass(which)?;
        self.controllers[which].cache = None;
        let on_immutable = pods_on_immutable_outputs(&self.cluster);
        self.finish_pass(which)?;
        let Some(report) = &self.controllers[which].report else { return Ok(()) };
        self.judge.tally.audits += 1;
        status::is_truthful(&self.cluster, report)?;
        // Nothing can be known of an output that was immutable only while no controller looked.
        if report.summary.as_ref().is_some_and(|summary| !summary.is_stalled) {
            for index in on_immutable {
                self.cluster.objects.pods[index].iter_mut().for_each(|pod| pod.is_stuck = true);
            }
        }
        Ok(())
    }

    fn restart_controllers(&mut self) {
        self.controllers = [Driver::new(&self.cluster), Driver::new(&self.cluster)];
    }

    fn pass_seconds(&mut self, range: std::ops::Range<i64>) -> Verdict {
        let span = seconds(&mut self.random, range);
        self.pass_time(span)
    }

    fn pass_time(&mut self, span: SignedDuration) -> Verdict {
        let cluster = &mut self.cluster;
        if let Some(last) = &mut self.trace {
            let [first, second] = &self.controllers;
            let far = self.far.as_ref().map(|far| format!("\n{:>13}{far}", "far  "));
            let state = format!("{first}, {second}: {cluster}{}", far.unwrap_or_default());
            if std::mem::replace(last, state) != *last {
                println!("{:>8} ms  {last}", cluster.now.as_millisecond());
            }
        }
        cluster.sync_pods();
        let now = cluster.now + span;
        self.judge.time_passes(cluster, now);
        cluster.advance_to(now, is_current);
        self.judge.no_token_is_rejected(cluster)?;
        self.judge.backend.has_no_orphan(cluster)?;
        self.far.as_mut().map_or(Ok(()), |far| far.keep_up_with(cluster, &mut self.judge))
    }
}

fn pods_on_immutable_outputs(cluster: &Cluster) -> Vec<usize> {
    let is_immutable =
        |pod| cluster.output_of_pod(pod).is_some_and(|it| it.is_immutable && it.is_ours);
    (0..=SIGNER_POD).filter(|pod| is_immutable(*pod)).collect()
}

/// Whether the set lists exactly the keyring's keys, and the keyring is no old backup.
fn is_current(cluster: &Cluster, namespace: usize) -> bool {
    let (Some(keyring), Some(set)) = (cluster.keyring(), cluster.set_in(namespace)) else {
        return false;
    };
    cluster.objects.namespaces[namespace].consents
        && set.is_ours
        && set.keys.iter().eq(keyring.keys().map(|key| &key.id))
        && cluster.outputs().flat_map(|it| &it.marks.stamp).all(|stamp| keyring.accounts_for(stamp))
}
