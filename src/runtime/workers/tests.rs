//! One worker, in virtual time.

use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::encoding::text::encode;
use tokio::time::{sleep, timeout};

use super::*;

const PASS: Duration = Duration::from_secs(10);

/// Each pass takes [`PASS`], but one over the object `buggy` panics.
struct Recorder {
    requeue: Requeue,
    epoch: Instant,
    /// The object, the second at which its pass began, and how many passes its state has seen.
    starts: Mutex<Vec<(String, u64, u32)>>,
}

impl Reconciler for Recorder {
    const NAME: &'static str = "test";
    const WORKERS: usize = 1;
    type State = u32;

    async fn reconcile(&self, object: &ObjectKey, passes: &mut u32) -> Requeue {
        *passes += 1;
        self.starts.lock().push((object.name.clone(), self.epoch.elapsed().as_secs(), *passes));
        sleep(PASS).await;
        assert_ne!(object.name, "buggy");
        self.requeue
    }
}

struct Scene {
    queue: Arc<Queue>,
    registry: Registry,
}

impl Scene {
    fn push(&self, names: &[&str]) {
        names.iter().for_each(|name| self.queue.push(key(name)));
    }

    #[track_caller]
    fn assert_metric(&self, line: &str) {
        let mut text = String::new();
        encode(&mut text, &self.registry).unwrap();
        assert!(text.lines().any(|found| found == line), "no {line} in {text}");
    }
}

/// In the namespace that its name starts with, if it has a dot.
fn key(name: &str) -> ObjectKey {
    ObjectKey::new(name.split_once('.').map_or("test", |(namespace, _)| namespace), name)
}

/// Runs the worker for `seconds` beside the script, and returns [`Recorder::starts`].
async fn starts(
    requeue: Requeue,
    script: impl AsyncFnOnce(&Scene),
    seconds: u64,
) -> Vec<(String, u64, u32)> {
    let mut registry = Registry::default();
    let workers = Workers::new(&mut registry);
    let scene = Scene { queue: Queue::new(), registry };
    let recorder = Arc::new(Recorder { requeue, epoch: Instant::now(), starts: Mutex::default() });
    let work = workers.run(&scene.queue, recorder.clone());
    let _ = tokio::join!(script(&scene), timeout(Duration::from_secs(seconds), work));
    recorder.starts.lock().clone()
}

#[tokio::test(start_paused = true)]
async fn changes_during_a_pass_cause_one_more_pass_after_it() {
    let script = async |scene: &Scene| {
        for _ in 0..5 {
            scene.push(&["a"]);
            sleep(Duration::from_secs(1)).await;
        }
    };
    let expected = [("a".into(), 0, 1), ("a".into(), 10, 1)];
    assert_eq!(starts(Requeue::Never, script, 99).await, expected);
}

#[tokio::test(start_paused = true)]
async fn an_urgent_pass_waits_for_no_other_and_gets_the_state_of_the_one_that_it_interrupts() {
    let script = async |scene: &Scene| {
        scene.push(&["a", "b", "c"]);
        for name in ["c", "a"] {
            sleep(Duration::from_secs(1)).await;
            scene.queue.push_urgent(key(name));
        }
    };
    assert_eq!(
        starts(Requeue::Never, script, 99).await,
        [("a".into(), 0, 1), ("c".into(), 1, 1), ("a".into(), 2, 2), ("b".into(), 12, 1)]
    );
}

#[tokio::test(start_paused = true)]
async fn a_namespace_whose_passes_keep_every_worker_delays_no_other() {
    let script = async |scene: &Scene| {
        scene.push(&["many.a", "many.b", "many.c"]);
        sleep(Duration::from_secs(1)).await;
        scene.push(&["one.a"]);
    };
    let seen = starts(Requeue::Never, script, 5).await;
    assert_eq!(seen, [("many.a".into(), 0, 1), ("one.a".into(), 1, 1)]);
}

#[tokio::test(start_paused = true)]
async fn when_more_namespaces_wait_than_can_run_they_take_turns() {
    let script = async |scene: &Scene| {
        for namespace in 0..=MOST_OVERBOOKING {
            scene.push(&[&format!("{namespace}.a"), &format!("{namespace}.b")]);
        }
    };
    let seen = starts(Requeue::Never, script, 15).await;
    assert_eq!(seen.iter().filter(|(_, second, _)| *second == 0).count(), MOST_OVERBOOKING);
    assert_eq!(seen[MOST_OVERBOOKING], (format!("{MOST_OVERBOOKING}.a"), 10, 1));
}

#[tokio::test(start_paused = true)]
async fn urgent_passes_are_bounded_and_those_of_one_namespace_delay_no_other() {
    let script = async |scene: &Scene| {
        (0..1_000).for_each(|number| scene.queue.push_urgent(key(&format!("many.{number}"))));
        sleep(Duration::from_secs(1)).await;
        scene.queue.push_urgent(key("one.a"));
    };
    let seen = starts(Requeue::Never, script, 5).await;
    assert_eq!(seen[MOST_PASSES..], [("one.a".into(), 1, 1)]);
}

#[tokio::test(start_paused = true)]
async fn a_pass_sleeps_until_its_deadline_and_keeps_its_state() {
    let again = Requeue::After(Duration::from_secs(50));
    let seen = starts(again, async |scene: &Scene| scene.push(&["a"]), 99).await;
    assert_eq!(seen, [("a".into(), 0, 1), ("a".into(), 60, 2)]);
}

#[tokio::test(start_paused = true)]
async fn retries_slow_down_to_a_limit() {
    let seen = starts(Requeue::Backoff, async |scene: &Scene| scene.push(&["a"]), 999).await;
    let waits: Vec<_> = seen.windows(2).map(|pair| pair[1].1 - pair[0].1 - 10).collect();
    assert_eq!(waits[0], 0);
    assert!(waits[8..].iter().all(|wait| (14..=21).contains(wait)), "{waits:?}");
}

#[tokio::test(start_paused = true)]
async fn a_pass_that_panics_is_retried_and_stops_no_other() {
    let seen = starts(Requeue::Never, async |scene: &Scene| scene.push(&["buggy", "a"]), 25).await;
    assert_eq!(seen, [("buggy".into(), 0, 1), ("a".into(), 10, 1), ("buggy".into(), 20, 1)]);
}

#[tokio::test(start_paused = true)]
async fn the_metrics_show_the_backlog_while_leading_and_the_time_that_passes_took() {
    let script = async |scene: &Scene| {
        scene.push(&["a", "b", "c", "d"]);
        sleep(Duration::from_secs(15)).await;
        scene.assert_metric(r#"workqueue_depth{controller="test"} 2"#);
        scene.assert_metric(r#"reconcile_duration_seconds_sum{controller="test"} 10.0"#);
        sleep(Duration::from_secs(2)).await;
        scene.assert_metric(r#"workqueue_depth{controller="test"} 0"#);
    };
    starts(Requeue::Never, script, 16).await;
}
