//! The copies of a key set in other namespaces, none of which may delay another.

use std::{sync::Arc, time::Duration};

use futures::{StreamExt, stream};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use crate::api::signing_key_status::{CopiesStatus, CopyFailure};
use crate::controller::signing_key::gather::seen::Seen;
use crate::controller::signing_key::memory::{Effect, Memory};
use crate::controller::signing_key::output::Output;
use crate::controller::signing_key::pass::Pass;
use crate::controller::signing_key::shared::Keys;
use crate::controller::signing_key::words;

pub const WRITES_AT_ONCE: usize = 32;
/// How long a round waits for the namespaces that refused last time. Their retries then go on alone.
const PATIENCE_WITH_REFUSERS: Duration = Duration::from_millis(300);

struct Job {
    namespace: String,
    found: Option<Arc<Output>>,
    is_wanted: bool,
}

/// All that the jobs of a round share.
struct Courier {
    keys: Arc<Keys>,
    memory: Arc<Mutex<Memory>>,
    copy: ConfigMap,
    wanted: Output,
}

impl Pass {
    /// The counts are those from before any write.
    pub async fn publish_copies(
        &self,
        copy: ConfigMap,
        seen: &Seen,
        is_repair: bool,
    ) -> (Effect, CopiesStatus) {
        let (keys, memory, wanted) =
            (self.keys.clone(), self.memory.clone(), Output::of_set(&copy));
        let courier = Arc::new(Courier { keys, memory, copy, wanted });
        let mut jobs = jobs(seen, &courier.wanted);
        let behind = jobs.iter().filter(|job| job.is_wanted).count();
        // Also those that are unwanted, and linger because of a finalizer or a refusal.
        let is_stale = |(namespace, set): &(&String, &Arc<Output>)| {
            (set.is_ours || seen.audience.wanted.contains(*namespace))
                && **namespace != self.key.namespace
                && !set.is_as_good_as(&courier.wanted)
        };
        let stale = seen.sets.iter().filter(is_stale).count();
        let mut effect = self.forget_refusals_but(&jobs);
        // A cache that is behind must not take a namespace's keys away.
        if !seen.is_live && jobs.iter().any(|job| !job.is_wanted) {
            jobs.retain(|job| job.is_wanted);
            effect = Effect::NeedsProof;
        }

        let has_refused = |job: &Job| self.memory.lock().refusals.contains_key(&job.namespace);
        let (refusers, others): (Vec<_>, Vec<_>) = jobs.into_iter().partition(has_refused);
        let edited = others.iter().find(|job| is_repair && job.is_wanted && job.found.is_some());
        let edited = edited.map(|job| job.namespace.clone());
        let (of_others, of_refusers) =
            tokio::join!(courier.run(others), self.retry(courier.clone(), refusers));
        if let Some(namespace) = edited.filter(|_| of_others == Effect::Written) {
            self.announce(&words::repaired("ConfigMap", &self.key.key_set_name(), &namespace));
        }
        let counts = self.count_copies(seen.audience.wanted.len(), behind, stale);
        (effect.max(of_others).max(of_refusers), counts)
    }

    pub fn count_copies(&self, wanted: usize, behind: usize, stale: usize) -> CopiesStatus {
        let memory = self.memory.lock();
        let refusals = memory.refusals.iter().filter(|(name, _)| **name != self.key.namespace);
        let failures = refusals.take(words::NAMED).map(|(namespace, cause)| CopyFailure {
            namespace: namespace.clone(),
            message: cause.message.clone(),
        });
        CopiesStatus {
            wanted: words::count(wanted),
            current: words::count(wanted - behind),
            stale: words::count(stale),
            failures: failures.collect(),
        }
    }

    fn forget_refusals_but(&self, jobs: &[Job]) -> Effect {
        let refusals = &mut self.memory.lock().refusals;
        let before = refusals.len();
        refusals.retain(|namespace, _| {
            *namespace == self.key.namespace || jobs.iter().any(|job| job.namespace == *namespace)
        });
        Effect::learned_if(refusals.len() < before)
    }

    async fn retry(&self, courier: Arc<Courier>, jobs: Vec<Job>) -> Effect {
        let content = courier.wanted.content.clone();
        let is_under_way = |(writing, task): &(Vec<u8>, AbortOnDropHandle<()>)| {
            *writing == content && !task.is_finished()
        };
        if jobs.is_empty() || self.memory.lock().retries.as_ref().is_some_and(is_under_way) {
            return Effect::None;
        }
        let (key, (report, reported)) = (self.key.clone(), oneshot::channel());
        let task = tokio::spawn(async move {
            // If the round has stopped waiting, it takes another pass to act on the outcome.
            if let Err(effect) = report.send(courier.run(jobs).await)
                && effect != Effect::None
            {
                courier.memory.lock().wants_proof |= effect == Effect::NeedsProof;
                courier.keys.queue.push(key);
            }
        });
        self.memory.lock().retries = Some((content, AbortOnDropHandle::new(task)));
        timeout(PATIENCE_WITH_REFUSERS, reported)
            .await
            .ok()
            .and_then(Result::ok)
            .unwrap_or_default()
    }
}

impl Courier {
    async fn run(&self, jobs: Vec<Job>) -> Effect {
        let effects = stream::iter(jobs).map(|job| self.carry_out(job));
        let greatest = |greatest: Effect, effect| async move { greatest.max(effect) };
        effects.buffer_unordered(WRITES_AT_ONCE).fold(Effect::None, greatest).await
    }

    async fn carry_out(&self, Job { namespace, found, is_wanted }: Job) -> Effect {
        let outcome = match found.as_deref() {
            Some(found) if !is_wanted => {
                self.keys.remove_set(&namespace, &self.copy.name_any(), found).await
            }
            found => self.keys.put_set(&namespace, &self.copy, &self.wanted, found).await,
        };
        self.memory.lock().note_set(&namespace, outcome)
    }
}

fn jobs(seen: &Seen, wanted: &Output) -> Vec<Job> {
    let job = |namespace: &String, is_wanted| Job {
        namespace: namespace.clone(),
        found: seen.sets.get(namespace).cloned(),
        is_wanted,
    };
    let is_current =
        |namespace| seen.sets.get(namespace).is_some_and(|set| set.is_as_good_as(wanted));
    let behind = seen.audience.wanted.iter().filter(|namespace| !is_current(*namespace));
    let unwanted = seen.sets.iter().filter(|(namespace, set)| {
        set.is_ours
            && set.base.deletion_timestamp.is_none()
            && **namespace != seen.key.namespace
            && !seen.audience.wanted.contains(*namespace)
    });
    let removals = unwanted.map(|(namespace, _)| job(namespace, false));
    behind.map(|namespace| job(namespace, true)).chain(removals).collect()
}
