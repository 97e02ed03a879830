//! What should happen next to a keyring: the first of an ordered list of rules that finds something
//! to do.

mod backend;
mod evidence;
mod promotion;
mod retirement;
mod schedule;
mod step;
#[cfg(test)]
mod tests;
mod urls;

use jiff::Timestamp;

use super::keyring::{Amendment, KeyChange, Keyring};
use super::{KeyId, Order, Policy};
use evidence::Facts;
pub use evidence::{Evidence, ReadOncePod, SetEvidence};
pub use promotion::is_announced;
pub use step::{Awaiting, BackendNeeds, Hold, Plan, Schedule};

/// Revocation comes first, as it waits for nothing. Rules that lengthen a wait come before any that
/// ends one, so that what they saw is on record before an output is repaired.
const RULES: [fn(Facts) -> Option<Plan>; 19] = [
    revoked_key,
    revocation_unrecorded,
    new_request,
    retirement::retention_too_short,
    retirement::key_may_sign_again,
    promotion::announcement_broken,
    urls::list_changed,
    urls::announcement_broken,
    backend::order_unwanted,
    backend::placeholder_has_a_successor,
    promotion::next_key_unfit,
    promotion::next_key_everywhere,
    retirement::signers_have_moved_on,
    retirement::last_token_dead,
    promotion::rotation_due,
    promotion::hold_began_or_ended,
    backend::deletion_confirmed,
    backend::backend_forgotten,
    backend::key_wanted,
];

/// The next change to the keyring. Apply it and ask again, until the answer is to wait.
pub fn plan(policy: &Policy, keyring: &Keyring, evidence: &Evidence, now: Timestamp) -> Plan {
    let facts = Facts { policy, keyring, evidence, now };
    RULES.iter().find_map(|rule| rule(facts)).unwrap_or_else(|| Plan::Wait(schedule::of(facts)))
}

/// The key that a backend has made for the next change of keys.
pub fn made_key<'a>(
    policy: &'a Policy,
    keyring: &'a Keyring,
    evidence: &'a Evidence,
    now: Timestamp,
) -> Option<(&'a Order, &'a KeyId)> {
    Facts { policy, keyring, evidence, now }.made_keys().next()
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

/// Otherwise the record would go when the output that has it is next written.
fn revocation_unrecorded(Facts { keyring, evidence, .. }: Facts) -> Option<Plan> {
    let key = evidence.revoked.iter().find(|key| !keyring.has_revoked(&key.thumbprint))?;
    let record = Amendment::RecordRevocation(key.clone());
    keyring.has_room_for_a_revocation().then_some(Plan::Amend(record))
}

fn new_request(Facts { policy, keyring, .. }: Facts) -> Option<Plan> {
    let rotate = policy.rotate.clone().filter(|new| !keyring.handled_rotates.contains(&new.id));
    let refresh = policy.refresh.clone().filter(|id| !keyring.handled_refreshes.contains(id));
    rotate.map(Amendment::RecordRotate).or(refresh.map(Amendment::RecordRefresh)).map(Plan::Amend)
}
