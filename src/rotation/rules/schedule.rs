//! When there is nothing to change: what is awaited, which pods to roll, and when to look again.

use jiff::{SignedDuration, Timestamp};

use super::evidence::Facts;
use super::urls::UrlState;
use super::{Awaiting, BackendNeeds, Hold, Schedule, retirement};
use crate::rotation::{Order, after};

/// Read-once verifiers are rolled this long before a rotation, or a tenth of `every` if that is less.
const ROLL_AHEAD: SignedDuration = SignedDuration::from_hours(1);

pub fn of(facts: Facts) -> Schedule {
    let Facts { policy, keyring, now, .. } = facts;
    let wanted_at = facts.rotation_wanted().map(|(at, _)| at);
    let at_best = after(keyring.next.key.created_at, policy.announce);
    let next_rotation = wanted_at.map(|at| at.max(facts.announced_until().unwrap_or(at_best)));
    let roll = verifier_roll(facts, next_rotation);
    let backend = backend_needs(facts);
    let hard_hold = facts.hard_hold().or(backend.next_fault.clone().map(Hold::Backend));

    // Pods are not restarted for a rotation that cannot happen, so they are not blamed for it either.
    let is_time_to_roll = roll.is_some_and(|(at, _)| at <= now) && hard_hold.is_none();
    let mut holds = facts.soft_holds();
    holds.retain(|hold| hard_hold.is_none() || !matches!(hold, Hold::ReadOnceVerifier { .. }));
    let others = hard_hold.into_iter().chain(facts.hold_by_signers());
    holds.extend(others.filter(|_| facts.rotation_is_wanted()));
    let awaiting = match wanted_at {
        None => Awaiting::Resumption,
        Some(_) if !holds.is_empty() => Awaiting::EndOfHold,
        Some(_) if !backend.orders.is_empty() || backend.proof_of_next => Awaiting::Backend,
        Some(_) if facts.is_publishing() || keyring.next.announced_at.is_none() => {
            Awaiting::Publication
        }
        Some(_) if wanted_at < next_rotation => Awaiting::Announcement,
        Some(_) => Awaiting::Schedule,
    };
    holds.extend(retirement_holds(facts));

    let retirements = keyring.retiring.iter().filter_map(|old| old.retires_at());
    let deadlines = [wanted_at, next_rotation, roll.map(|(at, _)| at), facts.hold_ends_at()];
    let late_at = facts.urls_in(UrlState::Behind).next().map(|_| at_best);
    let deadlines = deadlines.into_iter().chain([late_at, facts.outage_breaks_announcement_at()]);
    let is_down =
        |url: &String| facts.evidence.answers.get(url).is_some_and(|it| it.outage.is_some());
    let late_urls = facts.urls_in(UrlState::Behind).filter(|url| at_best <= now || is_down(url));
    let replacements = keyring.retiring.iter().filter_map(|old| old.handover.replaced_at());
    Schedule {
        awaiting,
        next_rotation,
        holds,
        roll_verifiers_before: roll.filter(|_| is_time_to_roll).map(|(_, cutoff)| cutoff),
        roll_signers_before: replacements.max(),
        late_urls: late_urls.cloned().collect(),
        has_unknown_url: facts.has_unknown_url(),
        url_breaks_announcement: facts.url_breaks_announcement(),
        wake_at: deadlines.flatten().filter(|at| *at > now).chain(retirements).min(),
        backend,
    }
}

fn backend_needs(facts: Facts) -> BackendNeeds {
    let next = &facts.keyring.next.key;
    let is_unmade = |order: &&Order| facts.made_keys().all(|(made, _)| made != *order);
    let orders = facts.keyring.orders.iter().filter(is_unmade);
    // A Next key that is about to be replaced need not work.
    let of_next = facts.fault_of(next).filter(|_| facts.replacement_of_next().is_none());
    BackendNeeds {
        orders: orders.take(facts.keys_wanted()).cloned().collect(),
        proof_of_next: facts.awaits_proof_of_next(),
        active_fault: facts.fault_of(&facts.keyring.active.key).cloned(),
        next_fault: facts.fault_in_making().or(of_next).cloned(),
    }
}

/// When to roll the read-once verifiers, and since when their copies have held the Next key.
fn verifier_roll(facts: Facts, next_rotation: Option<Timestamp>) -> Option<(Timestamp, Timestamp)> {
    let Facts { policy, keyring, .. } = facts;
    let (rotation, published_at) = match keyring.next.announced_at {
        // If a URL that has held the rotation fails again, `maxHold` can end the announcement early.
        Some(announced_at) => {
            (next_rotation?.min(facts.hold_ends_at().unwrap_or(Timestamp::MAX)), announced_at)
        }
        // A stale copy or URL keeps the announcement from starting, but `maxHold` will rotate even so.
        None => (facts.hold_ends_at()?, keyring.held_since?),
    };
    Some((after(rotation, -ROLL_AHEAD.min(policy.every / 10)), published_at))
}

fn retirement_holds(facts: Facts) -> impl Iterator<Item = Hold> {
    facts.keyring.retiring.iter().filter_map(move |old| {
        let pods = retirement::signers_of(old, facts);
        (!pods.is_empty()).then(|| Hold::ReadOnceSigner { kid: old.key.id.kid.clone(), pods })
    })
}
