//! The rules that keep a key from signing until it has been announced.

use jiff::{SignedDuration, Timestamp};

use super::evidence::{Facts, started_before};
use super::urls::UrlState;
use super::{Hold, Plan, SetEvidence};
use crate::rotation::keyring::{Amendment, Cause, KeyChange};
use crate::rotation::{MAX_KEYS, after};

/// Whether a key, which every copy has held since `announced_at`, may sign by now.
pub fn is_announced(
    announced_at: Option<Timestamp>,
    announce: SignedDuration,
    now: Timestamp,
) -> bool {
    announcement_ends(announced_at, announce).is_some_and(|end| end <= now)
}

fn announcement_ends(
    announced_at: Option<Timestamp>,
    announce: SignedDuration,
) -> Option<Timestamp> {
    Some(after(announced_at?, announce))
}

pub fn announcement_broken(facts: Facts) -> Option<Plan> {
    let next = &facts.keyring.next;
    let broken = facts.evidence.sets.iter().any(|set| set.lacks(&next.key.id));
    (broken && next.announced_at.is_some()).then_some(Plan::Amend(Amendment::CancelAnnouncement))
}

pub fn next_key_unfit(facts: Facts) -> Option<Plan> {
    facts.replacement_of_next().filter(|_| facts.has_new_keys(1)).map(Plan::ChangeKeys)
}

pub fn next_key_everywhere(facts: Facts) -> Option<Plan> {
    (facts.next_is_everywhere() && facts.next_is_proven(None))
        .then_some(Plan::Amend(Amendment::StartAnnouncement))
}

pub fn rotation_due(facts: Facts) -> Option<Plan> {
    let cause = facts.promotion().filter(|_| facts.has_new_keys(1))?;
    Some(Plan::ChangeKeys(KeyChange::Promote(cause)))
}

pub fn hold_began_or_ended(facts: Facts) -> Option<Plan> {
    let held = !facts.soft_holds().is_empty();
    match facts.keyring.held_since {
        None if held => Some(Plan::Amend(Amendment::StartHold)),
        // A new controller has yet to learn which copies and URLs are behind, and must not restart `maxHold`.
        Some(_) if facts.is_publishing() || facts.has_unknown_url() => None,
        // Nor must a URL that comes back, since it may fail again before each announcement has ended.
        Some(_) if facts.awaits_announcement_at_urls() => None,
        Some(_) if !held => Some(Plan::Amend(Amendment::EndHold)),
        _ => None,
    }
}

