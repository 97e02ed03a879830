//! Which outputs are not as desired, and what can be done about each.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Action, Context, Desired, DesiredSets, Fingerprint, Fingerprints, Marks, Output};
use super::{Refusal, Snapshot, Target, stall};

/// An error is the reason not to try.
pub type Differences = BTreeMap<Target, Result<Action, Refusal>>;

pub(super) fn of(context: Context, desired: &Desired, fingerprints: &Fingerprints) -> Differences {
    let snapshot = context.snapshot;
    let mut differing = Vec::new();
    let mut compare = |target: Target, fingerprint: Option<Fingerprint>, marks: &Marks| {
        if !is_current(context, &target, fingerprint, marks) {
            differing.push(target);
        }
    };
    if let Some(signer) = &desired.signer {
        compare(Target::Signer, fingerprints.signer, &signer.marks);
    }
    match &desired.sets {
        DesiredSets::Everywhere(set) => {
            compare(snapshot.source_target(), fingerprints.source, &set.marks);
            for namespace in &snapshot.placement.wanted {
                compare(Target::Set(namespace.clone()), fingerprints.copy, &set.marks);
            }
        }
        DesiredSets::Only(edits) => {
            let taken = snapshot.sets.iter().filter(|(_, set)| !set.is_ours).map(|(at, _)| at);
            let namespaces = edits.keys().chain(taken);
            differing
                .extend(namespaces.filter(|at| snapshot.is_served(at)).cloned().map(Target::Set));
        }
    }
    let can_make_copies = desired.sets.are_whole() || stall::model_set(context).is_some();
    let put = |target: Target| {
        let can_be_made = desired.sets.are_whole() || can_make_copies && snapshot.is_copy(&target);
        let action = put(snapshot, &target, can_be_made);
        (target, action)
    };
    let unwanted =
        snapshot.sets.iter().filter(|(at, copy)| copy.is_ours && !snapshot.is_served(at));
    let withdraw = |(at, copy): (&String, &Arc<Output>)| {
        Some((Target::Set(at.clone()), withdraw(context, at, copy, can_make_copies)?))
    };
    let record = desired.signer.is_none() && signer_lacks_a_record(snapshot, desired);
    let record = record.then_some((Target::Signer, Ok(Action::Record)));
    let all = differing.into_iter().map(put).chain(record).chain(unwanted.filter_map(withdraw));
    all.map(|(target, action)| match action {
        Ok(Action::Put | Action::Recreate) if has_newer_keys(context, &target) => {
            (target, Err(Refusal::Contested))
        }
        _ => (target, action),
    })
    .collect()
}

/// Another controller may have had a later answer from a mirror's source, which only this copy shows.
fn has_newer_keys(Context { snapshot, round, now, .. }: Context, target: &Target) -> bool {
    let copy = snapshot.found(target).filter(|_| snapshot.is_copy(target));
    let found = round.mirrored.as_ref().zip(copy);
    found.is_some_and(|(chosen, set)| chosen.is_overtaken_by(set, now))
}

pub(super) fn signer_lacks_a_record(snapshot: &Snapshot, desired: &Desired) -> bool {
    let signer = snapshot.found(&Target::Signer).filter(|signer| signer.is_ours);
    signer.is_some_and(|signer| !desired.revoked.is_subset(&signer.marks.revoked))
}

/// Whether the output needs no write. A SigningKey's is not written only to raise its revision.
pub(super) fn is_current(
    Context { snapshot, round, now, .. }: Context,
    target: &Target,
    fingerprint: Option<Fingerprint>,
    marks: &Marks,
) -> bool {
    let Some(found) = snapshot.found(target) else { return false };
    let revision = |marks: &Marks| marks.stamp.as_ref().map(|stamp| stamp.revision);
    let has_right_revision = match &round.mirrored {
        Some(chosen) => chosen.accepts_revision_of(found, snapshot.is_copy(target), now),
        None => revision(&found.marks).is_some_and(|own| Some(own) <= revision(marks)),
    };
    found.is_ours && Some(found.fingerprint) == fingerprint && has_right_revision
}

/// `can_be_made` if a new controller would know what to create in its place.
fn put(snapshot: &Snapshot, target: &Target, can_be_made: bool) -> Result<Action, Refusal> {
    match (snapshot.found(target), target) {
        (Some(found), _) if !found.is_ours => Err(Refusal::NameTaken),
        (Some(found), Target::Set(namespace)) if found.is_immutable => {
            let is_closed = snapshot.placement.terminating.contains(namespace);
            let can_be_recreated = can_be_made && !found.has_finalizers && !is_closed;
            can_be_recreated.then_some(Action::Recreate).ok_or(Refusal::Immutable)
        }
        // The controller has no permission to delete a Secret.
        (Some(found), _) if found.is_immutable => Err(Refusal::Immutable),
        _ => Ok(Action::Put),
    }
}

/// A copy that is no longer wanted is deleted. If it cannot go, it must still lose a revoked key.
fn withdraw(
    context: Context,
    namespace: &String,
    copy: &Output,
    can_make_copies: bool,
) -> Option<Result<Action, Refusal>> {
    let Context { snapshot, carried, .. } = context;
    // Such a copy may be all that shows that there were keys, or that one was revoked.
    let is_witness = !can_make_copies && snapshot.placement.consenting.contains(namespace);
    let must_stay = copy.is_terminating || is_witness;
    let was_refused = carried.refused_deletions.contains(namespace);
    match (context.holds_revoked_key(copy), copy.is_immutable) {
        (true, true) if must_stay => Some(Err(Refusal::Immutable)),
        (true, false) if must_stay || was_refused => Some(Ok(Action::Put)),
        _ => (!must_stay).then_some(Ok(Action::Delete)),
    }
}
