//! Which version a cache keeps, when lists, watches and replies arrive out of order.

use k8s_openapi::api::core::v1::ConfigMap;

use super::*;

type Feed = Intake<u64, fn(ConfigMap) -> Option<u64>>;

/// A cache without watches, of the namespaces `a` and `b`. An object's digest is its version.
struct Fed {
    cache: Cache<u64>,
    feeds: [Feed; 2],
    changes: Arc<Mutex<Vec<String>>>,
}

const A: usize = 0;
const B: usize = 1;

fn object(feed: usize, version: u64) -> ConfigMap {
    let metadata = ObjectMeta {
        namespace: Some(["a", "b"][feed].into()),
        name: Some("set".into()),
        resource_version: Some(version.to_string()),
        ..ObjectMeta::default()
    };
    ConfigMap { metadata, ..ConfigMap::default() }
}

impl Fed {
    fn new() -> Self {
        let changes = Arc::<Mutex<Vec<String>>>::default();
        let log = changes.clone();
        let shared = Arc::new(Shared::new(
            [Some("a"), Some("b")].into_iter(),
            Box::new(move |_, old, new| log.lock().push(format!("{old:?} {new:?}"))),
        ));
        let digest: fn(ConfigMap) -> _ = |set| Some(version_of(&set.metadata));
        let feeds = [A, B].map(|feed| Intake::new(&shared, feed, digest));
        Self { cache: Cache { shared, _watches: JoinSet::new() }, feeds, changes }
    }

    fn list(&mut self, feed: usize, found: Option<u64>, version: u64) {
        self.list_while(feed, found, version, |_| ());
    }

    /// `meanwhile` happens after the list was sent, and before it is answered.
    fn list_while(&mut self, feed: usize, found: Option<u64>, version: u64, meanwhile: fn(&Self)) {
        let sent = Instant::now();
        self.feeds[feed].take(Event::Listing);
        meanwhile(self);
        found
            .into_iter()
            .for_each(|found| self.feeds[feed].take(Event::Listed(object(feed, found))));
        self.feeds[feed].take(Event::ListDone { version: version.to_string() });
        self.feeds[feed].current_at(sent).unwrap();
    }

    fn applied(&mut self, feed: usize, version: u64) {
        self.feeds[feed].take(Event::Applied(object(feed, version)));
    }

    fn deleted(&mut self, feed: usize, version: u64) {
        self.feeds[feed].take(Event::Gone(object(feed, version).metadata.into()));
    }

    fn replied(&self, feed: usize, version: u64) {
        self.cache.record(&object(feed, version).metadata, Arc::new(version));
    }

    fn held(&self, feed: usize) -> Option<u64> {
        self.cache.named("set").get(["a", "b"][feed]).map(|digest| **digest)
    }
}

#[test]
fn a_watch_that_lags_does_not_undo_our_own_write() {
    let mut fed = Fed::new();
    fed.list(A, Some(1), 1);
    fed.replied(A, 9);
    fed.applied(A, 5);
    fed.deleted(A, 6);
    assert_eq!(fed.held(A), Some(9));
    fed.applied(A, 10);
    assert_eq!(fed.held(A), Some(10));
}

#[test]
fn a_late_reply_does_not_bring_back_a_deleted_object() {
    let mut fed = Fed::new();
    fed.applied(A, 5);
    fed.deleted(A, 6);
    fed.replied(A, 5);
    assert_eq!(fed.held(A), None);

    fed.list(B, None, 8);
    fed.replied(B, 8);
    assert_eq!(fed.held(B), None);
}

#[test]
fn of_two_replies_the_later_version_is_kept_whichever_comes_first() {
    let fed = Fed::new();
    fed.replied(A, 9);
    fed.replied(A, 7);
    assert_eq!(fed.held(A), Some(9));
}

#[test]
fn one_namespaces_watch_says_nothing_about_another() {
    let mut fed = Fed::new();
    fed.applied(B, 50);
    fed.replied(A, 9);
    fed.list(B, None, 60);
    assert_eq!([fed.held(A), fed.held(B)], [Some(9), None]);
}

#[test]
fn a_list_replaces_a_later_version_as_etcd_may_have_been_restored() {
    let mut fed = Fed::new();
    fed.applied(A, 90);
    fed.list(A, Some(3), 4);
    assert_eq!(fed.held(A), Some(3));
    fed.replied(A, 5);
    assert_eq!(fed.held(A), Some(5));
}

#[test]
fn a_list_replaces_a_later_reply_from_before_it_began() {
    let mut fed = Fed::new();
    fed.replied(A, 90);
    fed.replied(B, 90);
    fed.list(A, Some(3), 4);
    fed.list(B, None, 4);
    assert_eq!([fed.held(A), fed.held(B)], [Some(3), None]);
}

#[test]
fn a_list_does_not_undo_a_write_that_was_made_while_it_ran() {
    let mut fed = Fed::new();
    fed.list_while(A, Some(3), 4, |fed| fed.replied(A, 5));
    fed.list_while(B, None, 4, |fed| fed.replied(B, 5));
    assert_eq!([fed.held(A), fed.held(B)], [Some(5), Some(5)]);

    fed.list_while(B, None, 8, |fed| fed.replied(B, 7));
    assert_eq!(fed.held(B), None);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_the_watch_never_brings_keeps_the_cache_from_counting_as_current() {
    let mut fed = Fed::new();
    fed.list_while(A, Some(3), 4, |fed| fed.replied(A, 900));
    fed.list_while(B, Some(3), 4, |fed| fed.replied(B, 5));
    fed.applied(A, 6);
    fed.applied(B, 5);
    let waited = Duration::from_secs(20);
    tokio::time::advance(waited).await;

    assert_eq!(fed.feeds[A].current_at(Instant::now()), Err(Diverged));
    assert_eq!(fed.feeds[B].current_at(Instant::now()), Ok(()));
    assert_eq!([fed.cache.age_in("a"), fed.cache.age_in("b")], [waited, Duration::ZERO].map(Some));
}

#[test]
fn listing_an_unchanged_object_keeps_its_very_digest() {
    let mut fed = Fed::new();
    fed.list(A, Some(1), 1);
    let before = fed.cache.all().remove(0).1;
    fed.list(A, Some(1), 7);
    assert!(Arc::ptr_eq(&before, &fed.cache.all()[0].1));
}

#[test]
fn each_change_is_reported_once_and_our_own_write_is_not() {
    let mut fed = Fed::new();
    fed.list(A, Some(1), 1);
    fed.replied(A, 2);
    fed.applied(A, 2);
    fed.applied(A, 3);
    fed.list(A, Some(3), 3);
    fed.list(A, None, 4);
    assert_eq!(*fed.changes.lock(), ["None Some(1)", "Some(2) Some(3)", "Some(3) None"]);
}

#[test]
fn a_cache_has_loaded_once_each_namespace_is_listed_or_forbidden_and_one_is_listed() {
    let mut fed = Fed::new();
    fed.list(A, None, 1);
    assert!(fed.cache.age().is_none());
    fed.feeds[B].take(Event::Forbidden);
    assert!(fed.cache.age().is_some() && fed.cache.age_in("b").is_none());

    let mut forbidden = Fed::new();
    forbidden.feeds.iter_mut().for_each(|feed| feed.take(Event::Forbidden));
    assert!(forbidden.cache.age().is_none());
}
