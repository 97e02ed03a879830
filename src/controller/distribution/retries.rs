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
