//! The rules that keep a key published until its last token is dead.

use super::Plan;
use super::evidence::{Facts, started_before};
use crate::rotation::keyring::{Amendment, Handover, Retiring};
use crate::rotation::{Retention, after};

/// Retention only grows. It grows for Retiring keys too, since nobody knows when the spec
/// changed: a lagging signer may have held one of them at the time.
pub fn retention_too_short(Facts { policy, keyring, evidence, .. }: Facts) -> Option<Plan> {
    // The signer Secret states more than the keyring if it was given its key in a stall.
    let is_active = evidence.signer.as_ref() == Some(&keyring.active.key.id);
    let stated = if is_active { evidence.stated_retention } else { Retention::default() };
    let wanted = policy.retention.covering(stated);
    let mut retentions =
        keyring.retiring.iter().map(|old| old.retention).chain([keyring.active.retention]);
    let too_short = retentions.any(|kept| kept.covering(wanted) != kept);
    too_short.then_some(Plan::Amend(Amendment::RaiseRetention(wanted)))
}

pub fn key_may_sign_again(facts: Facts) -> Option<Plan> {
    track(facts, |old| {
        let replaced_at = old.handover.replaced_at()?;
        let back_in_the_signer = facts.evidence.signer.as_ref() == Some(&old.key.id);
        // A pod keeps its old files when the Secret goes before the kubelet has synced it.
        let successor_vanished = facts.evidence.signer.is_none()
            && facts.now < after(replaced_at, old.retention.mount_delay);
        if back_in_the_signer || successor_vanished {
            return Some(Handover::Pending);
        }
        (!signers_of(old, facts).is_empty()).then_some(Handover::Replaced { replaced_at })
    })
}

pub fn signers_have_moved_on(facts: Facts) -> Option<Plan> {
    track(facts, |old| match old.handover {
        Handover::Pending => {
            let replaced = facts.evidence.signer.as_ref() == Some(&facts.keyring.active.key.id);
            replaced.then_some(Handover::Replaced { replaced_at: facts.now })
        }
        Handover::Replaced { replaced_at } => signers_of(old, facts)
            .is_empty()
            .then_some(Handover::Released { replaced_at, released_at: facts.now }),
        Handover::Released { .. } => None,
    })
}

/// Goes by when the spec was read, and not by the present time. A controller that was paused since
/// then may have missed a longer token lifetime.
pub fn last_token_dead(Facts { keyring, evidence, now, .. }: Facts) -> Option<Plan> {
    // The clock may have been set back since.
    let now = evidence.gathered_at.min(now);
    let dead = keyring.retiring.iter().find(|old| old.retires_at().is_some_and(|at| at <= now))?;
    Some(Plan::Amend(Amendment::Retire(dead.key.id.clone())))
}

/// The pods that read the signer Secret once, before this key was replaced in it.
pub fn signers_of(old: &Retiring, facts: Facts) -> Vec<String> {
    let older = |replaced_at| started_before(&facts.evidence.read_once_signers, replaced_at);
    old.handover.replaced_at().map(older).unwrap_or_default()
}

/// Moves the first key for which `stage` names a handover that is not the recorded one.
fn track(facts: Facts, stage: impl Fn(&Retiring) -> Option<Handover>) -> Option<Plan> {
    facts.keyring.retiring.iter().find_map(|old| {
        let handover = stage(old).filter(|handover| *handover != old.handover)?;
        Some(Plan::Amend(Amendment::TrackHandover(old.key.id.clone(), handover)))
    })
}
