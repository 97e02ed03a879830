//! The loop of `controller/signing_key/reconcile.rs`, cut into steps of one request each. It makes no
//! choice of its own: it reads, calls [`decide`], does what that says, and folds the outcome.

use std::{collections::BTreeMap, fmt, sync::Arc};

use fastrand::Rng;
use jiff::Timestamp;

use super::Flaw;
use super::api::Read;
use super::backend::Inbox;
use super::cluster::{Cluster, Fault, Objects, SOURCE, index_of};
use super::judge::{Breach, Judge, Verdict};
use super::link::Polls;
use crate::rotation::*;

/// One controller process. A crash loses all of it.
pub struct Driver {
    carried: Carried,
    /// `None` is never behind. Otherwise it catches up only when the history says so.
    pub cache: Option<Objects>,
    /// What this round has read, and what it has since written of the source set.
    pub read: Objects,
    has_unlisted_pods: bool,
    stage: Stage,
    /// Writes that a round has stopped waiting for, each with what its round had read.
    background: Vec<(Request, Objects)>,
    late_outcomes: Vec<Outcome<'static>>,
    inbox: Inbox,
    /// The keys that the backend has said that it holds.
    made: BTreeMap<Handle, KeyId>,
    /// Of the last pass, unless that wrote no status.
    pub report: Option<Box<Report>>,
    pub polls: Polls,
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

#[derive(Clone)]
enum Request {
    Save(Arc<Draft>),
    Write(Write, Arc<Desired>),
    Pod(PodWrite),
}

/// All that a step acts on.
pub struct World<'a> {
    pub cluster: &'a mut Cluster,
    pub judge: &'a mut Judge,
    pub random: &'a mut Rng,
    pub flaw: Flaw,
}

impl Request {
    fn target(&self) -> Option<&Target> {
        match self {
            Self::Save(_) => Some(&Target::Keyring),
            Self::Write(write, _) => Some(&write.target),
            Self::Pod(_) => None,
        }
    }
}

impl Driver {
    pub fn new(cluster: &Cluster) -> Self {
        Self {
            carried: Carried::default(),
            cache: None,
            read: cluster.objects.clone(),
            has_unlisted_pods: false,
            stage: Stage::Idle,
            background: Vec::new(),
            late_outcomes: Vec::new(),
            inbox: Inbox::default(),
            made: BTreeMap::new(),
            report: None,
            polls: Polls::default(),
        }
    }

    pub fn is_between_passes(&self) -> bool {
        matches!(self.stage, Stage::Idle)
    }

    pub fn is_idle(&self) -> bool {
        self.is_between_passes() && self.background.is_empty()
    }

    /// Lets the oldest write that hangs go through.
    pub fn end_a_slow_write(&mut self, world: &mut World) -> Verdict {
        if !self.background.is_empty() {
            let (request, read) = self.background.remove(0);
            let outcome = self.send(request, &read, world)?;
            self.late_outcomes.push(outcome);
        }
        Ok(())
    }

    pub fn step(&mut self, world: &mut World) -> Verdict {
        self.stage = match std::mem::replace(&mut self.stage, Stage::Idle) {
            Stage::Idle => {
                self.report = None;
                world.cluster.answer_calls(world.judge)?;
                self.fold(Outcome::Started, world);
                self.fold_late_outcomes(world);
                self.read.read(Read::Spec, self.cache.as_ref().unwrap_or(&world.cluster.objects));
                start_reading(self.carried.first_read(), world)
            }
            Stage::Reading(freshness, since, mut left) => match left.pop() {
                Some(Read::Keyring) | None => self.finish_reading(freshness, since, world),
                Some(read) => {
                    self.read_one(read, freshness, world.cluster);
                    Stage::Reading(freshness, since, left)
                }
            },
            Stage::Deciding(round) if round.requests.is_empty() => self.write_status(world),
            Stage::Deciding(round) => self.make_a_request(round, world)?,
        };
        Ok(())
    }

    fn fold(&mut self, outcome: Outcome, world: &mut World) {
        let events = self.carried.fold(outcome, world.cluster.clock());
        events.iter().for_each(|event| world.judge.event_posted(event));
    }

