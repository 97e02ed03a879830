//! The clock, walked over each threshold. The simulation has the interleavings.

mod urls;

use jiff::{SignedDuration, Timestamp};

use super::*;
use crate::keys::{Algorithm, KeyKind};
use crate::rotation::keyring::Refresh;
use crate::rotation::{Key, KeyId, Retention, RotateRequest};

const EVERY: i64 = 1_000;
const ANNOUNCE: i64 = 100;
const RETENTION: Retention =
    Retention { mount_delay: secs(3), token_lifetime: secs(50), clock_skew: secs(7) };

const fn secs(seconds: i64) -> SignedDuration {
    SignedDuration::from_secs(seconds)
}

fn at(second: i64) -> Timestamp {
    Timestamp::UNIX_EPOCH + secs(second)
}

/// A keyring whose first key, `k0`, was made at second 0, with a source set and one copy.
struct Wheel {
    policy: Policy,
    keyring: Keyring,
    evidence: Evidence,
    signer_refuses: bool,
    keys_made: usize,
}

impl Wheel {
    fn new() -> Self {
        let policy = Policy {
            kind: KeyKind::new(Algorithm::ES256, 0),
            every: secs(EVERY),
            announce: secs(ANNOUNCE),
            retention: RETENTION,
            backend: None,
            forgotten_backend: None,
            max_hold: None,
            suspend: false,
            revoked: [].into(),
            rotate: None,
            refresh: None,
            confirm_at: Vec::new(),
        };
        let [active, next] = [0, 1].map(|number| key(number, &policy, at(0)));
        let keyring = Keyring::new("lineage".into(), active, next, &policy, at(0));
        let set = |must_exist| SetEvidence {
            namespace: "app".into(),
            is_source: must_exist,
            must_exist,
            keys: None,
            refused: false,
        };
        let evidence = Evidence { sets: vec![set(true), set(false)], ..Evidence::default() };
        let mut wheel = Self { policy, keyring, evidence, signer_refuses: false, keys_made: 2 };
        wheel.settle(0);
        wheel
    }

    /// Follows the plan at one moment, writing every output that does not refuse.
    fn settle(&mut self, second: i64) -> Schedule {
        let now = at(second);
        self.evidence.gathered_at = now;
        let mut has_published = false;
        loop {
            match plan(&self.policy, &self.keyring, &self.evidence, now) {
                Plan::Amend(amendment) => self.keyring.amend(amendment, now),
                Plan::ChangeKeys(change) => {
                    let fresh = key(self.keys_made, &self.policy, now);
                    self.keys_made += 1;
                    self.keyring.change_keys(change, fresh, self.policy.retention, now);
                }
                Plan::Wait(schedule) if has_published => return schedule,
                Plan::Wait(_) => {
                    self.publish();
                    has_published = true;
                    continue;
                }
            }
            has_published = false;
        }
    }

    fn publish(&mut self) {
        for set in self.evidence.sets.iter_mut().filter(|set| !set.refused) {
            set.keys = Some(self.keyring.keys().map(|key| key.id.clone()).collect());
        }
        if !self.signer_refuses {
            self.evidence.signer = Some(self.keyring.active.key.id.clone());
        }
    }

    /// The published kids after settling, with the Active one in brackets.
    fn at(&mut self, second: i64) -> String {
        self.settle(second);
        let show = |key: &Key| match *key == self.keyring.active.key {
            true => format!("[{}]", key.id.kid),
            false => key.id.kid.clone(),
        };
        self.keyring.keys().map(show).collect::<Vec<_>>().join(" ")
    }

    fn request(&mut self, id: &str, force: bool) {
        self.policy.rotate = Some(RotateRequest { id: id.into(), force });
    }
}

fn key(number: usize, policy: &Policy, created_at: Timestamp) -> Key {
    let id = KeyId { kid: format!("k{number}"), thumbprint: format!("t{number}") };
    Key { id, kind: policy.kind, created_at, home: crate::rotation::Home::Secret }
}

#[test]
fn a_key_signs_for_every_and_stays_published_for_its_whole_retention() {
    let mut wheel = Wheel::new();
    assert_eq!(wheel.at(EVERY - 1), "[k0] k1");
    assert_eq!(wheel.at(EVERY), "k0 [k1] k2");
    assert_eq!(wheel.settle(EVERY).wake_at, Some(at(EVERY + 60)));
    assert_eq!(wheel.at(EVERY + 59), "k0 [k1] k2");
    assert_eq!(wheel.at(EVERY + 60), "[k1] k2");
}

#[test]
fn a_request_is_served_when_the_announcement_ends_and_only_once() {
    let mut wheel = Wheel::new();
    wheel.request("a", false);
    assert_eq!(wheel.settle(ANNOUNCE - 1).awaiting, Awaiting::Announcement);
    assert_eq!(wheel.at(ANNOUNCE), "k0 [k1] k2");
    assert_eq!(wheel.at(3 * ANNOUNCE), "[k1] k2");
}

#[test]
fn lowering_the_token_lifetime_does_not_retire_a_key_early() {
    let mut wheel = Wheel::new();
    wheel.policy.retention.token_lifetime = secs(500);
    wheel.settle(1);
    wheel.policy.retention.token_lifetime = secs(1);
    wheel.settle(EVERY);
    assert_eq!(wheel.at(EVERY + 509), "k0 [k1] k2");
    assert_eq!(wheel.at(EVERY + 510), "[k1] k2");
}

