//! Asking a source at intervals, in a task of its own, so that no pass ever waits for it.

use std::{pin::pin, sync::Arc, time::Duration};

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::Fault;
use crate::runtime::Backoff;

/// Between the starts of two requests, however often a pass asks for one.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
/// A request that fails this soon is tried once more before anyone is told. The server may only have closed an
/// idle connection.
const QUICK_FAILURE: Duration = Duration::from_secs(1);

/// Longer than two requests may take. An answer that is later has been waiting behind others that hang.
const OVERDUE: Duration = Duration::from_secs(21);

pub trait Source: Send + 'static {
    type Value: PartialEq + Send + Sync;

    fn ask(&mut self) -> impl Future<Output = Result<Arc<Self::Value>, Fault>> + Send;
}

/// Dropping it ends the polling.
pub struct Poll<T> {
    shared: Arc<Shared<T>>,
    _task: AbortOnDropHandle<()>,
}

struct Shared<T> {
    latest: Mutex<Latest<T>>,
    hurry: Notify,
}

/// `good` and `failure` are `None` until the first request has ended.
pub struct Latest<T> {
    /// The last usable answer, and when it was asked for.
    pub good: Option<(Timestamp, Arc<T>)>,
    /// When that answer arrived.
    pub answered_at: Timestamp,
    /// If every request since has failed: when the first of them began, and why the last failed.
    pub failure: Option<(Timestamp, Fault)>,
}

impl<T> Clone for Latest<T> {
    fn clone(&self) -> Self {
        Self { good: self.good.clone(), failure: self.failure.clone(), ..*self }
    }
}

impl<T: PartialEq + Send + Sync + 'static> Poll<T> {
    /// `wake` is called when the answer or the fault changes, with the good answers from before and after.
    pub fn start(
        source: impl Source<Value = T>,
        interval: Duration,
        wake: impl Fn(Option<&T>, Option<&T>) + Send + 'static,
    ) -> Self {
        let latest = Mutex::new(Latest { good: None, answered_at: Timestamp::MIN, failure: None });
        let shared = Arc::new(Shared { latest, hurry: Notify::new() });
        let task = tokio::spawn(run(source, interval, shared.clone(), wake));
        Self { shared, _task: AbortOnDropHandle::new(task) }
    }

    pub fn latest(&self) -> Latest<T> {
        self.shared.latest.lock().clone()
    }

    /// Asks again soon, and then wakes whatever the answer is.
    pub fn hurry(&self) {
        self.shared.hurry.notify_one();
    }
}

async fn run<S: Source>(
    mut source: S,
    interval: Duration,
    shared: Arc<Shared<S::Value>>,
    wake: impl Fn(Option<&S::Value>, Option<&S::Value>),
) {
    let (mut backoff, mut is_hurried) = (Backoff::up_to(interval), false);
    loop {
        let (started, asked_at, before) =
            (Instant::now(), Timestamp::now(), shared.latest.lock().clone());
        let mut result = {
            let mut answer = pin!(source.ask());
            match timeout(OVERDUE, &mut answer).await {
                Ok(result) => result,
                Err(_) => {
                    let fault = Fault::failed(
                        "the request has not finished, probably because other KeyMirrors or confirmAt URLs of this namespace hang: fix or remove those",
                    );
                    shared.latest.lock().failure.get_or_insert((asked_at, fault));
                    wake(None, None);
                    is_hurried = true;
                    answer.await
                }
            }
        };
        if result.is_err() && before.failure.is_none() && started.elapsed() < QUICK_FAILURE {
            sleep(backoff.next_wait()).await;
            result = source.ask().await;
        }
        let (after, pause) = match result {
            Ok(value) => {
                backoff = Backoff::up_to(interval);
                // The jitter only shortens the interval, since that is how long a revocation may take.
                let pause = interval.mul_f32(0.9 + fastrand::f32() / 10.0);
                let answered_at = Timestamp::now();
                (Latest { good: Some((asked_at, value)), answered_at, failure: None }, pause)
            }
            Err(fault) => {
                let since = before.failure.as_ref().map_or(asked_at, |(since, _)| *since);
                (Latest { failure: Some((since, fault)), ..before.clone() }, backoff.next_wait())
            }
        };
        shared.latest.lock().clone_from(&after);
        let [old, new] = [&before, &after].map(|it| it.good.as_ref().map(|(_, value)| &**value));
        if is_hurried || old != new || before.failure != after.failure {
            wake(old, new);
        }
        sleep_until(started + SHORTEST_PAUSE).await;
        is_hurried = tokio::select! {
            biased;
            () = shared.hurry.notified() => true,
            () = sleep_until(started + pause) => false,
        };
    }
}
