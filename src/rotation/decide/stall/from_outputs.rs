//! The outputs when there is no sound keyring: each as it is, less the revoked keys.
//!
//! No set is given another's keys, since a ConfigMap can be edited or restored. The exception is a new copy,
//! which is made from the source set.

use std::collections::BTreeMap;

use super::signing::{Signing, published_in_backup};
use crate::rotation::MAX_KEYS;
use crate::rotation::decide::{Context, Desired, DesiredSet, DesiredSets, DesiredSigner};
use crate::rotation::decide::{Marks, Memo, Need, Output, Target};

pub(super) fn desired(context: Context) -> Result<Desired, Need> {
    let (snapshot, signing) = (context.snapshot, Signing::of(context)?);
    let sets = sets(context, &signing)?;
    let (active, is_emergency_key) = (signing.id().cloned(), signing.is_emergency_key(context));
    let signer = if let Signing::Given(signer) = signing { Some(*signer) } else { None };
    let emergency_key = signer.as_ref().filter(|_| is_emergency_key).map(|it| it.key.clone());
    let signer = signer.filter(|_| !snapshot.read_faults.contains_key(&Target::Signer));
    let is_maintained = |target: &Target| match target {
        Target::Set(namespace) => sets.contains_key(namespace),
        _ => signer.is_some(),
    };
    let memo = Memo::in_stall(context, None, active.as_ref(), is_maintained);
    let (sets, revoked) = (DesiredSets::Only(sets), context.marks_in_stall());
    Ok(Desired { signer, sets, revoked, draft: None, stall: None, active, emergency_key, memo })
}

/// Those that must be written, by namespace.
fn sets(context: Context, signing: &Signing) -> Result<BTreeMap<String, DesiredSet>, Need> {
    let (snapshot, mut sets) = (context.snapshot, BTreeMap::new());
    for (namespace, set) in snapshot.sets.iter().filter(|(_, set)| set.is_ours) {
        let edit = edited(context, namespace, set, signing)?;
        // The server keeps the last good keys of a damaged source set, which are more than this would give it.
        let is_better_left = *namespace == snapshot.namespace
            && set.keys.is_empty()
            && !context.holds_revoked_key(set);
        if edit.changes(context, set) && !edit.is_empty() && !is_better_left {
            sets.insert(namespace.clone(), edit);
        }
    }
    if let Some(model) = model_set(context) {
        let has_no_good_key = |set: &Output| set.keys.iter().all(|key| context.revokes(key));
        let is_lost = |at: &&String| snapshot.sets.get(*at).is_none_or(|set| has_no_good_key(set));
        let copy = edited(context, &snapshot.namespace, model, signing)?;
        for namespace in snapshot.placement.wanted.iter().filter(is_lost) {
            let mut copy = copy.clone();
            // The readers of the copy that this replaces have been without the source set's keys.
            copy.marks.is_announcement_broken |= snapshot.sets.contains_key(namespace);
            sets.insert(namespace.clone(), copy);
        }
    } else if let Signing::Given(signer) = signing {
        sets.insert(snapshot.namespace.clone(), new_source_set(context, signer));
    }
    Ok(sets)
}

/// The signer Secret is given no key that the source set lacks, so one must be made. It replaces the last good
/// set of each server, and so gets every key with live tokens that an outdated keyring still has.
fn new_source_set(
    context: Context,
    DesiredSigner { key, marks, .. }: &DesiredSigner,
) -> DesiredSet {
    let others = published_in_backup(context).filter(|other| other.id != key.id);
    let keys = others.take(MAX_KEYS - 1).chain([key]).cloned().collect();
    let marks = Marks { emergency: [key.id.thumbprint.clone()].into(), ..marks.clone() };
    DesiredSet::of(keys, &key.id, marks)
}

/// The source set, if new copies can be made from it.
pub(in crate::rotation::decide) fn model_set<'a>(context: Context<'a>) -> Option<&'a Output> {
    context.snapshot.source().filter(|source| source.is_ours && !source.keys.is_empty())
}

/// Keeps the set's stamp, so that its keyring can still be restored, and records the revocations.
fn edited(
    context: Context,
    namespace: &str,
    set: &Output,
    signing: &Signing,
) -> Result<DesiredSet, Need> {
    let mut kept: Vec<_> = set.keys.iter().filter(|key| !context.revokes(key)).cloned().collect();
    let mut marks = set.marks.clone();
    marks.revoked.extend(context.marks_in_stall());
    marks.emergency.retain(|marked| kept.iter().any(|key| key.thumbprint == *marked));
    let mut keys = Vec::new();
    if signing.id().is_some_and(|key| !kept.contains(key)) {
        // The last is the Next key or an unused emergency key, and has no tokens.
        kept.truncate(MAX_KEYS - 1);
        let key = signing.key(context)?;
        if signing.is_emergency_key(context) {
            marks.emergency.insert(key.id.thumbprint.clone());
        }
        keys.push(key);
    }
    let unchanged = set.single_key().filter(|key| kept.contains(key));
    // A signer Secret that cannot be read cannot be given a key, so its old one may go on signing.
    let active = match context.snapshot.read_faults.contains_key(&Target::Signer) {
        true => unchanged.or(signing.id()),
        false => signing.id().or(unchanged),
    };
    let active = active.map(|key| key.kid.clone());
    Ok(DesiredSet {
        base: Some(namespace.to_owned()),
        kept,
        keys,
        active,
        marks,
        copy_revision: None,
    })
}

impl DesiredSet {
    fn changes(&self, context: Context, set: &Output) -> bool {
        let single_key = set.single_key().map(|key| &key.kid);
        *self.kept != *set.keys
            || !self.keys.is_empty()
            || self.active.is_some() && self.active.as_ref() != single_key
            || self.marks != set.marks
            || context.holds_revoked_key(set)
            || set.issuer_files != context.snapshot.issuer_files
    }

    fn is_empty(&self) -> bool {
        self.kept.is_empty() && self.keys.is_empty()
    }
}