    fn fold_late_outcomes(&mut self, world: &mut World) {
        std::mem::take(&mut self.late_outcomes).into_iter().for_each(|it| self.fold(it, world));
        for outcome in self.inbox.take() {
            if let Outcome::Replied(handle, Ok(Proof::Signs(key))) = &outcome {
                self.made.insert(handle.clone(), key.clone());
            }
            self.fold(outcome, world);
        }
    }

    fn read_one(&mut self, read: Read, freshness: Freshness, cluster: &Cluster) {
        let has_failed = read == Read::Pods && cluster.pod_fault == Some(Fault::Unreadable);
        self.read
            .read(read, self.cache.as_ref().filter(|_| has_failed).unwrap_or(&cluster.objects));
        self.has_unlisted_pods |= has_failed;
        match (&mut self.cache, freshness) {
            (cache, Freshness::Cached) => {
                let cache = cache.as_ref().unwrap_or(&cluster.objects);
                [Read::Sets, Read::Pods].into_iter().for_each(|read| self.read.read(read, cache));
                for index in self.carried.blocked_namespaces().into_iter().map(|at| index_of(at)) {
                    self.read.namespaces[index].set = cluster.objects.namespaces[index].set.clone();
                }
            }
            (Some(cache), _) if read == Read::Sets => cache.read(read, &cluster.objects),
            _ => {}
        }
    }

    fn finish_reading(
        &mut self,
        freshness: Freshness,
        since: Timestamp,
        world: &mut World,
    ) -> Stage {
        self.read.read(Read::Keyring, &world.cluster.objects);
        self.read.hide_unseen(freshness, &self.carried.blocked_namespaces());
        let mut snapshot = self.read.snapshot(since, freshness);
        snapshot.pods_fault = std::mem::take(&mut self.has_unlisted_pods).then(String::new);
        snapshot.answers.clone_from(&self.polls.answers);
        snapshot.upstream.clone_from(&self.polls.upstream);
        snapshot.backends.changed_at = world.cluster.backend.changed_at;
        (world.flaw)(&mut snapshot, world.cluster);
        self.fold(Outcome::Read(&snapshot), world);
        self.decide(Box::new(Round { snapshot, desired: None, requests: Vec::new() }), world)
    }

    /// Goes on until a decision needs the API server. A round that is left with no request is to report.
    fn decide(&mut self, mut round: Box<Round>, world: &mut World) -> Stage {
        while round.requests.is_empty() {
            match decide(&round.snapshot, &self.carried, world.cluster.clock()) {
                Decision::Need(Need::Read(freshness)) => {
                    self.fold_late_outcomes(world);
                    return start_reading(freshness, world);
                }
                Decision::Need(Need::Key(source)) => {
                    let id = match &source {
                        KeySource::Ordered(order) => self.made[&order.handle].clone(),
                        KeySource::Signer => round.snapshot.signing_key().unwrap().clone(),
                        _ => world.judge.key_generated(&self.read.spec, world.cluster),
                    };
                    if matches!(source, KeySource::Placeholder(..)) {
                        world.judge.backend.placeholders.insert(id.kid.clone());
                    }
                    let key = testing::new_key(id, &source, &round.snapshot);
                    self.fold(Outcome::Key(source, Ok(key)), world);
                }
                Decision::Need(Need::Certificates(_)) => panic!("no certificate here is outdated"),
                Decision::Render(desired) => {
                    let fingerprints = testing::fingerprints(round.desired.insert(desired.clone()));
                    self.fold(
                        Outcome::Rendered(&round.snapshot, desired, fingerprints, None),
                        world,
                    );
                }
                Decision::Save(draft) => round.requests.push(Request::Save(draft)),
                Decision::Write(writes) => {
                    let request = |write| Request::Write(write, round.desired.clone().unwrap());
                    round.requests = writes.into_iter().map(request).collect();
                }
                Decision::UpdatePods(writes) => {
                    round.requests.extend(writes.into_iter().map(Request::Pod))
                }
                Decision::Call(calls) => {
                    for call in calls {
                        self.fold(Outcome::Called(call.handle().clone()), world);
                        world.cluster.call_backend(call, &self.inbox);
                    }
                }
                Decision::Wait(_) => {
                    self.fold(Outcome::Postponed, world);
                    return Stage::Idle;
                }
                Decision::Report(report) => {
                    self.report = Some(report);
                    break;
                }
            }
        }
        Stage::Deciding(round)
    }

