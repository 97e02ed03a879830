//! The rules for keys in a backend: a key is ordered before it is created, and proves that it signs before it is
//! announced or promoted.

use jiff::{SignedDuration, Timestamp};

use super::{Hold, Plan, evidence::Facts};
use crate::rotation::backend::Reply;
use crate::rotation::keyring::{Amendment, Deletion, KeyChange};
use crate::rotation::{BackendFault, FaultKind, Handle, Key, KeyId, Order, Proof, after};

/// An older test signature is no ground for a step.
const PROOF_LIFETIME: SignedDuration = SignedDuration::from_mins(1);
/// While a backend has this many keys left to delete, it is asked for no more.
const BACKLOG_LIMIT: usize = 256;

/// The two placeholders go together, so that verifiers see one change.
pub fn placeholder_has_a_successor(facts: Facts) -> Option<Plan> {
    let change = match facts.placeholders() {
        count if count == 0 || !facts.has_new_keys(count) => return None,
        _ if facts.keyring.active.key.is_placeholder() => KeyChange::ReplaceActivePlaceholder,
        _ => KeyChange::ReplaceNextPlaceholder,
    };
    Some(Plan::ChangeKeys(change))
}

pub fn order_unwanted(facts: Facts) -> Option<Plan> {
    let is_wanted = |it: &Order| it.kind == facts.policy.kind && facts.would_order(&it.handle);
    let order = facts.keyring.orders.iter().find(|order| !is_wanted(order))?;
    Some(Plan::Amend(Amendment::CancelOrder(order.handle.clone())))
}

/// A key is ordered only when it is needed. A spare would be no safer than the keys that it is to replace.
pub fn key_wanted(facts: Facts) -> Option<Plan> {
    let Facts { policy, keyring, evidence, .. } = facts;
    let backend = policy.backend.as_ref().filter(|_| evidence.backend.fault.is_none())?;
    if keyring.orders.len() >= facts.keys_wanted() || facts.has_too_many_deletions() {
        return None;
    }
    let (nonce, id_suffix) = (&evidence.nonce, &evidence.backend.id_suffix);
    let handle = |n: u32| Handle { backend: backend.clone(), id: format!("{nonce}{n}{id_suffix}") };
    let handle = (0..).map(handle).find(|new| keyring.handles().all(|known| known != new))?;
    Some(Plan::Amend(Amendment::PlaceOrder(Order { handle, kind: policy.kind })))
}

pub fn deletion_confirmed(Facts { keyring, evidence, .. }: Facts) -> Option<Plan> {
    let is_confirmed = |deletion: &&Deletion| {
        let reply = evidence.replies.get(&deletion.handle);
        reply.is_some_and(|it| {
            it.result == Ok(Proof::Deleted) && it.asked_at >= deletion.is_final_from()
        })
    };
    let deletion = keyring.deletions.iter().find(is_confirmed)?;
    Some(Plan::Amend(Amendment::EndDeletion(deletion.handle.clone())))
}

/// The request stays on the SigningKey, so it must do nothing to a backend that is in use again.
pub fn backend_forgotten(facts: Facts) -> Option<Plan> {
    let Facts { policy, keyring, .. } = facts;
    let backend = policy.forgotten_backend.as_ref()?;
    let is_in_use = |handle: &Handle| match policy.backend.as_ref() == Some(backend) {
        true => facts.would_order(handle),
        false => keyring.has_key_in(backend),
    };
    let mut handles = keyring.deletions.iter().map(|deletion| &deletion.handle);
    let failing = handles
        .find(|it| it.backend == *backend && !is_in_use(it) && facts.fault_at(it).is_some())?;
    Some(Plan::Amend(Amendment::AbandonDeletion(failing.clone())))
}

impl<'a> Facts<'a> {
    /// The orders whose keys exist, and have just been seen to sign.
    pub fn made_keys(self) -> impl Iterator<Item = (&'a Order, &'a KeyId)> {
        let made = move |order: &'a Order| Some((order, self.signed_since(&order.handle, None)?));
        self.keyring.orders.iter().filter_map(made)
    }

    /// Keys for Secrets can be made at any time.
    pub fn has_new_keys(self, count: usize) -> bool {
        self.policy.backend.is_none() || self.made_keys().count() >= count
    }

    /// How many new keys the steps that are due would take.
    pub fn keys_wanted(self) -> usize {
        let is_due = self.replacement_of_next().is_some() || self.promotion().is_some();
        self.placeholders().max(is_due.into())
    }

    pub fn next_is_proven(self, since: Option<Timestamp>) -> bool {
        let next = &self.keyring.next.key;
        let signed = next.home.handle().and_then(|handle| self.signed_since(handle, since));
        next.home.is_secret() || signed == Some(&next.id)
    }

    pub fn fault_of(self, key: &Key) -> Option<&'a BackendFault> {
        self.fault_at(key.home.handle()?)
    }

    /// It is replaced only on request. The backend may yet be restored, or the wrong one may have answered.
    pub fn next_is_lost(self) -> bool {
        self.fault_of(&self.keyring.next.key).is_some_and(|it| it.kind == FaultKind::KeyLost)
    }

    /// Why a key that is wanted has not been made.
    pub fn fault_in_making(self) -> Option<&'a BackendFault> {
        if self.has_new_keys(self.keys_wanted()) {
            return None;
        }
        let of_orders = self.keyring.orders.iter().map(|order| &order.handle);
        let of_deletions = self.deletions_in_backend().filter(|_| self.has_too_many_deletions());
        let mut handles = of_orders.chain(of_deletions);
        self.evidence.backend.fault.as_ref().or_else(|| handles.find_map(|it| self.fault_at(it)))
    }

    /// The signer Secret is about to lose its private key, which these pods sign with. Only force overrides it.
    pub fn hold_by_signers(self) -> Option<Hold> {
        let (active, next) = (&self.keyring.active.key, &self.keyring.next.key);
        let pods = &self.evidence.private_key_readers;
        (active.home.is_secret() && !next.home.is_secret() && !pods.is_empty())
            .then(|| Hold::PrivateKeyMounted { pods: pods.clone() })
    }

    /// Whether a new key would go where this one is. The backend may have been set up anew under its old name.
    fn would_order(self, Handle { backend, id }: &Handle) -> bool {
        self.policy.backend.as_ref() == Some(backend)
            && id.ends_with(&self.evidence.backend.id_suffix)
    }

    fn placeholders(self) -> usize {
        let keys = [&self.keyring.active.key, &self.keyring.next.key];
        keys.into_iter().filter(|key| key.is_placeholder()).count()
    }

    /// A SigningKey that cannot sign gets its keys even so.
    fn has_too_many_deletions(self) -> bool {
        self.deletions_in_backend().count() >= BACKLOG_LIMIT
            && !self.keyring.active.key.is_placeholder()
    }

    fn deletions_in_backend(self) -> impl Iterator<Item = &'a Handle> {
        let handles = self.keyring.deletions.iter().map(|deletion| &deletion.handle);
        handles.filter(move |handle| self.would_order(handle))
    }

    fn signed_since(self, handle: &Handle, since: Option<Timestamp>) -> Option<&'a KeyId> {
        let oldest = since.max(Some(after(self.now, -PROOF_LIFETIME)));
        match self.evidence.replies.get(handle)? {
            Reply { asked_at, result: Ok(Proof::Signs(key)) } if Some(*asked_at) >= oldest => {
                Some(key)
            }
            _ => None,
        }
    }

    fn fault_at(self, handle: &Handle) -> Option<&'a BackendFault> {
        self.evidence.replies.get(handle)?.result.as_ref().err()
    }
}
