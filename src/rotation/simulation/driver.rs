//! The loop of `controller/signing_key/reconcile.rs`, cut into steps of one request each. It makes no
//! choice of its own: it reads, calls [`decide`], does what that says, and folds the outcome.

use std::sync::Arc;

use fastrand::Rng;
use jiff::Timestamp;

use super::Flaw;
use super::api::Read;
use super::cluster::{Cluster, Objects, index_of};
use super::judge::{Judge, Verdict};
use crate::rotation::*;

/// One controller process. A crash loses all of it.
pub struct Driver {
    carried: Carried,
    /// `None` is never behind. Otherwise it catches up only when the history says so.
    pub cache: Option<Objects>,
    /// What this round has read.
    read: Objects,
    stage: Stage,
    /// Retries that a round has stopped waiting for, each with what its round had read.
    slow_retries: Vec<(Write, Arc<Desired>, Objects)>,
    late_outcomes: Vec<Outcome<'static>>,
    /// Of the last pass.
    pub report: Option<Box<Report>>,
}

enum Stage {
    Idle,
    /// With the reads that are left, last first.
    Reading(Freshness, Timestamp, Vec<Read>),
    Deciding(Box<Round>),
}

struct Round {
    snapshot: Snapshot,
    desired: Option<Arc<Desired>>,
    /// The requests of the last decision that have yet to be made.
    requests: Vec<Request>,
}

enum Request {
    Save(Arc<Draft>),
    Write(Write),
    Pod(PodWrite),
    Status(Box<Report>),
}

/// All that a step acts on.
pub struct World<'a> {
    pub cluster: &'a mut Cluster,
    pub judge: &'a mut Judge,
    pub random: &'a mut Rng,
    pub flaw: Flaw,
}

