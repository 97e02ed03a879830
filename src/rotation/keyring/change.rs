//! Every change that a keyring can undergo.

use std::mem::replace;

use jiff::Timestamp;

use super::{Active, FormerKey, Handle, Handover, Key, KeyId, Keyring, Next, Order};
use super::{Refresh, Requested, Retiring};
use crate::rotation::{MAX_KEYS, Retention, RotateRequest};

/// How many requests of each kind are remembered.
pub const REQUESTS_REMEMBERED: usize = 64;
/// How many revoked keys are remembered. A bound keeps a write from ever being too large to store.
const REVOCATIONS_REMEMBERED: usize = 1024;
const LINEAGES_REMEMBERED: usize = 64;

/// A change that needs no new key.
#[derive(Clone, Debug, PartialEq)]
pub enum Amendment {
    RecordRotate(RotateRequest),
    RecordRefresh(String),
    RaiseRetention(Retention),
    StartAnnouncement,
    /// A copy or a URL has lost the Next key, so its readers have not had it for `announce`.
    CancelAnnouncement,
    RecordUrls(Vec<String>),
    StartHold,
    EndHold,
    TrackHandover(KeyId, Handover),
    Retire(KeyId),
    RevokeRetiring(KeyId),
    /// Of a key that is not in the keyring.
    RecordRevocation(KeyId),
    PlaceOrder(Order),
    CancelOrder(Handle),
    EndDeletion(Handle),
    /// Without having seen that the key is gone.
    AbandonDeletion(Handle),
}

/// A change that needs a new key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyChange {
    Promote(Cause),
    /// The Next key is of a kind that is no longer wanted. It never signed, so it can go at once.
    DiscardNext,
    /// The same, or its backend has lost it, but the keyring may be a backup from before the key signed. So it
    /// retires.
    RetireNext,
    RevokeNext,
    RevokeActive,
    ReplaceNextPlaceholder,
    /// The new key signs at once, as nothing else can.
    ReplaceActivePlaceholder,
}

/// Why a key is promoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Schedule,
    Request,
    NewKind,
    /// Without waiting for the announcement or for a hold.
    Force,
    /// Without waiting any longer for a hold.
    MaxHold,
}

impl Keyring {
    pub fn amend(&mut self, amendment: Amendment, now: Timestamp) {
        match amendment {
            Amendment::RecordRotate(RotateRequest { id, force }) => {
                remember(&mut self.handled_rotates, id, REQUESTS_REMEMBERED);
                self.requested.get_or_insert(Requested { at: now, force }).force |= force;
                self.count_future_times_from(now);
            }
            Amendment::RecordRefresh(id) => {
                remember(&mut self.handled_refreshes, id, REQUESTS_REMEMBERED);
                self.refreshes.of_all = Some(Refresh::Requested);
                self.count_future_times_from(now);
            }
            Amendment::RaiseRetention(retention) => {
                let retiring = self.retiring.iter_mut().map(|old| &mut old.retention);
                retiring
                    .chain([&mut self.active.retention])
                    .for_each(|kept| *kept = kept.covering(retention));
            }
            Amendment::StartAnnouncement => self.next.announced_at = Some(now),
            Amendment::CancelAnnouncement => self.next.announced_at = None,
            Amendment::RecordUrls(urls) => {
                self.next
                    .announced_at
                    .take_if(|_| urls.iter().any(|it| !self.confirm_at.contains(it)));
                self.confirm_at = urls;
            }
            Amendment::StartHold => self.held_since = Some(now),
            Amendment::EndHold => self.held_since = None,
            Amendment::TrackHandover(id, handover) => {
                let tracked = self.retiring.iter_mut().filter(|old| old.key.id == id);
                tracked.for_each(|old| old.handover = handover);
            }
            Amendment::Retire(id) => self.remove_retiring(&id, |key| key.unpublished(now)),
            Amendment::RevokeRetiring(id) => {
                self.remove_retiring(&id, |key| key.revoked(now));
                self.revoke(id);
            }
            Amendment::RecordRevocation(id) => {
                self.history.record_revocation_of(&id, now);
                self.revoke(id);
            }
            Amendment::PlaceOrder(order) => self.orders.push(order),
            Amendment::CancelOrder(handle) => self.orders.retain(|it| it.handle != handle),
            Amendment::EndDeletion(handle) | Amendment::AbandonDeletion(handle) => {
                self.deletions.retain(|it| it.handle != handle)
            }
        }
    }

