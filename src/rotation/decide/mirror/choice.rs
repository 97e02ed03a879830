//! Which keys a mirror publishes: those of its source's latest answer, or else the last good ones.
//!
//! Neither may be older than keys that have been published since, or a removed key would come back. So each
//! set's revision says when its keys arrived, and only a request that began later can replace them. That
//! also holds for keys that are taken from a record, which therefore says when their request began.

use std::sync::Arc;

use jiff::Timestamp;

use super::Upstream;
use crate::rotation::decide::{Context, Memo, Output, Snapshot};
use crate::rotation::{KeyId, is_in_future};

#[derive(Debug)]
pub struct Chosen {
    pub keys: Arc<[KeyId]>,
    pub content: String,
    pub revision: u64,
    /// When the request began that gave the revision.
    pub asked_at: u64,
    /// The namespace of the set that they are taken from, unless they are an answer's.
    pub base: Option<String>,
    /// Keys with another revision that is later than this may be newer.
    current_at: u64,
    /// When they were last received from the source.
    received_at: u64,
}

/// Keys that have been published, by a set or as the status says.
struct Record {
    keys: Vec<KeyId>,
    content: String,
    revision: u64,
    asked_at: u64,
}

impl Chosen {
    /// Whether the set has each of the keys, with its algorithm and its issuer.
    pub fn is_in(&self, set: &Output) -> bool {
        self.keys.iter().all(|key| set.keys.contains(key)) && set.content == self.content
    }

    /// Whether it is one of the mirror's sets, also if someone has since taken Keywheel's marks off it.
    pub fn is_published_by(&self, set: &Output) -> bool {
        set.was_written_by_us() || set.keys.iter().any(|key| self.keys.contains(key))
    }

    /// Whether it is one of those, and may hold another key.
    pub fn is_exceeded_by(&self, set: &Output) -> bool {
        self.is_published_by(set)
            && (set.is_oversized || set.held_keys().any(|key| !self.keys.contains(key)))
    }

    /// The revision for the copies that are written now, if it is not the source set's.
    ///
    /// A copy may hold a key that neither the source set nor the status ever got. Once that key is removed, the copy
    /// needs a revision that is later than the answer that had the key, or that answer would bring the key back. The
    /// source set keeps its revision. Otherwise a tenant could restart everyone's pods by forging a copy.
    pub fn copy_revision(&self, snapshot: &Snapshot, now: Timestamp) -> Option<u64> {
        let has_later_copy =
            snapshot.trusted_sets().any(|it| revision_of(it) > Some(self.revision));
        Some(self.received_at)
            .filter(|at| has_later_copy && *at > self.revision && is_believed(*at, now))
    }

    /// For a set with these keys. The source set's revision must be the one in the status. A copy may keep a later one.
    pub fn accepts_revision_of(&self, set: &Output, is_copy: bool, now: Timestamp) -> bool {
        revision_of(set).is_some_and(|it| {
            it == self.revision || is_copy && it > self.revision && is_believed(it, now)
        })
    }

    /// Whether the set says that it has newer keys. A copy's tenant can forge that, so it keeps an answer
    /// from that copy alone.
    pub fn is_overtaken_by(&self, set: &Output, now: Timestamp) -> bool {
        record_of(set).is_some_and(|it| {
            let is_later = it.revision > self.current_at && it.revision != self.revision;
            is_later && is_believed(it.revision, now) && !it.has(&self.keys, &self.content)
        })
    }
}

impl Record {
    fn has(&self, keys: &[KeyId], content: &str) -> bool {
        self.keys == keys && self.content == content
    }
}

/// A revision that a wrong clock has left in the future would outrank every answer until then.
fn is_believed(revision: u64, now: Timestamp) -> bool {
    let at = i64::try_from(revision).ok().map(Timestamp::from_millisecond);
    matches!(at, Some(Ok(at)) if !is_in_future(at, now))
}