impl Driver {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            carried: Carried::default(),
            cache: None,
            read: cluster.objects.clone(),
            stage: Stage::Idle,
            slow_retries: Vec::new(),
            late_outcomes: Vec::new(),
            report: None,
        }
    }

    pub fn is_idle(&self) -> bool {
        matches!(self.stage, Stage::Idle) && self.slow_retries.is_empty()
    }

    pub fn step(&mut self, world: &mut World) -> Verdict {
        let now = world.cluster.now;
        if !self.slow_retries.is_empty() && world.random.u8(..4) == 0 {
            let (write, desired, read) = self.slow_retries.remove(0);
            let answer = world.cluster.write(&write, &desired, &read, world.judge)?;
            self.late_outcomes.push(Outcome::Wrote(write, answer));
            return Ok(());
        }
        self.stage = match std::mem::replace(&mut self.stage, Stage::Idle) {
            Stage::Idle => {
                for outcome in [Outcome::Started].into_iter().chain(self.late_outcomes.drain(..)) {
                    self.carried.fold(outcome, now);
                }
                self.read.read(Read::Spec, self.cache.as_ref().unwrap_or(&world.cluster.objects));
                start_reading(self.carried.first_read(), now)
            }
            Stage::Reading(freshness, since, mut left) => match left.pop() {
                Some(Read::Keyring) | None => self.finish_reading(freshness, since, world),
                Some(read) => {
                    self.read_one(read, freshness, world.cluster);
                    Stage::Reading(freshness, since, left)
                }
            },
            Stage::Deciding(round) => self.make_a_request(round, world)?,
        };
        Ok(())
    }

    fn read_one(&mut self, read: Read, freshness: Freshness, cluster: &Cluster) {
        self.read.read(read, &cluster.objects);
        match (&mut self.cache, freshness) {
            (cache, Freshness::Cached) => {
                let cache = cache.as_ref().unwrap_or(&cluster.objects);
                [Read::Sets, Read::Pods].into_iter().for_each(|read| self.read.read(read, cache));
            }
            (Some(cache), Freshness::Live) if read == Read::Sets => {
                cache.read(read, &cluster.objects)
            }
            (_, Freshness::Live) => {}
        }
    }

    fn finish_reading(
        &mut self,
        freshness: Freshness,
        since: Timestamp,
        world: &mut World,
    ) -> Stage {
        self.read.read(Read::Keyring, &world.cluster.objects);
        let mut snapshot = self.read.snapshot(since, freshness);
        (world.flaw)(&mut snapshot, world.cluster);
        self.carried.fold(Outcome::Read(&snapshot), world.cluster.now);
        self.decide(Box::new(Round { snapshot, desired: None, requests: Vec::new() }), world)
    }

    /// Goes on until a decision needs the API server.
    fn decide(&mut self, mut round: Box<Round>, world: &mut World) -> Stage {
        let now = world.cluster.now;
        while round.requests.is_empty() {
            match decide(&round.snapshot, &self.carried, now) {
                Decision::Need(Need::Read(freshness)) => return start_reading(freshness, now),
                Decision::Need(Need::Key(source)) => {
                    let id = match source {
                        KeySource::Signer => round.snapshot.signing_key().unwrap().clone(),
                        _ => world.judge.key_generated(&self.read.spec, world.cluster),
                    };
                    let key = testing::new_key(id, round.snapshot.spec.policy.kind);
                    self.carried.fold(Outcome::Key(source, Ok(key)), now);
                }
                Decision::Need(Need::Certificates(_)) => panic!("no certificate here is outdated"),
                Decision::Render(desired) => {
                    let fingerprints = Ok(testing::fingerprints(&desired));
                    round.desired = Some(desired.clone());
                    self.carried
                        .fold(Outcome::Rendered(&round.snapshot, desired, fingerprints), now);
                }
                Decision::Save(draft) => round.requests.push(Request::Save(draft)),
                Decision::Write(writes) => {
                    round.requests.extend(writes.into_iter().map(Request::Write))
                }
                Decision::UpdatePods(writes) => {
                    round.requests.extend(writes.into_iter().map(Request::Pod))
                }
                Decision::Report(report) => round.requests.push(Request::Status(report)),
            }
        }
        Stage::Deciding(round)
    }

    /// The requests of one decision are made at once, so they arrive in any order.
    fn make_a_request(
        &mut self,
        mut round: Box<Round>,
        world: &mut World,
    ) -> Result<Stage, String> {
        let World { cluster, judge, random, .. } = world;
        let outcome = match round.requests.swap_remove(random.usize(..round.requests.len())) {
            Request::Save(draft) => {
                let answer = cluster.save(&draft, &self.read, judge)?;
                Outcome::Saved(draft, answer)
            }
            Request::Write(write) if write.is_retry && random.u8(..4) == 0 => {
                self.slow_retries.push((
                    write.clone(),
                    round.desired.clone().unwrap(),
                    self.read.clone(),
                ));
                Outcome::Retrying(write)
            }
            Request::Write(write) => {
                let answer =
                    cluster.write(&write, round.desired.as_ref().unwrap(), &self.read, judge)?;
                if let (Some(cache), Target::Set(at), Ok(())) =
                    (&mut self.cache, &write.target, &answer)
                {
                    cache.namespaces[index_of(at)] =
                        cluster.objects.namespaces[index_of(at)].clone();
                }
                Outcome::Wrote(write, answer)
            }
            Request::Pod(write) => {
                cluster.update_pod(&write);
                Outcome::UpdatedPod(write, Ok(()))
            }
            Request::Status(report) => {
                judge.pass_ended(&report);
                let offered = report.summary.as_ref().map(|summary| summary.recover_with.clone());
                let had_conflict = offered.is_some_and(|it| cluster.write_status(it, &self.read));
                self.carried.fold(Outcome::Reported { had_conflict }, cluster.now);
                self.report = Some(report);
                return Ok(Stage::Idle);
            }
        };
        self.carried.fold(outcome, cluster.now).iter().for_each(|event| judge.event_posted(event));
        Ok(self.decide(round, world))
    }
}

/// From a cache, only the two Secrets take a request.
fn start_reading(freshness: Freshness, now: Timestamp) -> Stage {
    let reads = match freshness {
        Freshness::Cached => vec![Read::Keyring, Read::Signer],
        Freshness::Live => vec![Read::Keyring, Read::Pods, Read::Sets, Read::Signer, Read::Spec],
    };
    Stage::Reading(freshness, now, reads)
}
