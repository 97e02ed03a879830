//! Seeded histories of a cluster in virtual time, with the promises checked at every step.
//!
//! Two controllers run the real [`decide`](super::decide) against a fake cluster, one request at a
//! time, so that anything can happen between two requests.

mod api;
mod cluster;
mod driver;
mod history;
mod judge;
mod known_faults;
mod trace;

use jiff::SignedDuration;

use super::{Keyring, KeyringContent, Snapshot};
use cluster::{Cluster, NAMESPACES};
use history::History;
use judge::Tally;
use known_faults::{KNOWN_FAULTS, KnownFault};

const HISTORIES: u64 = 2_000;

/// Bends what `decide` is told, to show that the judge notices a controller that is wrong.
type Flaw = fn(&mut Snapshot, &Cluster);
const NO_FLAW: Flaw = |_, _| {};

fn seeds() -> impl Iterator<Item = u64> {
    (0..HISTORIES).filter(|seed| KNOWN_FAULTS.iter().all(|fault| !fault.seeds.contains(seed)))
}

#[test]
fn every_history_without_a_known_fault_keeps_the_promises() {
    let run = |seed| {
        History::new(seed, NO_FLAW).run().unwrap_or_else(|breach| {
            let _ = History::new(seed, NO_FLAW).traced().run();
            panic!("seed {seed}: {breach}")
        })
    };
    let tallies: Vec<_> = seeds().map(run).collect();
    // Histories in which nothing happens would keep any promise.
    let total = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
    assert!(total(|it| it.promotions) > 3 * HISTORIES);
    assert!(total(|it| it.retirements) > 2 * HISTORIES);
    assert!(total(|it| it.stalled_passes) > HISTORIES);
    assert!(total(|it| it.revocations_in_stalls) > HISTORIES / 2);
    assert!(total(|it| it.recoveries) > HISTORIES / 2);
}

/// When this fails because a fault is mended, take the fault off the list.
#[test]
fn each_known_fault_still_shows_in_its_histories() {
    for KnownFault { cause, breach, seeds } in KNOWN_FAULTS {
        println!("{cause}:");
        let _ = History::new(seeds[0], NO_FLAW).traced().run();
        for seed in seeds {
            let verdict = History::new(*seed, NO_FLAW).run();
            let shows = verdict.as_ref().is_err_and(|found| found.ends_with(breach));
            assert!(shows, "seed {seed} gives {verdict:?}, and no longer shows that {cause}");
        }
    }
}

/// A flaw changes the course of a history, which may then run into a known fault by chance. So the flaw
/// must show in one history of twenty, far more often than those faults do.
#[track_caller]
fn assert_caught(promise: &str, flaw: Flaw) {
    let breaches = seeds().take(300).filter_map(|seed| History::new(seed, flaw).run().err());
    assert_eq!(breaches.filter(|breach| breach.starts_with(promise)).take(15).count(), 15);
}

fn keyring_in(snapshot: &mut Snapshot) -> Option<&mut Keyring> {
    match &mut snapshot.keyring.as_mut()?.content {
        KeyringContent::Readable(keyring, _) => Some(keyring),
        KeyringContent::Unreadable(_) | KeyringContent::Foreign => None,
    }
}

#[test]
fn promoting_early_is_caught() {
    assert_caught("promise 1", |it, _| it.spec.policy.announce -= SignedDuration::from_secs(2));
}

#[test]
fn overlooking_a_stale_copy_is_caught() {
    assert_caught("promise 1", |snapshot, cluster| {
        let copies = NAMESPACES.into_iter().zip(&cluster.objects.namespaces).skip(1);
        for (name, _) in copies.filter(|(_, namespace)| namespace.set.refuses_writes) {
            snapshot.placement.wanted.remove(name);
            snapshot.sets.remove(name);
        }
    });
}

#[test]
fn overlooking_a_read_once_verifier_is_caught() {
    assert_caught("promise 1", |snapshot, _| snapshot.pods.retain(|pod| !pod.verifies));
}

#[test]
fn retiring_early_is_caught() {
    assert_caught("promise 2", |it, _| it.spec.policy.retention.mount_delay = SignedDuration::ZERO);
}

#[test]
fn forgetting_a_longer_lifetime_that_was_once_in_force_is_caught() {
    assert_caught("promise 2", |snapshot, _| {
        let retention = snapshot.spec.policy.retention;
        keyring_in(snapshot).into_iter().for_each(|keyring| keyring.active.retention = retention);
    });
}

#[test]
fn overlooking_a_read_once_signer_is_caught() {
    assert_caught("promise 2", |snapshot, _| snapshot.pods.retain(|pod| !pod.signs));
}

#[test]
fn carrying_on_from_an_old_backup_is_caught() {
    assert_caught("promise", |snapshot, _| {
        keyring_in(snapshot).into_iter().for_each(|keyring| keyring.stamp.revision = u64::MAX);
    });
}

#[test]
fn overlooking_a_revocation_is_caught() {
    assert_caught("promise 5", |snapshot, _| snapshot.spec.policy.revoked.clear());
}

#[test]
fn overlooking_a_revocation_in_a_stall_is_caught() {
    assert_caught("promise 5", |snapshot, _| {
        if snapshot.spec.offered_recovery.is_some() && snapshot.spec.recover.is_none() {
            snapshot.spec.policy.revoked.clear();
        }
    });
}

#[test]
fn recovering_unasked_is_caught() {
    assert_caught("promise 4", |it, _| it.spec.recover.clone_from(&it.spec.offered_recovery));
}
