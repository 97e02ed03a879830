//! What the status keeps for a stall, in which the keyring can record nothing. A new leader goes on from it.
//! A KeyMirror has no keyring, so it always keeps one.

use std::collections::BTreeSet;

use aws_lc_rs::digest::{self, SHA256};
use serde::{Deserialize, Serialize};

use super::{Context, Mirrored, Target, refresh, revocations};
use crate::keys::encoding::base64url;
use crate::rotation::keyring::{REQUESTS_REMEMBERED, Refresh, Refreshes, remember};
use crate::rotation::{FormerKey, KeyId, Keyring};

/// No promise rests on it. Without it, a stall refreshes the pods once more, and the history lacks some times.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Memo {
    #[serde(flatten)]
    pub(super) refreshes: Refreshes,
    /// A digest of the revocations that those refreshes have dealt with.
    revocations: String,
    /// The thumbprint of the Active key that they have dealt with.
    active: Option<String>,
    pub(super) handled_rotates: Vec<String>,
    pub(super) handled_refreshes: Vec<String>,
    /// What the status listed before the keyring was lost, for the history.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    last_keys: Vec<FormerKey>,
    /// Whether it may hold more than the keyring does.
    pub(super) is_from_stall: bool,
    /// The URLs that the status has checked for its revoked keys. One that is added may serve any of them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) checked_urls: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mirrored: Option<Mirrored>,
}

impl Memo {
    pub(super) fn of(keyring: &Keyring) -> Self {
        Self {
            refreshes: keyring.refreshes.clone(),
            revocations: digest_of(&revocations::marks_of(keyring)),
            active: Some(keyring.active.key.id.thumbprint.clone()),
            handled_rotates: keyring.handled_rotates.clone(),
            handled_refreshes: keyring.handled_refreshes.clone(),
            last_keys: Vec::new(),
            is_from_stall: false,
            checked_urls: Vec::new(),
            mirrored: None,
        }
    }

    /// Whether it holds nothing that a stall would miss, so that the status can leave it out.
    pub fn is_trivial(&self) -> bool {
        Self { active: None, is_from_stall: false, ..self.clone() } == Self::default()
    }

    /// The memo for a round of a stall. `keyring` is the stored one, if it is sound.
    pub(super) fn in_stall(
        context: Context,
        keyring: Option<&Keyring>,
        active: Option<&KeyId>,
        is_maintained: impl Fn(&Target) -> bool,
    ) -> Self {
        let mut memo = match (context.memo(), keyring) {
            (latest, Some(keyring)) if !latest.is_from_stall => Self::of(keyring),
            (latest, _) => latest.clone(),
        };
        memo.is_from_stall = true;
        memo.last_keys =
            keyring.map_or_else(|| context.last_listed_keys().to_vec(), |_| Vec::new());
        let revocations = digest_of(&context.marks_in_stall());
        if memo.revocations != revocations {
            memo.revocations = revocations;
            memo.refreshes.request_both();
        }
        // The status leaves a trivial memo out. Its missing Active key is then no change of key.
        let is_known = memo.active.is_some() || !memo.revocations.is_empty();
        if let Some(KeyId { thumbprint, .. }) = active
            && memo.active.replace(thumbprint.clone()).as_ref() != Some(thumbprint)
            && is_known
        {
            memo.refreshes.request_both();
        }
        memo.track_refreshes(context, active, is_maintained);
        memo
    }

    /// Records a new request to refresh, and starts a refresh that can start.
    pub(super) fn track_refreshes(
        &mut self,
        context: Context,
        active: Option<&KeyId>,
        is_maintained: impl Fn(&Target) -> bool,
    ) {
        let request = context.snapshot.spec.policy.refresh.clone();
        if let Some(id) = request.filter(|id| !self.handled_refreshes.contains(id)) {
            remember(&mut self.handled_refreshes, id, REQUESTS_REMEMBERED);
            self.refreshes.of_all = Some(Refresh::Requested);
        }
        refresh::track(context, &mut self.refreshes, active, is_maintained);
    }

    /// For a memo that has yet to be stored, when someone else has changed the status. Going on from it as it is
    /// would lose what another controller has seen.
    pub(super) fn catch_up_with(&mut self, stored: &Self) {
        self.refreshes.merge(&stored.refreshes, false);
        match (&mut self.mirrored, &stored.mirrored) {
            (Some(own), Some(stored)) => own.merge(stored),
            (Some(_), None) => self.refreshes.of_all = Some(Refresh::Requested),
            (None, _) => self.is_from_stall |= stored.is_from_stall,
        }
    }

    /// Gives a keyring what the stall before it has recorded.
    pub(super) fn hand_over(&self, keyring: &mut Keyring) {
        if self.is_from_stall {
            let own = Self::of(keyring);
            // A recovery, whose keyring has yet to be stored, always refreshes the pods.
            let is_complete = keyring.stamp.revision > 0
                && (&own.revocations, &own.active) == (&self.revocations, &self.active)
                && own
                    .handled_refreshes
                    .last()
                    .is_none_or(|id| self.handled_refreshes.contains(id));
            keyring.refreshes.merge(&self.refreshes, is_complete);
        }
    }
}

impl<'a> Context<'a> {
    /// A status without a keyring lists no keys, so its memo keeps them.
    pub(super) fn last_listed_keys(self) -> &'a [FormerKey] {
        let listed = &self.snapshot.spec.reported.keys;
        if listed.is_empty() { &self.memo().last_keys } else { listed }
    }

    /// This controller's latest, or else the one in the status.
    pub(super) fn memo(self) -> &'a Memo {
        self.carried.memo.as_deref().unwrap_or(&self.snapshot.spec.reported.memo)
    }
}

fn digest_of(names: &BTreeSet<String>) -> String {
    if names.is_empty() {
        return String::new();
    }
    let mut hash = digest::Context::new(&SHA256);
    for name in names {
        hash.update(&(name.len() as u64).to_le_bytes());
        hash.update(name.as_bytes());
    }
    base64url(&hash.finish().as_ref()[..12])
}