    /// The requests of one decision are made at once, so they arrive in any order.
    fn make_a_request(
        &mut self,
        mut round: Box<Round>,
        world: &mut World,
    ) -> Result<Stage, Breach> {
        let request = round.requests.swap_remove(world.random.usize(..round.requests.len()));
        let cluster = &*world.cluster;
        let fault = request.target().map_or(cluster.pod_fault, |it| cluster.objects.fault_of(it));
        // A write takes the place of an earlier one to the same object, whose outcome is then never known.
        let is_same = |target: Option<&Target>| target.is_some() && target == request.target();
        self.background.retain(|(earlier, _)| !is_same(earlier.target()));
        self.late_outcomes
            .retain(|it| !matches!(it, Outcome::Wrote(write, _) if is_same(Some(&write.target))));
        let outcome = if fault == Some(Fault::Hanging) {
            self.background.push((request.clone(), self.read.clone()));
            match request {
                Request::Pod(write) => Outcome::PodUnfinished(write),
                _ => Outcome::Unfinished(request.target().unwrap().clone()),
            }
        } else {
            self.send(request, &self.read.clone(), world)?
        };
        if let Outcome::Wrote(Write { target: Target::Set(at), .. }, Ok(())) = &outcome
            && index_of(at) == SOURCE
        {
            self.read.namespaces[SOURCE] = world.cluster.objects.namespaces[SOURCE].clone();
        }
        self.fold(outcome, world);
        Ok(self.decide(round, world))
    }

    fn send(
        &mut self,
        request: Request,
        read: &Objects,
        world: &mut World,
    ) -> Result<Outcome<'static>, Breach> {
        let World { cluster, judge, .. } = world;
        Ok(match request {
            Request::Save(draft) => {
                Outcome::Saved(draft.clone(), cluster.save(&draft, read, judge)?)
            }
            Request::Write(write, desired) => {
                let answer = cluster.write(&write, &desired, read, judge)?;
                if let (Some(cache), Target::Set(at), Ok(())) =
                    (&mut self.cache, &write.target, &answer)
                {
                    let index = index_of(at);
                    cache.namespaces[index].set = cluster.objects.namespaces[index].set.clone();
                }
                Outcome::Wrote(write, answer)
            }
            Request::Pod(write) => Outcome::UpdatedPod(write.clone(), cluster.update_pod(&write)),
        })
    }

    fn write_status(&mut self, world: &mut World) -> Stage {
        let report = self.report.as_ref().unwrap();
        world.judge.pass_ended(report);
        let summary = report.summary.as_ref();
        let delivery =
            summary.map_or(Delivery::NotStored, |it| world.cluster.write_status(it, &self.read));
        if let Some(cache) = self.cache.as_mut().filter(|_| delivery == Delivery::Stored) {
            cache.read(Read::Spec, &world.cluster.objects);
        }
        self.fold(Outcome::Reported(delivery), world);
        Stage::Idle
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.stage {
            Stage::Idle => write!(f, "idle"),
            Stage::Reading(freshness, ..) => write!(f, "reads {freshness:?}"),
            Stage::Deciding(round) => write!(f, "acts {:?}", round.snapshot.freshness),
        }?;
        write!(
            f,
            "{}{}",
            if self.cache.is_some() { "~" } else { "" },
            "+".repeat(self.background.len())
        )
    }
}

/// From a cache, only the two Secrets take a request.
fn start_reading(freshness: Freshness, world: &World) -> Stage {
    let reads = match freshness {
        Freshness::Cached => vec![Read::Keyring, Read::Signer],
        _ => vec![Read::Keyring, Read::Pods, Read::Sets, Read::Signer, Read::Spec],
    };
    Stage::Reading(freshness, world.cluster.clock(), reads)
}
