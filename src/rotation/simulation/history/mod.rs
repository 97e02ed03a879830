//! One history: a run of random events, and then calm, in which all must come right.

mod calm;
mod events;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};

use super::Flaw;
use super::cluster::{CachingVerifier, Cluster, NAMESPACES, Namespace, Objects, Pods, Slot};
use super::driver::{Driver, World};
use super::judge::{Breach, Judge, Tally, Verdict};
use crate::keys::{Algorithm, KeyKind};
use crate::rotation::{Keyring, Policy, Retention, Spec};

const EVENTS: usize = 150;
/// No two things happen at the same moment.
const TICK: SignedDuration = SignedDuration::from_millis(1);
/// How long verifiers cache a set, which is the least that `announce` is ever set to.
const CACHE_SECONDS: i64 = 20;

pub struct History {
    random: Rng,
    flaw: Flaw,
    cluster: Cluster,
    controllers: [Driver; 2],
    judge: Judge,
    backup: Option<Keyring>,
    /// Keys whose revocation has a record that a restored keyring cannot undo.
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
            max_hold: (random.u8(..5) == 0).then(|| seconds(&mut random, 1..100)),
            suspend: false,
            revoked: BTreeSet::new(),
            rotate: None,
            refresh: None,
        };
        let spec = Spec {
            policy,
            revoked: Vec::new(),
            has_import: false,
            recover: None,
            offered_recovery: None,
        };
        let objects = Objects {
            spec: Arc::new(spec),
            keyring: Slot::default(),
            signer: Slot::default(),
            namespaces: NAMESPACES.map(|_| Namespace { exists: true, set: Slot::default() }),
            pods: Pods::default(),
        };
        let cluster = Cluster {
            now: Timestamp::UNIX_EPOCH,
            objects,
            verifiers: BTreeMap::new(),
            lagging_signers: Vec::new(),
        };
        let controllers = [Driver::new(&cluster), Driver::new(&cluster)];
        let (judge, revoked_for_good) = Default::default();
        Self {
            random,
            flaw,
            cluster,
            controllers,
            judge,
            backup: None,
            revoked_for_good,
            trace: None,
        }
    }

    /// Prints the cluster each time that it changes.
    pub fn traced(self) -> Self {
        Self { trace: Some(String::new()), ..self }
    }

    pub fn run(mut self) -> Result<Tally, Breach> {
        for _ in 0..EVENTS {
            self.something_happens()?;
            self.pass_time(TICK)?;
        }
        self.calm_down()?;
        Ok(self.judge.tally)
    }

    fn something_happens(&mut self) -> Verdict {
        let (which, namespace) = (self.random.usize(..2), self.random.usize(..NAMESPACES.len()));
        match self.random.u8(..105) {
            0..20 => return (0..self.random.u8(1..16)).try_for_each(|_| self.step(which)),
            20..40 => return self.finish_pass(which),
            40..62 => return self.pass_seconds(1..25),
            62..64 => return self.pass_seconds(100..1_000),
            64..67 => self.controllers[which] = Driver::new(&self.cluster),
            67..77 => self.controllers[which].cache = Some(self.cluster.objects.clone()),
            77..82 => self.edit_spec(),
            82..84 => self.request_something(),
            84..88 => self.break_or_mend_writes(namespace),
            88..90 => self.delete_or_edit_something(namespace),
            90..98 => self.restart_pods(namespace),
            98..100 => self.back_up_or_restore(),
            _ => self.answer_a_stall(),
        }
        Ok(())
    }

    fn step(&mut self, which: usize) -> Verdict {
        let Self { cluster, judge, random, flaw, .. } = self;
        self.controllers[which].step(&mut World { cluster, judge, random, flaw: *flaw })?;
        self.pass_time(TICK)
    }

    /// Runs the pass that is under way, or else a new one, to its end.
    fn finish_pass(&mut self, which: usize) -> Verdict {
        self.step(which)?;
        while !self.controllers[which].is_idle() {
            self.step(which)?;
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
        let (cluster, cache) = (&mut self.cluster, SignedDuration::from_secs(CACHE_SECONDS));
        if let Some(last) = self.trace.as_mut().filter(|last| **last != cluster.to_string()) {
            *last = cluster.to_string();
            println!("{:>8} ms  {last}", cluster.now.as_millisecond());
        }
        let now = cluster.now + span;
        self.judge.time_passes(cluster, now);
        cluster.now = now;
        cluster.lagging_signers.retain(|(_, until)| *until > now);
        for namespace in 0..NAMESPACES.len() {
            let Some(keys) = cluster.set_in(namespace).map(|set| set.keys.clone()) else {
                continue;
            };
            if let Some(verifier) = cluster.verifiers.get_mut(&namespace) {
                while verifier.fetches_at <= now {
                    (verifier.keys, verifier.fetches_at) =
                        (keys.clone(), verifier.fetches_at + cache);
                }
            } else if is_current(cluster, namespace) {
                let (fetches_at, held_since) = (now + cache, BTreeMap::new());
                cluster
                    .verifiers
                    .insert(namespace, CachingVerifier { keys, fetches_at, held_since });
            }
        }
        self.judge.no_token_is_rejected(cluster)
    }
}

/// Whether the set lists exactly the keyring's keys, and the keyring is no old backup.
fn is_current(cluster: &Cluster, namespace: usize) -> bool {
    let (Some(keyring), Some(set)) = (cluster.keyring(), cluster.set_in(namespace)) else {
        return false;
    };
    set.keys.iter().eq(keyring.keys().map(|key| &key.id))
        && cluster.outputs().flat_map(|it| &it.marks.stamp).all(|stamp| keyring.accounts_for(stamp))
}