    /// `retention` is for a key that starts to sign now.
    pub fn change_keys(
        &mut self,
        change: KeyChange,
        fresh: Key,
        retention: Retention,
        now: Timestamp,
    ) {
        self.orders.retain(|order| fresh.home.handle() != Some(&order.handle));
        self.held_since = None;
        let fresh = Next { key: fresh, announced_at: None };
        match change {
            KeyChange::DiscardNext => {
                let used = replace(&mut self.next, fresh);
                self.history.record(FormerKey::from(&used.key).unpublished(now))
            }
            KeyChange::RetireNext => {
                let (used, retention) = (replace(&mut self.next, fresh), self.active.retention);
                self.start_retiring(None, used.key, retention);
            }
            KeyChange::RevokeNext => {
                let used = replace(&mut self.next, fresh);
                self.history.record(FormerKey::from(&used.key).revoked(now));
                self.revoke(used.key.id);
            }
            KeyChange::RevokeActive => {
                let used = replace(&mut self.next, fresh);
                let revoked = self.activate(used, retention, now);
                self.history.record(FormerKey::from(&revoked).revoked(now));
                self.revoke(revoked.key.id);
            }
            KeyChange::Promote(cause) => {
                let used = replace(&mut self.next, fresh);
                let old = self.activate(used, retention, now);
                self.start_retiring(Some(old.activated_at), old.key, old.retention);
                // Some verifiers lack the key that now signs, so the labelled pods are refreshed.
                if matches!(cause, Cause::Force | Cause::MaxHold) {
                    self.refreshes.of_all = Some(Refresh::Requested);
                }
            }
            KeyChange::ReplaceNextPlaceholder => self.next = fresh,
            KeyChange::ReplaceActivePlaceholder => {
                if !self.awaits_first_key() {
                    self.refreshes.request_both();
                }
                let Next { key, announced_at } = fresh;
                self.active = Active { key, activated_at: now, retention, announced_at };
            }
        }
    }

    /// Makes Active the emergency key that began to sign while this keyring could not be used.
    pub fn adopt(&mut self, key: Key, retention: Retention, now: Timestamp) {
        let has_room = self.keys().count() < MAX_KEYS;
        let old = self.activate(Next { key, announced_at: None }, retention, now);
        // The old key is usually revoked. If not, it may have signed, so it retires like any other.
        if has_room {
            self.start_retiring(Some(old.activated_at), old.key, old.retention);
        } else {
            self.history.record(FormerKey::from(&old).unpublished(now));
        }
        self.refreshes.of_all = Some(Refresh::Requested);
    }

    /// Records what has become of an emergency key, so that an output which still shows it is no alarm.
    pub fn note_emergency_key(&mut self, key: &KeyId) {
        let notes = if self.holds(key) {
            &mut self.former_lineages
        } else {
            &mut self.dropped_emergency_keys
        };
        if !notes.contains(&key.thumbprint) {
            remember(notes, key.thumbprint.clone(), LINEAGES_REMEMBERED);
        }
    }

    /// Whether one more revocation would push no other out.
    pub fn has_room_for_a_revocation(&self) -> bool {
        self.revoked.len() < REVOCATIONS_REMEMBERED
    }

    fn activate(&mut self, next: Next, retention: Retention, now: Timestamp) -> Active {
        let Next { key, announced_at } = next;
        self.requested = None;
        self.refreshes.of_single_key = Some(Refresh::Requested);
        replace(&mut self.active, Active { key, activated_at: now, retention, announced_at })
    }

    fn start_retiring(&mut self, activated_at: Option<Timestamp>, key: Key, retention: Retention) {
        self.retiring.push(Retiring { key, activated_at, retention, handover: Handover::Pending });
    }

    fn remove_retiring(&mut self, id: &KeyId, end: impl Fn(FormerKey) -> FormerKey) {
        for old in self.retiring.extract_if(.., |old| old.key.id == *id) {
            self.history.record(end(FormerKey::from(&old)));
        }
    }

    fn revoke(&mut self, id: KeyId) {
        // Whoever could sign with the revoked key could have signed with any other that its backend held.
        self.orders.clear();
        remember(&mut self.revoked, id, REVOCATIONS_REMEMBERED);
        self.refreshes.of_all = Some(Refresh::Requested);
    }
}

pub fn remember<T>(recent: &mut Vec<T>, item: T, limit: usize) {
    recent.push(item);
    recent.drain(..recent.len().saturating_sub(limit));
}
