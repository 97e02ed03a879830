//! In virtual time.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures::future::BoxFuture;
use tokio::time::{Instant, sleep, timeout};

use super::pace::{AT_ONCE, QUIET};
use super::*;

const PATIENCE: Duration = Duration::from_millis(300);
const FAST: Duration = Duration::from_millis(10);
const SLOW: Duration = Duration::from_secs(10);

type Write = Job<usize, BoxFuture<'static, Result<(), ()>>>;

#[derive(Default)]
struct Scene {
    writes: Background<usize, (), ()>,
    wakes: Arc<AtomicUsize>,
}

fn write(key: usize, takes: Duration, result: Result<(), ()>) -> Write {
    let work = Box::pin(async move {
        sleep(takes).await;
        result
    });
    Job { key, content: 0, is_retry: false, work }
}

impl Scene {
    /// Returns the keys of those that ended in time.
    async fn run(&mut self, jobs: impl IntoIterator<Item = Write>) -> Vec<usize> {
        let wakes = self.wakes.clone();
        let wake = move || _ = wakes.fetch_add(1, Relaxed);
        let results = self.writes.run(jobs.into_iter().collect(), PATIENCE, wake).await;
        results.into_iter().filter_map(|(key, result)| result.map(|_| key)).collect()
    }

    /// How many writes end late, and how often the key has been woken.
    async fn later(&mut self) -> (usize, usize) {
        sleep(2 * SLOW).await;
        (self.writes.take_finished().len(), self.wakes.load(Relaxed))
    }
}

#[tokio::test(start_paused = true)]
async fn a_late_write_causes_another_pass_unless_it_is_a_retry_that_fails_again() {
    for (takes, result, is_retry, at_once, later) in [
        (FAST, Ok(()), false, 1, (0, 0)),
        (SLOW, Ok(()), true, 0, (1, 1)),
        (SLOW, Err(()), false, 0, (1, 1)),
        (SLOW, Err(()), true, 0, (1, 0)),
    ] {
        let (mut scene, started) = (Scene::default(), Instant::now());
        assert_eq!(scene.run([Job { is_retry, ..write(0, takes, result) }]).await.len(), at_once);
        assert_eq!(started.elapsed(), takes.min(PATIENCE));
        assert_eq!(scene.later().await, later);
    }
}

#[tokio::test(start_paused = true)]
async fn writes_that_hang_make_way_and_are_not_given_up() {
    let (mut scene, started) = (Scene::default(), Instant::now());
    let hanging = (0..3 * AT_ONCE).map(|key| write(key, SLOW, Ok(())));
    assert_eq!(scene.run(hanging.chain([write(999, FAST, Ok(()))])).await, [999]);
    assert_eq!(started.elapsed(), 3 * QUIET + FAST + PATIENCE);
    assert_eq!(scene.later().await.0, 3 * AT_ONCE);
}

#[tokio::test(start_paused = true)]
async fn writes_that_hang_make_way_even_while_others_keep_ending() {
    let (mut scene, started) = (Scene::default(), Instant::now());
    let takes = |key| if key < AT_ONCE - 1 { SLOW } else { FAST };
    let ended = scene.run((0..1_000).map(|key| write(key, takes(key), Ok(())))).await;
    assert_eq!(ended.len(), 1_000 - (AT_ONCE - 1));
    assert!(started.elapsed() < 100 * FAST + PATIENCE, "{:?}", started.elapsed());
}

#[tokio::test(start_paused = true)]
async fn retries_that_hang_take_no_slot_from_first_attempts() {
    let (mut scene, started) = (Scene::default(), Instant::now());
    let hanging = (0..9 * AT_ONCE).map(|key| Job { is_retry: true, ..write(key, SLOW, Err(())) });
    assert_eq!(scene.run(hanging.chain([write(999, FAST, Ok(()))])).await, [999]);
    assert_eq!(started.elapsed(), FAST + PATIENCE);
}

#[tokio::test(start_paused = true)]
async fn while_writes_keep_ending_no_more_than_the_limit_run_at_once() {
    let (mut scene, started) = (Scene::default(), Instant::now());
    let ended = scene.run((0..10 * AT_ONCE).map(|key| write(key, QUIET / 2, Ok(())))).await;
    assert_eq!((ended.len(), started.elapsed()), (10 * AT_ONCE, 5 * QUIET));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_is_under_way_is_replaced_only_by_one_with_other_content() {
    let mut scene = Scene::default();
    scene.run([write(0, SLOW, Ok(()))]).await;
    assert_eq!(scene.run([write(0, FAST, Ok(()))]).await, [0; 0]);
    assert_eq!(scene.run([Job { content: 1, ..write(0, FAST, Ok(())) }]).await, [0]);
    assert_eq!(scene.later().await, (0, 0));
}

#[tokio::test(start_paused = true)]
async fn an_interrupted_pass_loses_no_result() {
    let mut scene = Scene::default();
    let both = scene.run([write(0, FAST, Ok(())), write(1, SLOW, Ok(()))]);
    assert!(timeout(2 * FAST, both).await.is_err());
    assert_eq!(scene.later().await, (2, 1));
}
