//! Who is served where. Of two TokenIssuers that ask for one URL or one key, the older keeps it.
//!
//! Each change costs a few look-ups, however many issuers there are.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

use super::url::{IssuerUrl, Location};
use crate::api::{ObjectKey, UncheckedIssuer};

/// The URL and the SigningKey that one TokenIssuer asks to have to itself.
#[derive(Debug, PartialEq)]
pub struct Reservation {
    rank: Arc<Rank>,
    pub url: IssuerUrl,
}

/// Of two reservations, the one with the lower rank is served.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    created: Option<Timestamp>,
    /// Creation times are whole seconds. Within one, the issuer that is already served is the older.
    unserved: bool,
    issuer: ObjectKey,
    signing_key: ObjectKey,
}

impl Reservation {
    pub fn new(object: &UncheckedIssuer, url: IssuerUrl, signing_key: &str) -> Self {
        let issuer = ObjectKey::of(&object.metadata);
        let rank = Rank {
            created: object.metadata.creation_timestamp.as_ref().map(|time| time.0),
            unserved: object.status().issuer.is_none(),
            signing_key: ObjectKey::new(&issuer.namespace, signing_key),
            issuer,
        };
        Self { rank: Arc::new(rank), url }
    }

    pub fn signing_key(&self) -> &ObjectKey {
        &self.rank.signing_key
    }
}

/// Why a reservation is not met, and the older issuer that has what it asks for.
#[derive(Debug, PartialEq, Eq)]
pub enum Conflict {
    Url(ObjectKey),
    Key(ObjectKey),
}

#[derive(Default)]
pub struct Directory {
    by_location: Queues<Location>,
    by_key: Queues<ObjectKey>,
}

impl Directory {
    /// Takes in a change to one issuer.
    pub fn update(&mut self, old: Option<&Reservation>, new: Option<&Reservation>) {
        if let Some(old) = old {
            self.by_location.leave(old.url.location(), &old.rank);
            self.by_key.leave(old.signing_key(), &old.rank);
        }
        if let Some(new) = new {
            self.by_location.join(new.url.location(), &new.rank);
            self.by_key.join(new.signing_key(), &new.rank);
        }
    }

    pub fn conflict(&self, reservation: &Reservation) -> Option<Conflict> {
        let other = |first: &&ObjectKey| **first != reservation.rank.issuer;
        let [url, key] = self.holders(reservation).map(|first| first.filter(other).cloned());
        url.map(Conflict::Url).or(key.map(Conflict::Key))
    }

    /// The oldest issuer that asks for this URL. It may still have a conflict over its key.
    pub fn first_at(&self, location: &Location) -> Option<&ObjectKey> {
        self.by_location.waiting(location).next().map(|rank| &rank.issuer)
    }

    /// The oldest issuer that asks for this key. It may still have a conflict over its URL.
    pub fn first_for(&self, signing_key: &ObjectKey) -> Option<&ObjectKey> {
        self.issuers_of(signing_key).next()
    }

    pub fn issuers_of(&self, signing_key: &ObjectKey) -> impl Iterator<Item = &ObjectKey> {
        self.by_key.waiting(signing_key).map(|rank| &rank.issuer)
    }

    /// The oldest issuers that ask for this reservation's URL, and for its key.
    pub fn holders(&self, reservation: &Reservation) -> [Option<&ObjectKey>; 2] {
        [self.first_at(reservation.url.location()), self.first_for(reservation.signing_key())]
    }

    /// Every issuer whose fate may turn on this reservation, with its SigningKey.
    pub fn rivals(
        &self,
        reservation: &Reservation,
    ) -> impl Iterator<Item = (&ObjectKey, &ObjectKey)> {
        let for_url = self.by_location.waiting(reservation.url.location());
        let rivals = for_url.chain(self.by_key.waiting(reservation.signing_key()));
        rivals.map(|rank| (&rank.issuer, &rank.signing_key))
    }
}

/// For each thing, those who ask for it, oldest first.
struct Queues<T>(BTreeMap<T, BTreeSet<Arc<Rank>>>);

impl<T> Default for Queues<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Ord + Clone> Queues<T> {
    fn join(&mut self, thing: &T, rank: &Arc<Rank>) {
        self.0.entry(thing.clone()).or_default().insert(rank.clone());
    }

    fn leave(&mut self, thing: &T, rank: &Rank) {
        let Some(queue) = self.0.get_mut(thing) else { return };
        queue.remove(rank);
        if queue.is_empty() {
            self.0.remove(thing);
        }
    }

    fn waiting(&self, thing: &T) -> impl Iterator<Item = &Arc<Rank>> {
        self.0.get(thing).into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reservation(name: &str, created: i64, path: &str, key: &str) -> Reservation {
        let rank = Rank {
            created: Timestamp::from_second(created).ok(),
            unserved: name != "served",
            issuer: ObjectKey::new("auth", name),
            signing_key: ObjectKey::new("auth", key),
        };
        Reservation {
            rank: Arc::new(rank),
            url: format!("https://id.test/{path}").parse().unwrap(),
        }
    }

    fn directory(reservations: &[&Reservation]) -> Directory {
        let mut directory = Directory::default();
        reservations.iter().for_each(|reservation| directory.update(None, Some(reservation)));
        directory
    }

    #[test]
    fn the_older_keeps_a_url_or_a_key_until_it_goes() {
        let old = reservation("z", 1, "one", "first");
        let same_url = reservation("a", 2, "one/", "second");
        let same_key = reservation("b", 2, "two", "first");
        let mut directory = directory(&[&same_url, &same_key, &old]);
        assert_eq!(directory.conflict(&old), None);
        assert_eq!(directory.conflict(&same_url), Some(Conflict::Url(ObjectKey::new("auth", "z"))));
        assert_eq!(directory.conflict(&same_key), Some(Conflict::Key(ObjectKey::new("auth", "z"))));

        directory.update(Some(&old), None);
        assert_eq!(directory.conflict(&same_url), None);
        assert_eq!(directory.conflict(&same_key), None);
    }

    #[test]
    fn a_rival_made_in_the_same_second_does_not_displace_one_that_is_served() {
        let (served, rival) =
            (reservation("served", 1, "one", "key"), reservation("a", 1, "two", "key"));
        let directory = directory(&[&served, &rival]);
        assert_eq!(directory.conflict(&served), None);
        assert!(directory.conflict(&rival).is_some());
    }
}
