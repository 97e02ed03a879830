//! Every change that a keyring can undergo.

use std::mem::replace;

use jiff::Timestamp;

use super::{Active, Handover, Key, KeyId, Keyring, Next, Refresh, Requested, Retiring};
use crate::rotation::{Retention, RotateRequest};

/// How many requests of each kind are remembered.
const REQUESTS_REMEMBERED: usize = 64;
/// How many revoked keys are remembered. A bound keeps a write from ever being too large to store.
const REVOCATIONS_REMEMBERED: usize = 1024;

/// A change that needs no new key.
#[derive(Clone, Debug, PartialEq)]
pub enum Amendment {
    RecordRotate(RotateRequest),
    RecordRefresh(String),
    StartRefresh,
    RaiseRetention(Retention),
    StartAnnouncement,
    /// A copy has lost the Next key, so its readers have not had it for `announce`.
    CancelAnnouncement,
    StartHold,
    EndHold,
    TrackHandover(KeyId, Handover),
    Retire(KeyId),
    RevokeRetiring(KeyId),
}

/// A change that uses up the Next key, and so needs a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyChange {
    Promote(Cause),
    /// The Next key is of a kind that is no longer wanted. It never signed, so it can go at once.
    DiscardNext,
    RevokeNext,
    RevokeActive,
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
            }
            Amendment::RecordRefresh(id) => {
                remember(&mut self.handled_refreshes, id, REQUESTS_REMEMBERED);
                self.refresh = Some(Refresh::Requested);
            }
            Amendment::StartRefresh => self.refresh = Some(Refresh::Started { at: now }),
            Amendment::RaiseRetention(retention) => {
                let retiring = self.retiring.iter_mut().map(|old| &mut old.retention);
                retiring
                    .chain([&mut self.active.retention])
                    .for_each(|kept| *kept = kept.covering(retention));
            }
            Amendment::StartAnnouncement => self.next.announced_at = Some(now),
            Amendment::CancelAnnouncement => self.next.announced_at = None,
            Amendment::StartHold => self.held_since = Some(now),
            Amendment::EndHold => self.held_since = None,
            Amendment::TrackHandover(id, handover) => {
                let tracked = self.retiring.iter_mut().filter(|old| old.key.id == id);
                tracked.for_each(|old| old.handover = handover);
            }
            Amendment::Retire(id) => self.retiring.retain(|old| old.key.id != id),
            Amendment::RevokeRetiring(id) => {
                self.retiring.retain(|old| old.key.id != id);
                self.revoke(id);
            }
        }
    }

    /// `fresh` becomes the Next key. `retention` is for a key that starts to sign now.
    pub fn change_keys(
        &mut self,
        change: KeyChange,
        fresh: Key,
        retention: Retention,
        now: Timestamp,
    ) {
        let used = replace(&mut self.next, Next { key: fresh, announced_at: None }).key;
        self.held_since = None;
        match change {
            KeyChange::DiscardNext => {}
            KeyChange::RevokeNext => self.revoke(used.id),
            KeyChange::RevokeActive => {
                let revoked = self.activate(used, retention, now);
                self.revoke(revoked.key.id);
            }
            KeyChange::Promote(cause) => {
                let Active { key, activated_at, retention } = self.activate(used, retention, now);
                self.retiring.push(Retiring {
                    key,
                    activated_at,
                    retention,
                    handover: Handover::Pending,
                });
                // Some verifiers lack the key that now signs, so the labelled pods are refreshed.
                if matches!(cause, Cause::Force | Cause::MaxHold) {
                    self.refresh = Some(Refresh::Requested);
                }
            }
        }
    }

    fn activate(&mut self, key: Key, retention: Retention, now: Timestamp) -> Active {
        self.requested = None;
        replace(&mut self.active, Active { key, activated_at: now, retention })
    }

    pub(super) fn revoke(&mut self, id: KeyId) {
        remember(&mut self.revoked, id, REVOCATIONS_REMEMBERED);
        self.refresh = Some(Refresh::Requested);
    }
}

fn remember<T>(recent: &mut Vec<T>, item: T, limit: usize) {
    recent.push(item);
    recent.drain(..recent.len().saturating_sub(limit));
}
