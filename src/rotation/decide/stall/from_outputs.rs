//! The outputs when there is no sound keyring: each as it is, less the revoked keys.
//!
//! No set is given another's keys, since a ConfigMap can be edited or restored. The exception is a new copy,
//! which is made from the source set.

use std::collections::BTreeMap;

use super::emergency_signer;
use crate::rotation::decide::{
    Context, Desired, DesiredSet, DesiredSets, DesiredSigner, Marks, Memo,
};
use crate::rotation::decide::{Need, Output, Target, emergency, recovery};
use crate::rotation::{Key, KeyId, MAX_KEYS};

/// The key that signs, or is about to.
enum Signing<'a> {
    Kept(&'a KeyId),
    Given(Box<DesiredSigner>),
    None,
}

pub(super) fn desired(context: Context) -> Result<Desired, Need> {
    let snapshot = context.snapshot;
    let signing = signing(context)?;
    let mut sets = BTreeMap::new();
    for (namespace, set) in snapshot.sets.iter().filter(|(_, set)| set.is_ours) {
        let edit = edited(context, namespace, set, &signing)?;
        if edit.changes(context, set) && !edit.is_empty() {
            sets.insert(namespace.clone(), edit);
        }
    }
    if let Some(model) = model_set(context) {
        let is_lost = |at: &&String| snapshot.sets.get(*at).is_none_or(|set| set.keys.is_empty());
        let copy = edited(context, &snapshot.namespace, model, &signing)?;
        let lost = snapshot.placement.wanted.iter().filter(is_lost);
        sets.extend(lost.map(|namespace| (namespace.clone(), copy.clone())));
    }

    let active = signing.id().cloned();
    let signer = if let Signing::Given(signer) = signing { Some(*signer) } else { None };
    let emergency_key = signer.as_ref().filter(|it| is_emergency(it)).map(|it| it.key.clone());
    // The signer Secret is given no key that the source set lacks.
    if let (Some(signer), None) = (&signer, snapshot.source()) {
        let marks =
            Marks { emergency: [signer.key.id.thumbprint.clone()].into(), ..signer.marks.clone() };
        let source = DesiredSet::of(vec![signer.key.clone()], &signer.key.id, marks);
        sets.insert(snapshot.namespace.clone(), source);
    }
    let signer = signer.filter(|_| !snapshot.read_faults.contains_key(&Target::Signer));
    let is_maintained = |target: &Target| match target {
        Target::Set(namespace) => sets.contains_key(namespace),
        _ => signer.is_some(),
    };
    let memo = Memo::in_stall(context, None, active.as_ref(), is_maintained);
    let sets = DesiredSets::Only(sets);
    Ok(Desired { signer, sets, draft: None, stall: None, active, emergency_key, memo })
}

/// The source set, if new copies can be made from it.
pub(in crate::rotation::decide) fn model_set<'a>(context: Context<'a>) -> Option<&'a Output> {
    context.snapshot.source().filter(|source| source.is_ours && !source.keys.is_empty())
}

fn signing(context: Context<'_>) -> Result<Signing<'_>, Need> {
    let snapshot = context.snapshot;
    if let Some(key) = recovery::accepted_signing_key(context) {
        return Ok(Signing::Kept(key));
    }
    let would_be_empty =
        |set: &Output| !set.keys.is_empty() && set.keys.iter().all(|key| context.revokes(key));
    let mut own_sets = snapshot.sets.values().filter(|set| set.is_ours);
    let unused = context.carried.emergency_key.as_ref();
    if snapshot.signing_key().is_some_and(|key| context.revokes(key))
        || snapshot
            .own_outputs()
            .any(|(target, set)| target != Target::Signer && would_be_empty(set))
        || unused.is_some_and(|key| own_sets.any(|set| set.keys.contains(&key.id)))
    {
        return Ok(Signing::Given(emergency_signer(context, emergency::take(context)?).into()));
    }
    Ok(lost_signer(context).map(Box::new).map_or(Signing::None, Signing::Given))
}

/// A deleted signer Secret can be made again if an outdated keyring has the source set's Active key.
fn lost_signer(context: Context) -> Option<DesiredSigner> {
    let snapshot = context.snapshot;
    let is_lost = snapshot.signer.is_none() && snapshot.read_faults.is_empty();
    let (source, backup) = (model_set(context)?, snapshot.readable_keyring().filter(|_| is_lost)?);
    let key =
        recovery::Survivor::best(context).filter(|it| Some(it.id()) == source.single_key())?;
    let key = backup.keys().find(|own| own.id == *key.id())?.clone();
    let (stamp, revoked) = (source.marks.stamp.clone(), context.marks_in_stall());
    let retention = snapshot.signer_retention().covering(backup.active.retention);
    Some(DesiredSigner { key, retention, marks: Marks { stamp, revoked, ..Marks::default() } })
}

fn is_emergency(signer: &DesiredSigner) -> bool {
    signer.marks.stamp.as_ref().is_some_and(emergency::is_emergency)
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
        if signing.is_emergency(context) {
            marks.emergency.insert(key.id.thumbprint.clone());
        }
        keys.push(key);
    }
    let unchanged = set.single_key().filter(|key| kept.contains(key));
    let active = signing.id().or(unchanged).map(|key| key.kid.clone());
    Ok(DesiredSet { base: Some(namespace.to_owned()), kept, keys, active, marks })
}

impl DesiredSet {
    fn changes(&self, context: Context, set: &Output) -> bool {
        let single_key = set.single_key().map(|key| &key.kid);
        *self.kept != *set.keys
            || !self.keys.is_empty()
            || self.active.is_some() && self.active.as_ref() != single_key
            || self.marks != set.marks
            || set.issuer_files != context.snapshot.issuer_files
    }

    fn is_empty(&self) -> bool {
        self.kept.is_empty() && self.keys.is_empty()
    }
}

impl Signing<'_> {
    fn id(&self) -> Option<&KeyId> {
        match self {
            Self::Kept(id) => Some(id),
            Self::Given(signer) => Some(&signer.key.id),
            Self::None => None,
        }
    }

    fn key(&self, context: Context) -> Result<Key, Need> {
        match self {
            Self::Given(signer) => Ok(signer.key.clone()),
            Self::Kept(_) | Self::None => context.signer_key(),
        }
    }

    fn is_emergency(&self, context: Context) -> bool {
        match self {
            Self::Given(signer) => is_emergency(signer),
            Self::Kept(_) | Self::None => emergency::signing(context).is_some(),
        }
    }
}
