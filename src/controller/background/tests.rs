//! In virtual time.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures::future::{BoxFuture, join_all};
use itertools::Itertools as _;
use tokio::time::{Instant, sleep, timeout};

use super::pace::{AT_ONCE, MOST, QUIET};
use super::*;

const PATIENCE: Duration = Duration::from_millis(300);
const FAST: Duration = Duration::from_millis(10);
const SLOW: Duration = Duration::from_secs(10);

type Write = Job<'static, usize, BoxFuture<'static, Result<(), ()>>>;

/// One key's writes.
struct Scene {
    pace: Arc<Pace>,
    writes: Background<usize, (), ()>,
    wakes: Arc<AtomicUsize>,
}

impl Default for Scene {
    fn default() -> Self {
        Self { pace: Pace::new(), writes: Background::default(), wakes: Arc::default() }
    }
}

/// Of a copy, in a namespace of its own.
fn write(key: usize, takes: Duration, result: Result<(), ()>) -> Write {
    let work = Box::pin(async move {
        sleep(takes).await;
        result
    });
    let namespace = key.to_string().leak();
    let line = Line { is_revocation: false, tenant: "auth", kind: Kind::Copy, namespace };
    Job { key, line, content: 0, is_retry: false, work }
}

fn writes(count: usize, takes: Duration, change: fn(&mut Line)) -> impl Iterator<Item = Write> {
    (0..count).map(move |key| {
        let mut write = write(key, takes, Ok(()));
        change(&mut write.line);
        write
    })
}

impl Scene {
    /// Returns the keys of those that ended in time.
    async fn run(&mut self, jobs: impl IntoIterator<Item = Write>) -> Vec<usize> {
        let wakes = self.wakes.clone();
        let wake = move || _ = wakes.fetch_add(1, Relaxed);
        let results = self.writes.run(&self.pace, jobs.into_iter().collect(), PATIENCE, wake).await;
        results.into_iter().filter_map(|(key, result)| result.map(|_| key)).collect()
    }

    /// Makes another key's writes, all of which must end, and returns how long that took.
    async fn time_beside(pace: &Arc<Pace>, jobs: impl Iterator<Item = Write>) -> Duration {
        let (mut scene, jobs) =
            (Self { pace: pace.clone(), ..Self::default() }, jobs.collect_vec());
        let (count, started) = (jobs.len(), Instant::now());
        assert_eq!(scene.run(jobs).await.len(), count);
        started.elapsed()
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
async fn a_first_attempt_does_not_wait_for_all_the_retries_that_hang() {
    let (mut scene, started) = (Scene::default(), Instant::now());
    let hanging = (0..9 * AT_ONCE).map(|key| Job { is_retry: true, ..write(key, SLOW, Err(())) });
    assert_eq!(scene.run(hanging.chain([write(999, FAST, Ok(()))])).await, [999]);
    assert_eq!(started.elapsed(), QUIET + FAST + PATIENCE);
}

#[tokio::test(start_paused = true)]
async fn while_writes_keep_ending_all_keys_together_run_no_more_than_the_limit() {
    let pace = Pace::new();
    let one_key = |_| Scene::time_beside(&pace, writes(AT_ONCE, QUIET / 2, |_| ()));
    assert_eq!(join_all((0..10).map(one_key)).await.into_iter().max(), Some(5 * QUIET));
}

#[tokio::test(start_paused = true)]
async fn a_revocation_waits_for_no_routine_write_and_leaves_them_one_turn_until_it_is_done() {
    let pace = Pace::new();
    let revocation = async {
        sleep(FAST / 2).await;
        let _both = [pace.precedence(), pace.precedence()];
        Scene::time_beside(&pace, writes(32 * AT_ONCE, FAST, |it| it.is_revocation = true)).await
    };
    let routine = Scene::time_beside(&pace, writes(100 * AT_ONCE, FAST, |_| ()));
    let (routine, revocation) = tokio::join!(routine, revocation);
    assert_eq!(revocation, 32 * FAST);
    // It got 32 writes meanwhile, which saves it two rounds.
    assert!((129 * FAST..=130 * FAST).contains(&routine), "{routine:?}");
}

#[tokio::test(start_paused = true)]
async fn thousands_of_copies_delay_neither_a_keyring_nor_another_tenant() {
    let others: [fn(&mut Line); 2] = [|line| line.kind = Kind::Home, |line| line.tenant = "shop"];
    for other in others {
        let pace = Pace::new();
        let (_, took) = tokio::join!(
            Scene::time_beside(&pace, writes(100 * AT_ONCE, FAST, |_| ())),
            Scene::time_beside(&pace, writes(1, FAST, other)),
        );
        assert_eq!(took, 2 * FAST);
    }
}

#[tokio::test(start_paused = true)]
async fn writes_that_hang_are_bounded_and_their_pass_does_not_wait_for_the_rest() {
    let lines: [(fn(&mut Line), _); 2] = [(|_| (), MOST[1]), (|it| it.namespace = "one", MOST[2])];
    for (line, most) in lines {
        let (mut scene, started) = (Scene::default(), Instant::now());
        assert_eq!(scene.run(writes(1_000, SLOW, line)).await, [0; 0]);
        assert!(started.elapsed() < SLOW / 2);
        let elsewhere = writes(1, FAST, |line| line.tenant = "shop");
        assert_eq!(Scene::time_beside(&scene.pace, elsewhere).await, FAST);
        sleep(SLOW).await;
        assert_eq!(scene.writes.take_finished().len(), most);
    }
}

#[tokio::test(start_paused = true)]
async fn however_many_copies_hang_keyrings_are_written() {
    let (mut first, hanging) = (Scene::default(), || writes(1_000, SLOW, |_| ()));
    let mut second = Scene { pace: first.pace.clone(), ..Scene::default() };
    let of_another = hanging().map(|it| Job { line: Line { tenant: "shop", ..it.line }, ..it });
    tokio::join!(first.run(hanging()), second.run(of_another));
    let keyring = writes(1, FAST, |line| line.kind = Kind::Home);
    assert_eq!(Scene::time_beside(&first.pace, keyring).await, FAST);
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