#[test]
fn retirement_is_counted_from_when_the_signer_secret_held_the_successor() {
    let mut wheel = Wheel::new();
    wheel.signer_refuses = true;
    wheel.settle(EVERY);
    assert_eq!(wheel.at(9 * EVERY), "k0 [k1] k2");
    wheel.signer_refuses = false;
    wheel.settle(9 * EVERY);
    assert_eq!(wheel.keyring.retiring[0].retires_at(), Some(at(9 * EVERY + 60)));
}

#[test]
fn a_key_is_not_retired_on_a_spec_that_was_read_before_its_time_was_up() {
    let mut wheel = Wheel::new();
    wheel.settle(EVERY);
    let after_a_pause = plan(&wheel.policy, &wheel.keyring, &wheel.evidence, at(EVERY + 99));
    assert!(
        matches!(after_a_pause, Plan::Wait(Schedule { wake_at, .. }) if wake_at == Some(at(EVERY + 60)))
    );
}

#[test]
fn after_any_downtime_there_is_one_rotation() {
    assert_eq!(Wheel::new().at(1_000 * EVERY), "k0 [k1] k2");
}

#[test]
fn the_announcement_runs_from_the_last_copy_but_a_new_copy_does_not_restart_it() {
    let mut wheel = Wheel::new();
    wheel.evidence.sets[1].refused = true;
    wheel.settle(EVERY);
    let stale = Hold::StaleCopy { namespaces: vec!["app".into()] };
    assert_eq!(wheel.settle(2 * EVERY).holds, [stale]);
    wheel.evidence.sets[1].refused = false;
    wheel.settle(3 * EVERY);
    wheel.evidence.sets[1].keys = None;
    assert_eq!(wheel.at(3 * EVERY + ANNOUNCE - 1), "[k1] k2");
    assert_eq!(wheel.at(3 * EVERY + ANNOUNCE), "k1 [k2] k3");
}

#[test]
fn max_hold_is_counted_from_when_the_rotation_was_first_held() {
    let mut wheel = Wheel::new();
    wheel.policy.max_hold = Some(secs(40));
    wheel.evidence.read_once_verifiers =
        vec![ReadOncePod { name: "old".into(), started_at: at(-1) }];
    wheel.settle(EVERY);
    assert_eq!(wheel.at(EVERY + 39), "[k0] k1");
    assert_eq!(wheel.at(EVERY + 40), "k0 [k1] k2");
}

#[test]
fn read_once_verifiers_are_rolled_only_when_the_rotation_is_near() {
    let mut wheel = Wheel::new();
    let near = EVERY - EVERY / 10;
    assert_eq!(wheel.settle(near - 1).roll_verifiers_before, None);
    assert_eq!(wheel.settle(near).roll_verifiers_before, Some(at(0)));
}

#[test]
fn read_once_verifiers_are_not_named_while_a_hold_that_force_cannot_end_keeps_them_unrolled() {
    let mut wheel = Wheel::new();
    wheel.evidence.read_once_verifiers =
        vec![ReadOncePod { name: "old".into(), started_at: at(-1) }];
    wheel.evidence.out_of_bytes = true;
    let schedule = wheel.settle(EVERY);
    assert_eq!((schedule.holds, schedule.roll_verifiers_before), (vec![Hold::SetFull], None));
}

#[test]
fn force_does_not_end_the_hold_of_a_read_once_signer() {
    let mut wheel = Wheel::new();
    wheel.evidence.read_once_signers = vec![ReadOncePod { name: "old".into(), started_at: at(0) }];
    wheel.request("a", true);
    assert_eq!(wheel.settle(1).roll_signers_before, Some(at(1)));
    assert_eq!(wheel.at(500), "k0 [k1] k2");
    wheel.evidence.read_once_signers.clear();
    wheel.settle(500);
    assert_eq!(wheel.at(559), "k0 [k1] k2");
    assert_eq!(wheel.at(560), "[k1] k2");
}

#[test]
fn revocation_waits_for_nothing_and_knows_a_key_by_either_name() {
    let mut wheel = Wheel::new();
    (wheel.policy.suspend, wheel.evidence.input_fault) = (true, Some("no CA".into()));
    wheel.evidence.sets[1].refused = true;
    wheel.policy.revoked = ["k0".into(), "t1".into()].into();
    assert_eq!(wheel.at(1), "[k2] k3");
    assert_eq!(wheel.keyring.refreshes.of_all, Some(Refresh::Requested));
}

#[test]
fn healthy_read_once_verifiers_are_rolled_before_max_hold_gives_up_on_a_stale_copy() {
    let mut wheel = Wheel::new();
    wheel.policy.max_hold = Some(secs(500));
    wheel.evidence.sets[1].refused = true;
    wheel.settle(EVERY);
    wheel.settle(2 * EVERY);
    assert_eq!(wheel.settle(2 * EVERY + 399).roll_verifiers_before, None);
    assert_eq!(wheel.settle(2 * EVERY + 400).roll_verifiers_before, Some(at(2 * EVERY)));
    assert_eq!(wheel.at(2 * EVERY + 500), "k1 [k2] k3");
}
