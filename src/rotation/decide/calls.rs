//! Which calls to make to backends, and when. No pass waits for one: its reply starts another pass.

use jiff::{SignedDuration, Timestamp};

use super::{Context, Decision, Draft, Freshness, Need, Problem, Report, Target};
use crate::rotation::backend::Reply;
use crate::rotation::keyring::Deletion;
use crate::rotation::{Call, Handle, Key, Proof, after};

/// How often the Active and the Next key are checked when nothing else calls for it.
const RECHECK: SignedDuration = SignedDuration::from_mins(5);
const LONGEST_PAUSE: SignedDuration = SignedDuration::from_mins(1);
/// No key is created for an order that was read longer ago. It may have been cancelled, and its deletion ended.
const ORDER_LIFETIME: SignedDuration = SignedDuration::from_secs(30);
/// For one SigningKey.
const AT_ONCE: usize = 8;

const AT_ANY_TIME: Timestamp = Timestamp::MIN;
const NEVER: Timestamp = Timestamp::MAX;

/// `draft` must be the stored keyring, so that no key is created before its order is on record.
pub(super) fn due(context: Context, draft: &Draft) -> Option<Decision> {
    let Context { snapshot, carried, now, .. } = context;
    let is_read_recently = now.duration_since(snapshot.read_at).abs() <= ORDER_LIFETIME;
    let is_due = |(at, call): &(Timestamp, Call)| {
        *at <= now && (is_read_recently || !matches!(call, Call::Create(_)))
    };
    let room = AT_ONCE.saturating_sub(carried.calls.running.len());
    let calls = agenda(context, draft).filter(is_due).map(|(_, call)| call).take(room);
    Some(calls.collect::<Vec<_>>()).filter(|calls| !calls.is_empty()).map(Decision::Call)
}

pub(super) fn next_due_at(context: Context, draft: &Draft) -> Option<Timestamp> {
    // With no room, the end of a call starts the next pass.
    let has_room = context.carried.calls.running.len() < AT_ONCE;
    let first = agenda(context, draft).map(|(at, _)| at.max(context.now)).min();
    first.filter(|at| has_room && *at != NEVER)
}

/// The rest of a round for a keyring that has only ever had placeholders. A pod that started on those would
/// reject the first tokens, so nothing is published.
pub(super) fn before_first_key(context: Context, draft: &Draft) -> Result<Decision, Need> {
    if draft.awaiting_live_read.is_some() && !context.snapshot.is_live() {
        return Err(Need::Read(Freshness::Live));
    }
    let wait = || context.carried.awaits_writes_until(context.now, true).map(Decision::Wait);
    Ok(due(context, draft).or_else(wait).unwrap_or_else(|| {
        let problem = Problem::NoKeyYet(draft.schedule.backend.next_fault.clone());
        let wake_at = next_due_at(context, draft);
        Decision::Report(Report { wake_at, needs_retry: false, ..Report::failing(problem) }.into())
    }))
}

/// Each call that is not under way, with when it is due.
fn agenda<'a>(context: Context<'a>, draft: &'a Draft) -> impl Iterator<Item = (Timestamp, Call)> {
    let (keyring, needs) = (&draft.keyring, &draft.schedule.backend);
    let creations = needs.orders.iter().map(move |order| {
        (due_at(context, &order.handle, |_| AT_ANY_TIME), Call::Create(order.clone()))
    });
    let checks = [(&keyring.active.key, false), (&keyring.next.key, needs.proof_of_next)];
    let checks =
        checks.into_iter().filter_map(move |(key, is_awaited)| check(context, key, is_awaited));
    let deletions = keyring.deletions.iter();
    let deletions = deletions.filter(move |it| is_out_of_use(context, draft, it)).map(move |it| {
        let again_at = |(asked_at, proof): (Timestamp, &Proof)| match proof {
            // Only the keyring's record of it is outstanding.
            Proof::Deleted if asked_at >= it.is_final_from() => NEVER,
            Proof::Deleted => it.is_final_from(),
            Proof::Signs(_) => AT_ANY_TIME,
        };
        (due_at(context, &it.handle, again_at), Call::Delete(it.handle.clone()))
    });
    let all = creations.chain(checks).chain(deletions);
    all.filter(move |(_, call)| !context.carried.calls.running.contains_key(call.handle()))
}

fn check(context: Context, key: &Key, is_awaited: bool) -> Option<(Timestamp, Call)> {
    let handle = key.home.handle()?;
    let again_at = |(asked_at, proof): (Timestamp, &Proof)| {
        let is_news =
            context.snapshot.backends.changed_at.is_some_and(|at| is_since(context, at, asked_at));
        match proof {
            Proof::Signs(id) if *id == key.id && !is_awaited && !is_news => {
                after(asked_at, RECHECK)
            }
            _ => AT_ANY_TIME,
        }
    };
    Some((due_at(context, handle, again_at), Call::Check(handle.clone(), key.clone())))
}

/// `again_at` is for a call whose last reply was no fault, and is told when that was asked for.
fn due_at(
    context: Context,
    handle: &Handle,
    again_at: impl Fn((Timestamp, &Proof)) -> Timestamp,
) -> Timestamp {
    let Context { snapshot, carried, .. } = context;
    match carried.calls.replies.get(handle) {
        None => AT_ANY_TIME,
        Some(Reply { asked_at, result: Ok(proof) }) => again_at((*asked_at, proof)),
        Some(Reply { asked_at, .. })
            if snapshot.backends.changed_at.is_some_and(|at| is_since(context, at, *asked_at)) =>
        {
            AT_ANY_TIME
        }
        Some(Reply { asked_at, .. }) => {
            let failures = carried.calls.failures.get(handle).copied().unwrap_or_default();
            let pause = SignedDuration::from_secs(1 << failures.saturating_sub(1).min(6));
            after(*asked_at, pause.min(LONGEST_PAUSE))
        }
    }
}

/// A time in the future would make every call due again at once.
fn is_since(context: Context, time: Timestamp, start: Timestamp) -> bool {
    start < time && time <= context.now
}

/// A key leaves the keyring only once its last token is dead, which is after the last replica has stopped signing
/// with it. But a stall may have made it an emergency key meanwhile, so the outputs must be seen to have moved
/// on. A revoked key does not wait for that: its deletion stops a replica that has yet to hear of the revocation.
fn is_out_of_use(
    Context { snapshot, carried, .. }: Context,
    draft: &Draft,
    deletion: &Deletion,
) -> bool {
    let keyring = &draft.keyring;
    let lists_only_our_keys = |keys: &[_]| keys.iter().all(|key| keyring.holds(key));
    deletion.kid.as_ref().is_some_and(|kid| keyring.has_revoked(kid))
        || keyring.awaits_first_key()
        || snapshot.signing_key() == Some(&keyring.active.key.id)
            && snapshot.source().is_some_and(|source| lists_only_our_keys(&source.keys))
            && !carried.is_stuck(&Target::Signer)
}