impl Facts<'_> {
    /// For a Next key that should never sign.
    pub fn replacement_of_next(self) -> Option<KeyChange> {
        let Facts { policy, keyring, evidence, .. } = self;
        let can_make_a_key =
            !policy.suspend && evidence.input_fault.is_none() && !evidence.out_of_bytes;
        let retire = (keyring.keys().count() < MAX_KEYS).then_some(KeyChange::RetireNext);
        match &keyring.next.key {
            next if next.is_placeholder() || !can_make_a_key => None,
            next if policy.would_make(next) => {
                retire.filter(|_| self.next_is_lost() && keyring.requested.is_some())
            }
            _ if evidence.next_is_unused => Some(KeyChange::DiscardNext),
            _ => retire,
        }
    }

    /// Why the Next key should sign now, if it should.
    pub fn promotion(self) -> Option<Cause> {
        let (due_at, cause) = self.promotion_if_proven()?;
        self.next_is_proven(Some(due_at)).then_some(cause)
    }

    /// Whether a step waits only for a test signature by the Next key.
    pub fn awaits_proof_of_next(self) -> bool {
        let due_at = self.promotion_if_proven().map(|(due_at, _)| due_at);
        (due_at.is_some() || self.next_is_everywhere()) && !self.next_is_proven(due_at)
    }

    /// With since when it has been due.
    fn promotion_if_proven(self) -> Option<(Timestamp, Cause)> {
        let (wanted_at, cause) = self.rotation_wanted()?;
        if wanted_at > self.now || self.is_publishing() || self.hard_hold().is_some() {
            return None;
        }
        let hold_has_ended = self.hold_ends_at().is_some_and(|at| at <= self.now);
        let is_ready = self.next_is_announced() && self.all_urls_serve_next();
        let has_no_signers = self.hold_by_signers().is_none();
        let cause = if is_ready && self.soft_holds().is_empty() && has_no_signers {
            cause
        } else if self.keyring.requested.is_some_and(|request| request.force) {
            Cause::Force
        } else if hold_has_ended && !self.soft_holds().is_empty() && has_no_signers {
            Cause::MaxHold
        } else {
            return None;
        };
        let announced_until = self.announced_until().filter(|at| *at <= self.now);
        Some((announced_until.map_or(wanted_at, |at| at.max(wanted_at)), cause))
    }

    /// Whether its announcement has yet to begin, and could.
    fn next_is_everywhere(self) -> bool {
        self.keyring.next.announced_at.is_none()
            && self.sets_awaiting_next().next().is_none()
            && self.all_urls_serve_next()
    }

    /// From when a rotation is wanted, and why. `None` while suspended.
    pub fn rotation_wanted(self) -> Option<(Timestamp, Cause)> {
        let (active, next) = (&self.keyring.active, &self.keyring.next);
        let reasons = [
            Some((after(active.activated_at, self.policy.every), Cause::Schedule)),
            self.keyring.requested.map(|request| (request.at, Cause::Request)),
            (!self.policy.would_make(&active.key) && !active.key.is_placeholder())
                .then_some((next.key.created_at, Cause::NewKind)),
        ];
        reasons.into_iter().flatten().min_by_key(|(at, _)| *at).filter(|_| !self.policy.suspend)
    }

    pub fn rotation_is_wanted(self) -> bool {
        self.rotation_wanted().is_some_and(|(at, _)| at <= self.now)
    }

    /// When the Next key will have been in every copy for `announce`.
    pub fn announced_until(self) -> Option<Timestamp> {
        announcement_ends(self.keyring.next.announced_at, self.policy.announce)
    }

    fn next_is_announced(self) -> bool {
        // A controller that was paused while it read knows too little of a later announcement.
        let announced_at =
            self.keyring.next.announced_at.filter(|at| *at <= self.evidence.gathered_at);
        is_announced(announced_at, self.policy.announce, self.now)
    }

    fn awaits_announcement_at_urls(self) -> bool {
        !self.policy.confirm_at.is_empty() && self.rotation_is_wanted() && !self.next_is_announced()
    }

    /// When `maxHold` ends the present hold. The healthy copies get their `announce` even so.
    pub fn hold_ends_at(self) -> Option<Timestamp> {
        let given_up = after(self.keyring.held_since?, self.policy.max_hold?);
        Some(given_up.max(after(self.keyring.next.key.created_at, self.policy.announce)))
    }

    /// Whether an output is behind for no known reason, so that it should be written first.
    pub fn is_publishing(self) -> bool {
        self.evidence.signer.as_ref() != Some(&self.keyring.active.key.id)
            || self.sets_awaiting_next().any(|set| !set.refused)
    }

    /// What stops even a forced rotation.
    pub fn hard_hold(self) -> Option<Hold> {
        if let Some(fault) = &self.evidence.input_fault {
            return Some(Hold::InputMissing(fault.clone()));
        }
        if self.sets_awaiting_next().any(|set| set.is_source && set.refused) {
            return Some(Hold::StaleSource);
        }
        let full = self.keyring.keys().count() >= MAX_KEYS || self.evidence.out_of_bytes;
        self.evidence.signer_hold.clone().or(full.then_some(Hold::SetFull))
    }

    /// The verifiers that a wanted rotation would lock out. Force and `maxHold` override them.
    pub fn soft_holds(self) -> Vec<Hold> {
        if !self.rotation_is_wanted() {
            return Vec::new();
        }
        let stale = self.sets_awaiting_next().filter(|set| set.refused && !set.is_source);
        let namespaces: Vec<_> = stale.map(|set| set.namespace.clone()).collect();
        let pods = match self.keyring.next.announced_at {
            Some(announced_at) if self.next_is_announced() => {
                started_before(&self.evidence.read_once_verifiers, announced_at)
            }
            _ => Vec::new(),
        };
        let urls: Vec<_> = self.urls_in(UrlState::Behind).cloned().collect();
        let holds = [
            (!namespaces.is_empty()).then_some(Hold::StaleCopy { namespaces }),
            (!urls.is_empty()).then_some(Hold::Unconfirmed { urls }),
            (!pods.is_empty()).then_some(Hold::ReadOnceVerifier { pods }),
        ];
        holds.into_iter().flatten().collect()
    }

    fn sets_awaiting_next(&self) -> impl Iterator<Item = &SetEvidence> {
        self.evidence.sets.iter().filter(|set| set.awaits(&self.keyring.next.key.id))
    }
}
