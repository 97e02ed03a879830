//! What should happen next to a keyring: the first of an ordered list of rules that finds something
//! to do.

mod evidence;
mod promotion;
mod retirement;
mod schedule;
mod step;
#[cfg(test)]
mod tests;

use jiff::Timestamp;

use super::Policy;
use super::keyring::{Amendment, KeyChange, Keyring, Refresh};
use evidence::Facts;
pub use evidence::{Evidence, ReadOncePod, SetEvidence};
pub use promotion::is_announced;
pub use step::{Awaiting, Hold, Plan, Schedule};

/// Revocation comes first, as it waits for nothing. Rules that lengthen a wait come before any that
/// ends one, so that what they saw is on record before an output is repaired.
const RULES: [fn(Facts) -> Option<Plan>; 12] = [
    revoked_key,
    new_request,
    retirement::retention_too_short,
    retirement::key_may_sign_again,
    promotion::announcement_broken,
    promotion::next_key_of_wrong_kind,
    promotion::next_key_everywhere,
    refresh_can_start,
    retirement::signers_have_moved_on,
    retirement::last_token_dead,
    promotion::rotation_due,
    promotion::hold_began_or_ended,
];

/// The next change to the keyring. Apply it and ask again, until the answer is to wait.
pub fn plan(policy: &Policy, keyring: &Keyring, evidence: &Evidence, now: Timestamp) -> Plan {
    let facts = Facts { policy, keyring, evidence, now };
    RULES.iter().find_map(|rule| rule(facts)).unwrap_or_else(|| Plan::Wait(schedule::of(facts)))
}

impl Schedule {
    /// How things stand, even if there is a step left to take.
    pub fn of(policy: &Policy, keyring: &Keyring, evidence: &Evidence, now: Timestamp) -> Self {
        schedule::of(Facts { policy, keyring, evidence, now })
    }
}

fn revoked_key(Facts { policy, keyring, .. }: Facts) -> Option<Plan> {
    // The Next key goes first, so that revoking the Active key never promotes a revoked one.
    if policy.revokes(&keyring.next.key.id) {
        return Some(Plan::ChangeKeys(KeyChange::RevokeNext));
    }
    if policy.revokes(&keyring.active.key.id) {
        return Some(Plan::ChangeKeys(KeyChange::RevokeActive));
    }
    let revoked = keyring.retiring.iter().find(|old| policy.revokes(&old.key.id))?;
    Some(Plan::Amend(Amendment::RevokeRetiring(revoked.key.id.clone())))
}

fn new_request(Facts { policy, keyring, .. }: Facts) -> Option<Plan> {
    let rotate = policy.rotate.clone().filter(|new| !keyring.handled_rotates.contains(&new.id));
    let refresh = policy.refresh.clone().filter(|id| !keyring.handled_refreshes.contains(id));
    rotate.map(Amendment::RecordRotate).or(refresh.map(Amendment::RecordRefresh)).map(Plan::Amend)
}

fn refresh_can_start(Facts { keyring, evidence, .. }: Facts) -> Option<Plan> {
    keyring.refresh.filter(|refresh| *refresh == Refresh::Requested)?;
    let is_current = |keys: &[_]| keys.iter().eq(keyring.keys().map(|key| &key.id));
    let is_done =
        |set: &SetEvidence| set.refused || set.keys.as_deref().map_or(!set.must_exist, is_current);
    let sets_done = evidence.sets.iter().all(is_done);
    let signer_done =
        evidence.signer_refused || evidence.signer.as_ref() == Some(&keyring.active.key.id);
    (sets_done && signer_done).then_some(Plan::Amend(Amendment::StartRefresh))
}
