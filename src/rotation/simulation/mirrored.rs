//! The histories with a mirror, and the flaws that the judge must catch in them.

use std::sync::Arc;

use super::cluster::{NAMESPACES, SOURCE};
use super::history::History;
use super::judge::Tally;
use super::{Flaw, assert_all_keep_the_promises};
use crate::rotation::{Confirmation, KeyId, Snapshot};

/// For each of these histories, this many run without a mirror.
const RARITY: u64 = 10;

#[test]
fn every_history_with_a_mirror_keeps_the_promises_and_heals() {
    let Some(tallies) = assert_all_keep_the_promises(History::with_a_mirror, RARITY) else {
        return;
    };

    let histories = tallies.len() as u64;
    let total = |count: fn(&Tally) -> u64| tallies.iter().map(count).sum::<u64>();
    // The calm at the end has two promotions of its own.
    assert!(total(|it| it.far_promotions) > 5 * histories / 2);
    assert!(total(|it| it.passes_held_by_url) > 3 * histories);
    assert!(total(|it| it.passes_with_url_in_doubt) > 3 * histories);
    assert!(total(|it| it.far_revocations) > histories);
    assert!(total(|it| it.far_audits) > 10 * histories);
}

/// The flaw bends the snapshots of both clusters. It must show several times, or a small change to the
/// histories could hide it.
#[track_caller]
fn assert_caught(breach: &str, flaw: Flaw) {
    let breaches = (0..400).filter_map(|seed| History::with_a_mirror(seed, flaw).run().err());
    assert_eq!(breaches.filter(|it| it.starts_with(breach)).take(3).count(), 3);
}

fn bend_answers(snapshot: &mut Snapshot, bend: impl Fn(&mut Confirmation)) {
    let served = snapshot.answers.values_mut().flat_map(|answer| &mut answer.served);
    served.for_each(|(_, served)| bend(Arc::make_mut(served)));
}

fn published_keys(snapshot: &Snapshot) -> Vec<KeyId> {
    snapshot.sets.get(&snapshot.namespace).map(|source| source.keys.to_vec()).unwrap_or_default()
}

#[test]
fn ignoring_what_the_url_lacks_is_caught() {
    assert_caught("promise 1", |snapshot, _| {
        let keys = published_keys(snapshot);
        bend_answers(snapshot, |served| served.keys.extend(keys.clone()));
    });
}

#[test]
fn comparing_kids_only_is_caught() {
    assert_caught("promise 1", |snapshot, _| {
        bend_answers(snapshot, |served| {
            served.keys.iter_mut().for_each(|key| *key = KeyId::named(&key.kid));
        });
    });
}

#[test]
fn confirming_all_that_the_source_set_holds_is_caught() {
    assert_caught("promise 1", |snapshot, _| {
        bend_answers(snapshot, |served| {
            served.keys.extend(served.unconfirmed.drain(..).map(|it| KeyId::named(&it)));
        });
    });
}

#[test]
fn confirming_before_a_far_copy_has_the_key_is_caught() {
    assert_caught("promise 7: the mirror confirms despite the set", |snapshot, cluster| {
        let copies = NAMESPACES.into_iter().zip(&cluster.objects.namespaces).skip(1);
        for (name, _) in copies.filter(|(_, it)| it.set.fault.is_some()) {
            snapshot.upstream.iter().for_each(|_| _ = snapshot.placement.wanted.remove(name));
        }
    });
}

#[test]
fn confirming_before_a_far_pod_has_the_key_is_caught() {
    assert_caught("promise 7: the mirror confirms despite the pod", |snapshot, _| {
        snapshot.pods.retain(|_| snapshot.upstream.is_none());
    });
}

#[test]
fn taking_every_answer_for_settled_is_caught() {
    assert_caught("promise 7: the origin says", |snapshot, _| {
        bend_answers(snapshot, |served| served.is_settled = true);
    });
}

#[test]
fn forgetting_a_doubt_is_caught() {
    assert_caught("promise 7: the origin says", |it, _| it.spec.reported.urls_in_doubt.clear());
}

#[test]
fn settling_despite_a_pod_that_has_lost_its_copy_is_caught() {
    assert_caught("promise 7: the mirror settles despite the pod", |snapshot, _| {
        let mut pods = std::mem::take(&mut snapshot.pods);
        pods.retain(|pod| snapshot.upstream.is_none() || snapshot.is_served(&pod.name.namespace));
        snapshot.pods = pods;
    });
}

#[test]
fn overlooking_a_relabelled_far_set_is_caught() {
    assert_caught("promise 7: the mirror does not name", |snapshot, _| {
        let sets = snapshot.sets.values_mut().filter(|_| snapshot.upstream.is_some());
        sets.filter(|set| !set.is_ours).for_each(|set| *set = Arc::default());
    });
}

#[test]
fn taking_an_old_answer_for_a_new_one_is_caught() {
    assert_caught("promise 5", |snapshot, _| {
        let keys = snapshot.upstream.iter_mut().flat_map(|upstream| &mut upstream.keys);
        keys.for_each(|(asked_at, _)| *asked_at = snapshot.read_at);
    });
}

#[test]
fn trusting_an_old_source_set_is_caught() {
    assert_caught("promise 5", |snapshot, cluster| {
        let is_stuck = cluster.objects.namespaces[SOURCE].set.fault.is_some();
        let source = snapshot.sets.get_mut(&snapshot.namespace);
        let source = source.filter(|source| is_stuck && source.is_mirrored());
        if let Some(marks) = source.map(|set| &mut Arc::make_mut(set).marks) {
            let now = snapshot.read_at.as_millisecond().unsigned_abs();
            marks.stamp.iter_mut().for_each(|stamp| stamp.revision = now);
            marks.asked_at = Some(now);
        }
    });
}
