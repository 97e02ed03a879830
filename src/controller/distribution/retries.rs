//! Writing again to the copies that refused last time. Such a write may hang, so it runs in the
//! background, where it delays neither the healthy copies nor the pods.

use std::time::Duration;

use futures::{StreamExt, stream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument as _;

use super::WRITES_AT_ONCE;
use crate::rotation::{Fingerprint, Write, WriteError};

/// How long a round waits for the retries before it goes on without them.
const PATIENCE: Duration = Duration::from_millis(300);

type Finished = (Write, Result<(), WriteError>);

/// The retries for one key set. Dropping it abandons them.
#[derive(Default)]
pub struct Retries(Option<Batch>);

struct Batch {
    content: Option<Fingerprint>,
    task: AbortOnDropHandle<()>,
    finished: mpsc::UnboundedReceiver<Finished>,
}

impl Retries {
    /// Starts the writes, unless the same content is still being written, and returns those that finish
    /// soon. `wake` is called if the others end later with anything but another refusal.
    pub async fn run(
        &mut self,
        content: Option<Fingerprint>,
        writes: Vec<impl Future<Output = Finished> + Send + 'static>,
        wake: impl FnOnce() + Send + 'static,
    ) -> Vec<Finished> {
        let is_under_way = |batch: &Batch| batch.content == content && !batch.task.is_finished();
        if writes.is_empty() || self.0.as_ref().is_some_and(is_under_way) {
            return Vec::new();
        }
        let ((report, finished), (end, ended)) = (mpsc::unbounded_channel(), oneshot::channel());
        let work = async move {
            let (mut writes, mut has_news) =
                (stream::iter(writes).buffer_unordered(WRITES_AT_ONCE), false);
            while let Some((write, result)) = writes.next().await {
                has_news |= !matches!(result, Err(WriteError::Refused(_)));
                let _ = report.send((write, result));
            }
            let is_late = end.send(()).is_err();
            if is_late && has_news {
                wake();
            }
        };
        let task = AbortOnDropHandle::new(tokio::spawn(work.in_current_span()));
        self.0 = Some(Batch { content, task, finished });
        let _ = timeout(PATIENCE, ended).await;
        self.take_finished()
    }

    /// The writes that have finished since this was last asked.
    pub fn take_finished(&mut self) -> Vec<Finished> {
        std::iter::from_fn(|| self.0.as_mut()?.finished.try_recv().ok()).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use tokio::time::{Instant, sleep};

    use super::*;
    use crate::rotation::{Action, Refusal, Target};

    const SLOW: Duration = Duration::from_secs(5);

    #[derive(Default)]
    struct Scene {
        retries: Retries,
        wakes: Arc<AtomicUsize>,
    }

    impl Scene {
        /// Retries one write, and returns how many have finished.
        async fn retry(
            &mut self,
            content: u8,
            takes: Duration,
            result: Result<(), WriteError>,
        ) -> usize {
            let write =
                Write { target: Target::Set("shop".into()), action: Action::Put, is_retry: true };
            let write = async move {
                sleep(takes).await;
                (write, result)
            };
            let wakes = self.wakes.clone();
            let wake = move || _ = wakes.fetch_add(1, Relaxed);
            self.retries.run(Some([content; 32]), vec![write], wake).await.len()
        }

        /// How many writes finish late, and how often the key has been woken.
        async fn later(&mut self) -> (usize, usize) {
            sleep(2 * SLOW).await;
            (self.retries.take_finished().len(), self.wakes.load(Relaxed))
        }
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_late_retry_that_is_not_refused_again_causes_another_pass() {
        let refused = Err(WriteError::Refused(Refusal::Failed("no answer".into())));
        for (takes, result, at_once, later) in [
            (Duration::ZERO, Ok(()), 1, (0, 0)),
            (SLOW, Ok(()), 0, (1, 1)),
            (SLOW, refused, 0, (1, 0)),
        ] {
            let (mut scene, started) = (Scene::default(), Instant::now());
            assert_eq!(scene.retry(1, takes, result).await, at_once);
            assert_eq!(started.elapsed(), takes.min(PATIENCE));
            assert_eq!(scene.later().await, later);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_retry_that_is_under_way_is_replaced_only_by_one_with_other_content() {
        let mut scene = Scene::default();
        scene.retry(1, SLOW, Ok(())).await;
        assert_eq!(scene.retry(1, Duration::ZERO, Ok(())).await, 0);
        assert_eq!(scene.retry(2, Duration::ZERO, Ok(())).await, 1);
        assert_eq!(scene.later().await, (0, 0));
    }
}
