//! Which keys a mirror publishes: those of its source's latest answer, or else the last good ones.
//!
//! Neither may be older than keys that have been published since, or a removed key would come back. So each
//! set's revision says when its keys were fetched.

use std::sync::Arc;

use jiff::Timestamp;

use super::Upstream;
use crate::rotation::decide::{Context, Output};
use crate::rotation::{KeyId, is_in_future};

#[derive(Debug)]
pub struct Chosen {
    pub keys: Arc<[KeyId]>,
    pub revision: u64,
    pub is_from_source_set: bool,
}

/// Keys that have been published, by a set or as the status says.
struct Record {
    keys: Vec<KeyId>,
    revision: u64,
}

impl Chosen {
    /// Whether the set has each of the keys.
    pub fn is_in(&self, set: &Output) -> bool {
        self.keys.iter().all(|key| set.keys.contains(key))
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
}

pub fn choose(context: Context, upstream: &Upstream) -> Option<Chosen> {
    // A revision that a wrong clock has left in the future would outrank every answer until then.
    let is_believed = |record: &Record| {
        let at =
            i64::try_from(record.revision).ok().and_then(|it| Timestamp::from_millisecond(it).ok());
        at.is_some_and(|at| !is_in_future(at, context.now))
    };
    let source = context.snapshot.source().and_then(record_of).filter(is_believed);
    let memo = context.memo().mirrored.as_ref();
    let memo = memo.map(|it| Record { keys: it.ids().cloned().collect(), revision: it.revision });
    // The source set is the later, unless its write was refused. On a tie, it may have been edited.
    let latest = source.into_iter().chain(memo.filter(is_believed)).max_by_key(|it| it.revision);
    let answer =
        upstream.keys.as_ref().and_then(|(at, keys)| of_answer(*at, keys, latest.as_ref()));
    answer.or_else(|| last_good(context, latest.as_ref()))
}

fn of_answer(asked_at: Timestamp, keys: &Arc<[KeyId]>, latest: Option<&Record>) -> Option<Chosen> {
    let asked_at = u64::try_from(asked_at.as_millisecond()).unwrap_or(0);
    let revision = match latest {
        Some(latest) if latest.keys == **keys => latest.revision,
        Some(latest) if latest.revision > asked_at => return None,
        Some(latest) => asked_at.max(latest.revision + 1),
        None => asked_at,
    };
    Some(Chosen { keys: keys.clone(), revision, is_from_source_set: false })
}

/// The source set's, unless something shows that it has been edited or has missed a change. A copy is never
/// the last good set, since its tenant may have edited it.
fn last_good(Context { snapshot, .. }: Context, latest: Option<&Record>) -> Option<Chosen> {
    let Record { keys, revision } =
        snapshot.source().filter(|it| it.is_ours).and_then(record_of)?;
    let differs = |other: &Record| other.revision >= revision && other.keys != keys;
    let mut copies = snapshot.trusted_sets().filter_map(record_of);
    let is_outdated =
        latest.is_some_and(differs) || copies.any(|it| it.revision > revision && differs(&it));
    let is_usable = !keys.is_empty() && !is_outdated;
    is_usable.then(|| Chosen { keys: keys.into(), revision, is_from_source_set: true })
}

fn record_of(set: &Output) -> Option<Record> {
    let stamp = set.marks.stamp.as_ref().filter(|_| set.is_mirrored())?;
    Some(Record { keys: set.keys.to_vec(), revision: stamp.revision })
}
