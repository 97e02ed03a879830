//! The keys that have left a keyring, for auditors. The rules read only their ids.

use itertools::Itertools as _;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Active, Key, KeyId, Retiring};
use crate::keys::Algorithm;

/// How many revoked keys are kept, and how many others. So no number of rotations pushes a revocation out.
pub const FORMER_KEYS_KEPT: usize = 32;

/// Oldest first. After a recovery it also has the earlier times of keys that the keyring still holds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct History(Vec<FormerKey>);

/// A field is `None` if that never happened, or if the keyring that knew of it was lost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct FormerKey {
    pub kid: String,
    pub algorithm: Option<Algorithm>,
    pub created_at: Option<Timestamp>,
    pub activated_at: Option<Timestamp>,
    pub replaced_at: Option<Timestamp>,
    pub unpublished_at: Option<Timestamp>,
    pub revoked: Option<Revocation>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Revocation {
    pub at: Option<Timestamp>,
    pub by: Option<String>,
    pub reason: Option<String>,
}

/// What the person who revoked some keys said about it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RevocationNote {
    pub kids: Vec<String>,
    #[serde(flatten)]
    pub revocation: Revocation,
}

impl History {
    pub fn keys(&self) -> &[FormerKey] {
        &self.0
    }

    pub fn find(&self, kid: &str) -> Option<&FormerKey> {
        self.0.iter().find(|key| key.kid == kid)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn record(&mut self, key: FormerKey) {
        let earlier = self.0.iter().position(|it| it.kid == key.kid).map(|at| self.0.remove(at));
        let mut key = key.completed_by(earlier.unwrap_or_default());
        // A key that has signed stops, at the latest, when it leaves.
        key.replaced_at = key.replaced_at.or(key.activated_at.and(key.unpublished_at));
        self.0.push(key);
        self.trim();
    }

    /// For a revocation that only the outputs recorded. They record more than are kept here, and a bare name must not
    /// push out a full account.
    pub(super) fn record_revocation_of(&mut self, KeyId { kid, .. }: &KeyId, now: Timestamp) {
        let has_room = self.0.iter().filter(|it| it.revoked.is_some()).count() < FORMER_KEYS_KEPT;
        let key = self.find(kid).cloned().or_else(|| has_room.then(|| FormerKey::named(kid)));
        if let Some(key) = key.filter(|key| key.revoked.is_none()) {
            let unpublished_at = key.unpublished_at.or(Some(now));
            self.record(FormerKey { unpublished_at, ..key.revoked(now) });
        }
    }

    /// Takes from another record what this one has lost to a restore.
    pub fn merge(&mut self, other: &[FormerKey]) {
        let is_news = |theirs: &&FormerKey| {
            let own = self.find(&theirs.kid);
            own.is_none_or(|own| own.revoked.is_none() && theirs.revoked.is_some())
        };
        let news: Vec<_> = other.iter().filter(is_news).unique_by(|key| &key.kid).collect();
        if news.is_empty() {
            return;
        }
        let own = self.0.iter().filter(|own| news.iter().all(|it| it.kid != own.kid));
        let mut merged = Self(news.iter().copied().chain(own).cloned().collect());
        merged.0.sort_by_key(FormerKey::last_known_time);
        merged.trim();
        // A record that is behind has keys that this one has dropped for their age. That is no change.
        if news.iter().any(|it| merged.0.contains(it)) {
            *self = merged;
        }
    }

    /// Says who revoked this key and why, unless that is known. A note cannot postdate the revocation.
    pub fn explain(&mut self, key: &KeyId, notes: &[RevocationNote], now: Timestamp) {
        let note = notes.iter().rfind(|note| note.kids.iter().any(|kid| key.is_named(kid)));
        let former = self.0.iter_mut().find(|it| it.kid == key.kid);
        let unexplained = former.and_then(|it| it.revoked.as_mut());
        let unexplained = unexplained.filter(|it| it.by.is_none() && it.reason.is_none());
        if let (Some(RevocationNote { revocation, .. }), Some(recorded)) = (note, unexplained) {
            let at = [revocation.at.map(|at| at.min(now)), recorded.at].into_iter().flatten().min();
            *recorded = Revocation { at, ..revocation.clone() };
        }
    }

    /// The oldest go first. But a revoked key that is known only by its kid goes before the other revoked keys, since
    /// a tenant may have forged it.
    fn trim(&mut self) {
        self.drop_excess(true, |key| key.created_at.is_none());
        self.drop_excess(true, |_| true);
        self.drop_excess(false, |_| true);
    }

    fn drop_excess(&mut self, is_revoked: bool, may_go: fn(&FormerKey) -> bool) {
        let is_alike = |key: &FormerKey| key.revoked.is_some() == is_revoked;
        let mut excess = FORMER_KEYS_KEPT..self.0.iter().filter(|key| is_alike(key)).count();
        self.0.retain(|key| !is_alike(key) || !may_go(key) || excess.next().is_none());
    }
}

impl FormerKey {
    pub(super) fn named(kid: &str) -> Self {
        Self { kid: kid.to_owned(), ..Self::default() }
    }

