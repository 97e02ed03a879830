//! What the outputs should hold while there is no keyring to derive them from: all that they hold
//! now, less each revoked key.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::desired::Basis;
use super::new_keys::NewKeys;
use super::{Context, Desired, DesiredSet, DesiredSets, DesiredSigner, Freshness, Marks, Need};
use super::{Output, Priority, Problem, Refusal, Snapshot, Target};
use crate::rotation::{Key, Keyring, Policy, Stamp};

/// Marks a signer Secret whose key is in no keyring. A stored keyring's revisions start at 1.
pub const EMERGENCY_REVISION: u64 = 0;

/// A keyring that may not be written is only a failure, unless a revocation is waiting for it.
pub fn blocks_a_revocation(refusal: &Refusal, snapshot: &Snapshot) -> bool {
    let policy = snapshot.policy();
    let mut keys = snapshot.readable_keyring().into_iter().flat_map(Keyring::keys);
    matches!(refusal, Refusal::Denied(_)) && keys.any(|key| policy.revokes(&key.id))
}

/// `problem` is what has stopped the rotation. `refused` is what the signer Secret has just refused to
/// take, which is then not tried again.
pub(super) fn desired(
    context: Context,
    problem: Problem,
    refused: Option<&DesiredSigner>,
) -> Result<Arc<Desired>, Need> {
    let snapshot = context.snapshot;
    // The sets are edited one by one, and a cache that is behind could leave one out.
    if !snapshot.is_live() {
        return Err(Need::Read(Freshness::Live));
    }
    let policy = policy(snapshot, &problem);
    let has_only_revoked =
        |set: &Output| !set.keys.is_empty() && set.keys.iter().all(|key| policy.revokes(key));
    let would_be_empty = snapshot.own_sets().any(|(_, set)| has_only_revoked(set));
    let needs_successor = snapshot.signing_key().map_or(would_be_empty, |key| policy.revokes(key));

    let signer =
        (needs_successor && refused.is_none()).then(|| successor(context, &problem, &policy));
    let signer = signer.transpose()?;
    let signing = match (&signer, refused) {
        (Some(successor), _) => Some(&successor.key.id),
        // Nothing can sign with this key, but it keeps a set from being empty.
        (None, Some(successor)) => would_be_empty.then_some(&successor.key.id),
        (None, None) => snapshot.signing_key(),
    };
    let stamp = snapshot.own_signer().and_then(|signer| signer.output.marks.stamp.as_ref());
    let is_new = signer.is_some() || stamp.is_some_and(|it| it.revision == EMERGENCY_REVISION);
    let is_behind = |set: &Output| {
        set.keys.iter().any(|key| policy.revokes(key))
            || signing.is_some_and(|key| is_new && !set.keys.contains(key))
    };

    let mut edits = BTreeMap::new();
    for (namespace, set) in snapshot.own_sets().filter(|(_, set)| is_behind(set)) {
        let signing = match signer.as_ref().or(refused) {
            _ if signing.is_none() => None,
            Some(successor) => Some(successor.key.clone()),
            None => Some(context.signer_key()?),
        };
        edits.insert(namespace.clone(), edited(set, &policy, signing));
    }
    let (sets, basis) = (DesiredSets::Only(edits), Basis::Stall(problem));
    Ok(Arc::new(Desired { signer, sets, basis }))
}

/// The policy with every revocation that is still on record: in the copies too, and in an outdated keyring.
fn policy(snapshot: &Snapshot, problem: &Problem) -> Policy {
    let mut policy = snapshot.spec.policy.clone();
    policy.revoked.extend(snapshot.own_outputs().flat_map(|it| &it.marks.revoked).cloned());
    if matches!(problem, Problem::KeyringLost { .. }) {
        let remembered = snapshot.readable_keyring().into_iter().flat_map(|it| &it.revoked);
        policy.revoked.extend(remembered.map(|key| key.thumbprint.clone()));
    }
    policy
}

/// The signer Secret with another key: the announced Next key if the keyring is only unwritable, and
/// otherwise a new emergency key.
fn successor(context: Context, problem: &Problem, policy: &Policy) -> Result<DesiredSigner, Need> {
    let snapshot = context.snapshot;
    let is_unwritable = matches!(problem, Problem::Refused(Target::Keyring, _));
    let keyring = snapshot.readable_keyring().filter(|_| is_unwritable);
    let (key, stamp) = match keyring.filter(|keyring| !policy.revokes(&keyring.next.key.id)) {
        Some(keyring) => (keyring.next.key.clone(), keyring.stamp.clone()),
        None => (
            NewKeys::of(context).take(Priority::Urgent)?,
            Stamp { lineage: snapshot.nonce.clone(), revision: EMERGENCY_REVISION },
        ),
    };
    let recorded = snapshot.home_outputs().flat_map(|output| &output.marks.revoked);
    let replaced = snapshot.signing_key().map(|key| &key.thumbprint);
    let marks = Marks { stamp: Some(stamp), revoked: recorded.chain(replaced).cloned().collect() };
    Ok(DesiredSigner { key, retention: snapshot.signer_retention(), marks })
}

/// Keeps the set's stamp, so that its keyring can still be restored, and records what is taken out.
fn edited(set: &Output, policy: &Policy, signing: Option<Key>) -> DesiredSet {
    let (revoked, kept): (Vec<_>, Vec<_>) =
        set.keys.iter().cloned().partition(|it| policy.revokes(it));
    let mut marks = set.marks.clone();
    marks.revoked.extend(revoked.into_iter().map(|key| key.thumbprint));
    let active = signing.as_ref().map(|key| key.id.kid.clone());
    DesiredSet { kept, keys: signing.into_iter().collect(), active, marks }
}
