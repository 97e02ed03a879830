//! Applying the rules to a keyring in memory, until they have nothing more to change.

use std::collections::BTreeSet;

use super::origin::Origin;
use super::{Context, Event, KeyringContent, Need, Pod, Priority, Target};
use crate::rotation::keyring::KeyChange;
use crate::rotation::rules::{Evidence, Plan, ReadOncePod, Schedule, SetEvidence, plan};
use crate::rotation::{Key, Keyring, MAX_SET_BYTES};

/// By how much a new key's JWK may exceed those in the set: RSA-4096 with a certificate, after P-256.
const GROWTH_OF_A_KEY: usize = 2_304;
/// What a JWKS has besides its keys and the commas between them.
const JWKS_FRAME: usize = r#"{"keys":[]}"#.len();

/// The keyring as it should be stored.
#[derive(Debug)]
pub struct Draft {
    pub keyring: Keyring,
    pub damaged_bytes: DamagedBytes,
    /// What becomes true once it is stored.
    pub events: Vec<Event>,
    pub schedule: Schedule,
    /// Whether it differs from the one that was read.
    pub(super) is_changed: bool,
    /// The next step, if there is one that must wait for a live read.
    pub(super) awaiting_live_read: Option<Plan>,
}

/// What to store as `keyring.damaged`. Someone may yet get a key out of an unreadable keyring, so a
/// recovery keeps its bytes. They hold private keys, so they go when another key starts to sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DamagedBytes {
    None,
    /// The unreadable keyring that this one replaces.
    Replaced,
    /// Whatever is stored under that name now.
    Unchanged,
}

pub(super) fn advance(context: Context, origin: Origin) -> Result<Draft, Need> {
    let Context { snapshot, round, now, .. } = context;
    let Origin { mut keyring, mut events, mut new_keys } = origin;
    check_certificates(context, &keyring)?;
    let mut is_changed = !events.is_empty() || round.has_renewed_certificates;
    let (policy, mut evidence) = (snapshot.policy(), evidence(context, &keyring));
    let (schedule, awaiting_live_read) = loop {
        evidence.out_of_bytes = is_out_of_bytes(context, &keyring);
        let step = plan(&policy, &keyring, &evidence, now);
        if step.needs_live_evidence() && !snapshot.is_live() {
            break (Schedule::of(&policy, &keyring, &evidence, now), Some(step));
        }
        events.extend(Event::of(&step, &keyring));
        match step {
            Plan::Wait(schedule) => break (schedule, None),
            Plan::Amend(amendment) => keyring.amend(amendment, now),
            Plan::ChangeKeys(change) => {
                let fresh = new_keys.take(priority(change))?;
                events.push(Event::CreatedNext(fresh.clone()));
                keyring.change_keys(change, fresh, policy.retention, now);
            }
        }
        is_changed = true;
    };
    keyring.stamp.revision = keyring.stamp.revision.saturating_add(is_changed.into());
    let damaged_bytes = damaged_bytes(context, &keyring);
    Ok(Draft { keyring, damaged_bytes, events, schedule, is_changed, awaiting_live_read })
}

fn priority(change: KeyChange) -> Priority {
    match change {
        KeyChange::RevokeNext | KeyChange::RevokeActive => Priority::Urgent,
        KeyChange::Promote(_) | KeyChange::DiscardNext => Priority::Routine,
    }
}

fn check_certificates(context: Context, keyring: &Keyring) -> Result<(), Need> {
    let certificates = &context.carried.pass.certificates;
    let is_outdated =
        |key: &&Key| certificates.get(&key.id.thumbprint).is_some_and(|it| it.is_outdated);
    let outdated: Vec<_> = keyring.keys().filter(is_outdated).cloned().collect();
    if outdated.is_empty() || context.round.has_renewed_certificates {
        return Ok(());
    }
    Err(Need::Certificates(outdated))
}

fn evidence(Context { snapshot, carried, .. }: Context, keyring: &Keyring) -> Evidence {
    let verifiers = snapshot.pods_with_keys().filter(|pod| pod.verifies);
    let with_readers: BTreeSet<_> = verifiers.map(|pod| &pod.name.namespace).collect();
    let set = |namespace: &String| {
        // A copy that has lost Keywheel's label is not written to, but still has its readers.
        let found = snapshot.sets.get(namespace);
        let found =
            found.filter(|set| set.is_ours || keyring.keys().any(|it| set.keys.contains(&it.id)));
        SetEvidence {
            namespace: namespace.clone(),
            must_exist: *namespace == snapshot.namespace || with_readers.contains(namespace),
            keys: found.map(|set| set.keys.clone()),
            refused: carried.refusals.contains_key(&Target::Set(namespace.clone())),
        }
    };
    let read_once = |has_role: fn(&Pod) -> bool| {
        let pods = snapshot.pods_with_keys().filter(|pod| pod.reads_once && has_role(pod));
        let started = |pod: &Pod| {
            Some(ReadOncePod { name: pod.name.to_string(), started_at: pod.keys_read_at? })
        };
        pods.filter_map(started).collect()
    };
    Evidence {
        gathered_at: snapshot.read_at,
        signer: snapshot.signing_key().cloned(),
        signer_refused: carried.refusals.contains_key(&Target::Signer),
        sets: [&snapshot.namespace]
            .into_iter()
            .chain(&snapshot.placement.wanted)
            .map(set)
            .collect(),
        read_once_verifiers: read_once(|pod| pod.verifies),
        read_once_signers: read_once(|pod| pod.signs),
        out_of_bytes: false,
        input_fault: snapshot.input_fault.clone(),
    }
}

/// Whether one more key might take the JWKS past its limit. Without certificates in it, even the
/// largest set of the largest keys fits.
fn is_out_of_bytes(context: Context, keyring: &Keyring) -> bool {
    let certificates = &context.carried.pass.certificates;
    let sizes = || keyring.keys().filter_map(|key| certificates.get(&key.id.thumbprint)?.jwk_bytes);
    let Some(largest) = sizes().max() else { return false };
    let present = JWKS_FRAME + sizes().sum::<usize>() + sizes().count() - 1;
    present + JWKS_FRAME + largest + GROWTH_OF_A_KEY > MAX_SET_BYTES
}

fn damaged_bytes(Context { snapshot, .. }: Context, keyring: &Keyring) -> DamagedBytes {
    let has_moved_on = snapshot.signing_key().is_some_and(|key| *key != keyring.active.key.id);
    match snapshot.keyring.as_ref().map(|stored| &stored.content) {
        Some(KeyringContent::Unreadable(_)) => DamagedBytes::Replaced,
        Some(KeyringContent::Readable(old, _))
            if old.stamp.lineage == keyring.stamp.lineage && !has_moved_on =>
        {
            DamagedBytes::Unchanged
        }
        _ => DamagedBytes::None,
    }
}