    pub(super) fn unpublished(self, now: Timestamp) -> Self {
        Self { unpublished_at: Some(now), ..self }
    }

    pub(super) fn revoked(self, now: Timestamp) -> Self {
        let revoked = Some(Revocation { at: Some(now), ..Revocation::default() });
        Self { revoked, ..self.unpublished(now) }
    }

    /// A restore can bring a key back, to sign and leave again. A revoked key is never published again.
    fn completed_by(self, earlier: Self) -> Self {
        let (first, last) = (&earlier, if earlier.revoked.is_some() { &earlier } else { &self });
        Self {
            kid: self.kid.clone(),
            algorithm: first.algorithm.or(self.algorithm),
            created_at: first.created_at.or(self.created_at),
            activated_at: first.activated_at.or(self.activated_at),
            replaced_at: last.replaced_at.or(self.replaced_at).or(first.replaced_at),
            unpublished_at: last.unpublished_at.or(self.unpublished_at).or(first.unpublished_at),
            revoked: first.revoked.clone().or(self.revoked.clone()),
        }
    }

    fn last_known_time(&self) -> Option<Timestamp> {
        let revoked_at = self.revoked.as_ref().and_then(|it| it.at);
        self.unpublished_at.or(revoked_at).or(self.activated_at).or(self.created_at)
    }
}

impl From<&Key> for FormerKey {
    fn from(key: &Key) -> Self {
        let (algorithm, created_at) = (Some(key.kind.algorithm), Some(key.created_at));
        Self { algorithm, created_at, ..Self::named(&key.id.kid) }
    }
}

impl From<&Active> for FormerKey {
    fn from(active: &Active) -> Self {
        let activated_at = Some(active.activated_at).filter(|_| !active.key.is_placeholder());
        Self { activated_at, ..Self::from(&active.key) }
    }
}

impl From<&Retiring> for FormerKey {
    fn from(old: &Retiring) -> Self {
        Self {
            activated_at: old.activated_at,
            replaced_at: old.stopped_signing_at(),
            ..Self::from(&old.key)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: usize) -> Timestamp {
        Timestamp::from_second(second as i64).unwrap()
    }

    fn retired(second: usize) -> FormerKey {
        FormerKey::named(&format!("k{second}")).unpublished(at(second))
    }

    fn history(keys: impl IntoIterator<Item = FormerKey>) -> History {
        let mut history = History::default();
        keys.into_iter().for_each(|key| history.record(key));
        history
    }

    #[test]
    fn rotations_push_out_older_rotations_and_no_revocation() {
        let leaked = FormerKey::named("leaked").revoked(at(0));
        let kept = history([leaked.clone()].into_iter().chain((1..=100).map(retired)));
        assert_eq!(kept.0, [leaked].into_iter().chain((69..=100).map(retired)).collect::<Vec<_>>());
    }

    #[test]
    fn a_bare_name_pushes_out_no_revocation() {
        let full = history((0..40).map(|second| retired(second).revoked(at(second))));
        let mut later = full.clone();
        later.record_revocation_of(&KeyId::named("k0"), at(99));
        assert_eq!((later.0.len(), &later), (FORMER_KEYS_KEPT, &full));
    }

    #[test]
    fn merging_brings_back_what_a_restore_lost_and_nothing_that_was_dropped_for_its_age() {
        let (old, new) = (history((0..40).map(retired)), history((0..50).map(retired)));
        for (mut own, other) in
            [(old.clone(), &new), (new.clone(), &old), (History::default(), &new)]
        {
            own.merge(other.keys());
            assert_eq!(own, new);
        }
    }

    #[test]
    fn a_key_that_a_restore_brought_back_keeps_its_first_revocation() {
        let note = |by: &str, second| {
            let revocation = Revocation { at: Some(at(second)), by: Some(by.into()), reason: None };
            [RevocationNote { kids: vec!["k".into()], revocation }]
        };
        let mut history = history([FormerKey::named("k").revoked(at(10))]);
        history.explain(&KeyId::named("k"), &note("first", 99), at(10));
        history.record(FormerKey::named("k").revoked(at(20)));
        history.explain(&KeyId::named("k"), &note("second", 5), at(20));

        let [first] = note("first", 10);
        let expected = FormerKey { revoked: Some(first.revocation), ..FormerKey::named("k") };
        assert_eq!(history.0, [expected.unpublished(at(10))]);
    }
}
