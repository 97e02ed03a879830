//! Running passes over the objects in a queue: several objects at once, and one pass at a time for each.

#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::metrics::{family::Family, gauge::Gauge};
use prometheus_client::registry::{Registry, Unit};
use tokio::task::{self, JoinSet};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;
use tracing::Instrument as _;

use super::queue::Urgency;
use super::{Queue, Requeue};
use crate::api::ObjectKey;

/// A namespace with no pass under way may start one although every worker is busy, since the others' passes may
/// hang. That ends when this many namespaces for each worker have one.
const MOST_OVERBOOKING: usize = 4;
/// Beyond this many passes, an urgent one starts only in a namespace that has none.
const MOST_PASSES: usize = 256;

/// Brings one kind of object into line with its spec.
pub trait Reconciler: Send + Sync + 'static {
    /// The `controller` label of its metrics and of its passes' spans.
    const NAME: &'static str;
    /// How many objects get a routine pass at once, unless more namespaces than that are waiting.
    const WORKERS: usize;

    /// What one pass over an object leaves for the next, even if it is interrupted. It is dropped
    /// after [`Requeue::Never`], and when this controller stops leading.
    type State: Default + Send;

    fn reconcile(
        &self,
        object: &ObjectKey,
        state: &mut Self::State,
    ) -> impl Future<Output = Requeue> + Send;
}

type ByController<M> = Family<[(&'static str, &'static str); 1], M>;

/// Runs reconcilers, and measures them.
pub struct Workers {
    depth: ByController<Gauge>,
    duration: ByController<Histogram>,
}

struct RunningPass {
    task: task::Id,
    interrupt: CancellationToken,
}

/// A standby's watches fill its queues too, which must not be reported as a backlog.
struct DepthWhileLeading(Gauge);

impl Drop for DepthWhileLeading {
    fn drop(&mut self) {
        self.0.set(0);
    }
}

impl Workers {
    pub fn new(registry: &mut Registry) -> Self {
        let depth = Family::default();
        // From 5 ms to 41 s, which is several requests that each run into their deadline.
        let duration: ByController<Histogram> =
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.005, 2.0, 14)));
        registry.register("workqueue_depth", "Objects that wait for a pass", depth.clone());
        let help = "How long a pass over one object took";
        registry.register_with_unit("reconcile_duration", help, Unit::Seconds, duration.clone());
        Self { depth, duration }
    }

    /// Runs passes for ever. Dropping the future abandons those under way.
    pub async fn run<R: Reconciler>(&self, queue: &Queue, reconciler: Arc<R>) {
        let label = [("controller", R::NAME)];
        let depth = DepthWhileLeading(self.depth.get_or_create(&label).clone());
        let duration = self.duration.get_or_create(&label).clone();
        let mut passes = JoinSet::new();
        let mut running = HashMap::<ObjectKey, RunningPass>::new();
        let mut states = HashMap::<ObjectKey, R::State>::new();
        loop {
            let next_timer = {
                let mut backlog = queue.backlog.lock();
                backlog.enqueue_due();
                let overtaken = running.iter().filter(|(key, _)| backlog.is_urgent(key));
                overtaken.for_each(|(_, pass)| pass.interrupt.cancel());
                while let Some(key) =
                    backlog.take(|key| running.contains_key(key), room_beside(&running, R::WORKERS))
                {
                    let (state, interrupt) = (states.remove(&key), CancellationToken::new());
                    let (object, timer) = (key.clone(), duration.clone());
                    let pass = pass(reconciler.clone(), object, state, interrupt.clone(), timer);
                    running.insert(key, RunningPass { task: passes.spawn(pass).id(), interrupt });
                }
                depth.0.set(backlog.depth().try_into().unwrap_or(i64::MAX));
                backlog.next_timer()
            };
            let ended = tokio::select! {
                () = queue.changed.notified() => continue,
                () = sleep_until(next_timer.unwrap_or_else(Instant::now)), if next_timer.is_some() => continue,
                Some(ended) = passes.join_next_with_id() => ended,
            };
            let task = ended.as_ref().map_or_else(task::JoinError::id, |(task, _)| *task);
            let Some((key, _)) = running.extract_if(|_, pass| pass.task == task).next() else {
                continue;
            };
            // Unlike a dead watch, a pass that panics does not end the process: one tenant's object
            // could then keep the controller from serving any other.
            let (requeue, state) = ended.map(|(_, ended)| ended).unwrap_or_else(|_| {
                tracing::error!(controller = R::NAME, object = %key, "a pass panicked; retrying");
                (Some(Requeue::Backoff), R::State::default())
            });
            if requeue != Some(Requeue::Never) {
                states.insert(key.clone(), state);
            }
            if let Some(requeue) = requeue {
                queue.backlog.lock().requeue(key, requeue);
            }
        }
    }
}

/// Whether a namespace may start a pass beside those that are running.
fn room_beside(
    running: &HashMap<ObjectKey, RunningPass>,
    workers: usize,
) -> impl Fn(Urgency, &str) -> bool {
    let busy: HashSet<&str> = running.keys().map(|key| &*key.namespace).collect();
    move |urgency, namespace| match (urgency, busy.contains(namespace)) {
        (Urgency::Routine, true) => running.len() < workers,
        (Urgency::Routine, false) => busy.len() < MOST_OVERBOOKING * workers,
        (Urgency::Urgent, true) => running.len() < MOST_PASSES,
        (Urgency::Urgent, false) => true,
    }
}

/// Returns no [`Requeue`] if it was interrupted.
async fn pass<R: Reconciler>(
    reconciler: Arc<R>,
    object: ObjectKey,
    state: Option<R::State>,
    interrupt: CancellationToken,
    duration: Histogram,
) -> (Option<Requeue>, R::State) {
    let (mut state, started) = (state.unwrap_or_default(), Instant::now());
    let span = tracing::info_span!("pass", controller = R::NAME, %object);
    let work = reconciler.reconcile(&object, &mut state).instrument(span.clone());
    let requeue = interrupt.run_until_cancelled(work).await;
    let seconds = started.elapsed().as_secs_f64();
    duration.observe(seconds);
    span.in_scope(|| tracing::debug!(seconds, ?requeue, "the pass has ended"));
    (requeue, state)
}
