//! The histories with a backend, and the flaws that the judge must catch in them.

use jiff::Timestamp;

use super::history::History;
use super::judge::Tally;
use super::{Flaw, assert_all_keep_the_promises, keyring_in};
use crate::rotation::{Home, Keyring, Snapshot};

/// For each of these histories, this many run without a backend.
const RARITY: u64 = 10;

#[test]
fn every_history_in_a_backend_keeps_the_promises_and_heals() {
    let Some(tallies) = assert_all_keep_the_promises(History::with_a_backend, RARITY) else {
        return;
    };

    let histories = tallies.len() as u64;
    let total = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
    assert!(total(|it| it.moves) > histories / 3);
    assert!(total(|it| it.deletions) > 3 * histories);
    assert!(total(|it| it.failed_calls) > 5 * histories);
    assert!(total(|it| it.placeholders_published) > histories / 2);
    assert!(total(|it| it.recoveries) > histories / 2);
}

/// It must show several times, or a small change to the histories could hide it.
#[track_caller]
fn assert_caught(breach: &str, flaw: Flaw) {
    let breaches = (0..600).filter_map(|seed| History::with_a_backend(seed, flaw).run().err());
    assert_eq!(breaches.filter(|it| it.ends_with(breach)).take(3).count(), 3);
}

fn bend(snapshot: &mut Snapshot, bend: impl Fn(&mut Keyring)) {
    keyring_in(snapshot).into_iter().for_each(bend);
}

#[test]
fn forgetting_an_order_is_caught() {
    assert_caught("is an orphan", |snapshot, _| bend(snapshot, |it| it.orders.clear()));
}

#[test]
fn forgetting_a_deletion_that_failed_is_caught() {
    assert_caught("is an orphan", |snapshot, cluster| {
        bend(snapshot, |it| it.deletions.retain(|_| cluster.backend.outage.is_none()));
    });
}

#[test]
fn ending_a_deletion_before_a_slow_creation_has_arrived_is_caught() {
    assert_caught("is an orphan", |snapshot, _| {
        bend(snapshot, |keyring| {
            keyring.deletions.iter_mut().for_each(|it| it.last_ordered_at = Timestamp::MIN);
        });
    });
}

#[test]
fn deleting_a_key_as_soon_as_it_is_replaced_is_caught() {
    assert_caught("is deleted while it may sign", |snapshot, _| {
        let now = snapshot.read_at;
        bend(snapshot, |keyring| {
            let all = keyring.deletions_if_dropped(now);
            keyring.retiring.iter_mut().for_each(|old| old.key.home = Home::Secret);
            keyring.delete_dropped(&all);
        });
    });
}

#[test]
fn moving_a_key_from_under_a_pod_is_caught() {
    assert_caught("that it signs with", |snapshot, _| {
        let signers = snapshot.pods.iter_mut().flat_map(|pod| &mut pod.signs);
        signers.for_each(|intake| intake.is_public_only = true);
    });
}