pub fn choose(context: Context, upstream: &Upstream) -> Option<Chosen> {
    let source = context.snapshot.source().and_then(record_of);
    let status = record_in(&context.snapshot.spec.reported.memo);
    // The source set is the later, unless its write was refused. On a tie, it may have been edited.
    let records =
        source.into_iter().chain(status).filter(|it| is_believed(it.revision, context.now));
    let latest = records.max_by_key(|it| it.revision);
    let mut chosen =
        of_answer(upstream, latest.as_ref()).or_else(|| last_good(context, latest.as_ref()))?;

    // What this controller has yet to store outranks nothing, as it may have been chosen from a stale cache.
    // But its keys keep their revision, or each poll would refresh the pods again.
    let is_unstored = |own: &Record| {
        own.has(&chosen.keys, &chosen.content)
            && own.revision < chosen.revision
            && latest.as_ref().is_none_or(|it| it.revision < own.revision)
    };
    if let Some(own) = record_in(context.memo()).filter(is_unstored) {
        (chosen.revision, chosen.asked_at) = (own.revision, own.asked_at);
    }
    Some(chosen)
}

fn of_answer(upstream: &Upstream, latest: Option<&Record>) -> Option<Chosen> {
    let (asked_at, keys) = upstream.keys.as_ref().filter(|(_, keys)| !keys.is_empty())?;
    let [asked_at, answered_at] = [*asked_at, upstream.answered_at.max(*asked_at)]
        .map(|at| u64::try_from(at.as_millisecond()).unwrap_or(0));
    let (revision, first_asked_at) = match latest {
        Some(latest) if latest.has(keys, &upstream.content) => (latest.revision, latest.asked_at),
        // A set with this very answer's revision, and other keys, has been edited.
        Some(latest) if latest.revision > asked_at && latest.revision != answered_at => {
            return None;
        }
        Some(latest) => (answered_at.max(latest.revision + 1), asked_at),
        None => (answered_at, asked_at),
    };
    let (keys, content) = (keys.clone(), upstream.content.clone());
    Some(Chosen {
        keys,
        content,
        revision,
        asked_at: first_asked_at,
        base: None,
        current_at: asked_at,
        received_at: answered_at,
    })
}

/// The source set's, unless something shows that it has been edited or has missed a change. A tenant may have
/// edited a copy, so one stands in only if it is just as the latest record says.
fn last_good(Context { snapshot, now, .. }: Context, latest: Option<&Record>) -> Option<Chosen> {
    let from = |namespace: &String| {
        let set = snapshot.sets.get(namespace).filter(|set| set.is_ours)?;
        let Record { keys, content, revision, asked_at } = record_of(set)?;
        let is_vouched_for = match latest {
            Some(latest) if latest.has(&keys, &content) => true,
            _ => *namespace == snapshot.namespace && latest.is_none_or(|it| it.revision < revision),
        };
        let own = (*namespace == snapshot.namespace).then_some((revision, asked_at));
        let (revision, asked_at) = own.max(latest.map(|it| (it.revision, it.asked_at)))?;
        let is_usable = is_vouched_for && !keys.is_empty();
        is_usable.then(|| Chosen {
            keys: keys.into(),
            content,
            revision,
            asked_at,
            base: Some(namespace.clone()),
            current_at: asked_at,
            received_at: revision,
        })
    };
    let chosen =
        from(&snapshot.namespace).or_else(|| snapshot.placement.wanted.iter().find_map(from));
    chosen.filter(|chosen| !snapshot.trusted_sets().any(|it| chosen.is_overtaken_by(it, now)))
}

fn record_in(memo: &Memo) -> Option<Record> {
    let mirrored = memo.mirrored.as_ref()?;
    Some(Record {
        keys: mirrored.ids().cloned().collect(),
        content: mirrored.content.clone(),
        revision: mirrored.revision,
        asked_at: mirrored.asked_at,
    })
}

fn revision_of(set: &Output) -> Option<u64> {
    Some(set.marks.stamp.as_ref().filter(|_| set.is_mirrored())?.revision)
}

fn record_of(set: &Output) -> Option<Record> {
    let revision = revision_of(set)?;
    Some(Record {
        keys: set.keys.to_vec(),
        content: set.content.clone(),
        revision,
        asked_at: set.marks.asked_at.map_or(revision, |at| at.min(revision)),
    })
}
