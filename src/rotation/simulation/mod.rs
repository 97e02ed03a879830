//! Seeded histories of a cluster in virtual time, with the promises checked at every step.
//!
//! Two controllers run the real [`decide`](super::decide) against a fake cluster, one request at a
//! time, so that anything can happen between two requests. In the [`mirrored`] histories, two more run a
//! KeyMirror in a far cluster. In those of [`in_backend`], the keys move into and out of a fake backend.

mod api;
mod backend;
mod cluster;
mod driver;
mod history;
mod in_backend;
mod judge;
mod link;
mod mirrored;
mod pod;
mod trace;

use std::sync::Arc;

use jiff::SignedDuration;

use super::{Keyring, KeyringContent, Snapshot};
use cluster::{Cluster, NAMESPACES};
use history::History;
use judge::{Breach, Tally};

/// How many histories `cargo test` runs. `make soak` sets `KEYWHEEL_HISTORIES` to more.
const QUICK_SHARE: u64 = 2_000;

/// Bends what `decide` is told, to show that the judge notices a controller that is wrong.
type Flaw = fn(&mut Snapshot, &Cluster);
const NO_FLAW: Flaw = |_, _| {};

/// Makes the history of one kind that has this seed.
type Kind = fn(u64, Flaw) -> History;

fn run_all(kind: Kind, histories: u64) -> Vec<(u64, Result<Tally, Breach>)> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let share = |first: u64| {
        (first..histories).step_by(threads).map(|seed| (seed, kind(seed, NO_FLAW).run()))
    };
    std::thread::scope(|scope| {
        let shares: Vec<_> = (0..threads as u64)
            .map(|it| scope.spawn(move || share(it).collect::<Vec<_>>()))
            .collect();
        shares.into_iter().flat_map(|share| share.join().unwrap()).collect()
    })
}

/// Runs one in `rarity` of the histories that are asked for, and returns their tallies. `KEYWHEEL_SEED=N`
/// prints that one history instead.
fn assert_all_keep_the_promises(kind: Kind, rarity: u64) -> Option<Vec<Tally>> {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    if let Some(seed) = setting("KEYWHEEL_SEED") {
        kind(seed, NO_FLAW).traced().run().unwrap();
        return None;
    }
    let histories = setting("KEYWHEEL_HISTORIES").unwrap_or(QUICK_SHARE).div_ceil(rarity);
    let verdicts = run_all(kind, histories);
    let breach = |(seed, verdict): &(u64, Result<_, Breach>)| {
        Some(format!("seed {seed}: {}", verdict.as_ref().err()?))
    };
    let breaches: Vec<_> = verdicts.iter().filter_map(breach).collect();
    assert!(
        breaches.is_empty(),
        "{} of {histories} fail:\n{}",
        breaches.len(),
        breaches.join("\n")
    );
    Some(verdicts.into_iter().flat_map(|(_, tally)| tally).collect())
}

#[test]
fn every_history_keeps_the_promises_and_heals() {
    let Some(tallies) = assert_all_keep_the_promises(History::new, 1) else { return };

    // Histories in which nothing happens would keep any promise.
    let histories = tallies.len() as u64;
    let total = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
    assert!(total(|it| it.promotions) > 3 * histories);
    assert!(total(|it| it.retirements) > 2 * histories);
    assert!(total(|it| it.stalled_passes) > histories);
    assert!(total(|it| it.revocations_in_stalls) > histories / 2);
    assert!(total(|it| it.recoveries) > histories / 2);
    assert!(total(|it| it.adoptions) > histories / 10);
    assert!(total(|it| it.audits) > 5 * histories);
}

/// The flaw must show often, or a small change to the histories could hide it.
#[track_caller]
fn assert_caught(promise: &str, flaw: Flaw) {
    assert_caught_in(15, 300, promise, flaw);
}

/// For a flaw that shows only when several faults meet.
#[track_caller]
fn assert_caught_in(least: usize, histories: u64, promise: &str, flaw: Flaw) {
    let breaches = (0..histories).filter_map(|seed| History::new(seed, flaw).run().err());
    assert_eq!(breaches.filter(|breach| breach.starts_with(promise)).take(least).count(), least);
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
    assert_caught_in(5, 400, "promise 1", |snapshot, cluster| {
        let copies = NAMESPACES.into_iter().zip(&cluster.objects.namespaces).skip(1);
        for (name, _) in copies.filter(|(_, namespace)| namespace.set.fault.is_some()) {
            snapshot.placement.wanted.remove(name);
            snapshot.sets.remove(name);
        }
    });
}

#[test]
fn overlooking_a_read_once_verifier_is_caught() {
    assert_caught("promise 1", |snapshot, _| snapshot.pods.retain(|pod| pod.verifies.is_none()));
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
        snapshot.signer.iter_mut().for_each(|signer| signer.retention = retention);
    });
}

#[test]
fn overlooking_a_read_once_signer_is_caught() {
    assert_caught("promise 2", |snapshot, _| snapshot.pods.retain(|pod| pod.signs.is_none()));
}

#[test]
fn carrying_on_from_an_old_backup_is_caught() {
    assert_caught_in(5, 400, "promise", |snapshot, _| {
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
        if snapshot.spec.reported.recover_with.is_some() && snapshot.spec.recover.is_none() {
            snapshot.spec.policy.revoked.clear();
        }
    });
}

#[test]
fn recovering_unasked_is_caught() {
    assert_caught("promise 4", |it, _| it.spec.recover.clone_from(&it.spec.reported.recover_with));
}

#[test]
fn overlooking_a_relabelled_set_is_caught() {
    assert_caught("promise 7", |snapshot, _| {
        let relabelled = snapshot.sets.values_mut().filter(|set| !set.is_ours);
        relabelled.for_each(|set| *set = Arc::default());
    });
}

#[test]
fn taking_a_variable_for_a_mount_is_caught() {
    assert_caught("promise 7", |snapshot, _| {
        let verifiers = snapshot.pods.iter_mut().filter(|pod| !pod.may_restart);
        verifiers.flat_map(|pod| &mut pod.verifies).for_each(|intake| intake.read_once = None);
    });
}

#[test]
fn forgetting_which_copy_was_late_is_caught() {
    assert_caught_in(5, 400, "promise 7", |snapshot, _| {
        keyring_in(snapshot).into_iter().for_each(|keyring| keyring.refreshes.lags.clear());
    });
}

#[test]
fn overlooking_the_revocations_that_outputs_record_is_caught() {
    assert_caught("promise 5", |snapshot, _| {
        snapshot.sets.values_mut().for_each(|set| Arc::make_mut(set).marks.revoked.clear());
        snapshot.signer.iter_mut().for_each(|signer| signer.output.marks.revoked.clear());
    });
}
