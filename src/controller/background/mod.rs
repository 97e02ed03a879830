//! Writes that may hang. Each runs in a task of its own, and a pass waits for it only while others make
//! progress. So a namespace whose webhook hangs delays no other, and its write still gets all the time that
//! the API server allows.

mod batch;
mod pace;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument as _;

use batch::Batch;
pub use pace::{Kind, Line, Pace};

/// The writes that are under way, at most one for each `K`. Dropping it abandons them.
pub struct Background<K, T, E>(BTreeMap<K, Running<T, E>>);

pub struct Job<'a, K, F> {
    pub key: K,
    pub line: Line<'a>,
    /// A hash of what is written. A write of the same content that is under way is left to finish.
    pub content: u64,
    /// Whether the last attempt failed.
    pub is_retry: bool,
    pub work: F,
}

struct Running<T, E> {
    content: u64,
    result: oneshot::Receiver<Result<T, E>>,
    _task: AbortOnDropHandle<()>,
}

impl<K, T, E> Default for Background<K, T, E> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord + Clone, T: Send + 'static, E: Send + 'static> Background<K, T, E> {
    /// Starts the jobs, and returns once they have ended or none has for `patience`. The result of one that
    /// is still under way is `None`, and `wake` is called when it ends, unless a retry only fails again.
    ///
    /// No result is lost if the future is dropped.
    pub async fn run<F>(
        &mut self,
        pace: &Arc<Pace>,
        jobs: Vec<Job<'_, K, F>>,
        patience: Duration,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> Vec<(K, Option<Result<T, E>>)>
    where
        F: Future<Output = Result<T, E>> + Send + 'static,
    {
        let (batch, wake) = (Arc::new(Batch::new()), Arc::new(wake));
        let keys: Vec<_> = jobs.iter().map(|job| job.key.clone()).collect();
        for Job { key, line, content, is_retry, work } in jobs {
            if self.0.get(&key).is_some_and(|running| running.content == content) {
                continue;
            }
            let first_attempt = (!is_retry).then(|| line.share(is_retry));
            batch.add(first_attempt);
            let (turn, (send, result)) = (pace.join(line, is_retry), oneshot::channel());
            let (pace, batch, wake) = (pace.clone(), batch.clone(), wake.clone());
            let task = async move {
                let turn = turn.await;
                batch.note_start(first_attempt);
                // Boxed, so that the writes that wait are small.
                let result = Box::pin(pace.run(turn, work)).await;
                let is_news = !is_retry || result.is_ok();
                let _ = send.send(result);
                if !batch.note_end() && is_news {
                    wake();
                }
            };
            let _task = AbortOnDropHandle::new(tokio::spawn(task.in_current_span()));
            self.0.insert(key, Running { content, result, _task });
        }
        batch.wait(pace, patience).await;
        keys.into_iter().map(|key| (key.clone(), self.take(&key))).collect()
    }

    /// The writes that have ended since they were last asked for.
    pub fn take_finished(&mut self) -> Vec<(K, Result<T, E>)> {
        let keys: Vec<_> = self.0.keys().cloned().collect();
        keys.into_iter().filter_map(|key| Some((key.clone(), self.take(&key)?))).collect()
    }

    fn take(&mut self, key: &K) -> Option<Result<T, E>> {
        let result = self.0.get_mut(key)?.result.try_recv().ok()?;
        self.0.remove(key);
        // An empty map keeps its root node, and there may be ten thousand of these.
        if self.0.is_empty() {
            self.0 = BTreeMap::new();
        }
        Some(result)
    }
}
