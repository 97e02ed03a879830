//! Bringing the objects that exist in line with `spec.outputMetadata`. A new object is created with it, if it can be.
//!
//! These writes carry no change of keys, and a change of keys carries no new metadata. So a label that some
//! policy refuses holds back no rotation and no revocation.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{fmt::Debug, sync::Arc};

use futures::FutureExt as _;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::{Api, Resource};
use serde::{Serialize, de::DeserializeOwned};

use super::{Background, Job, Kind, Line, Objects, PATIENCE, Pass, hash_of};
use crate::api::names::{is_managed, is_managed_as, role};
use crate::api::{OutputMetadata, SigningKey};
use crate::controller::messages;
use crate::controller::store::{self, write_error};
use crate::rotation::{Refusal, Snapshot, Target, WriteError};

/// Between two attempts to write the same entries. It doubles each time. Without it, a policy or another
/// controller that undoes each write would start the next, through the watch.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_mins(5);

#[derive(Default)]
pub struct MetadataWrites {
    last_attempt: Option<Attempt>,
    /// While any object is out of line.
    pub next_attempt_in: Option<Duration>,
    running: Background<Target, (), WriteError>,
    /// Why each object that is out of line refused its last write.
    pub refusals: BTreeMap<Target, Refusal>,
}

struct Attempt {
    content: u64,
    at: Instant,
    pause: Duration,
}

impl MetadataWrites {
    /// Whether to write now. Either way, it sets when to look again.
    fn is_due(&mut self, content: u64, now: Instant) -> bool {
        let is_alike =
            |last: &&Attempt| last.content == content && now < last.at + 2 * LONGEST_PAUSE;
        let last = self.last_attempt.as_ref().filter(is_alike);
        if let Some(due) = last.map(|last| last.at + last.pause).filter(|due| *due > now) {
            self.next_attempt_in = Some(due - now);
            return false;
        }
        let pause = last.map_or(SHORTEST_PAUSE, |last| LONGEST_PAUSE.min(2 * last.pause));
        (self.last_attempt, self.next_attempt_in) =
            (Some(Attempt { content, at: now, pause }), Some(pause));
        true
    }

    fn note(&mut self, results: impl IntoIterator<Item = (Target, Result<(), WriteError>)>) {
        for (target, result) in results {
            match result {
                Err(WriteError::Refused(refusal)) => self.refusals.insert(target, refusal),
                Ok(()) | Err(WriteError::Conflict) => self.refusals.remove(&target),
            };
        }
    }
}

impl Pass<'_> {
    pub async fn write_metadata(
        &self,
        snapshot: &Snapshot,
        objects: &Objects,
        writes: &mut MetadataWrites,
    ) {
        let wanted = self.resource.spec.output_metadata();
        let (targets, content) = (out_of_line(wanted, snapshot, objects), hash_of(wanted));
        let finished = writes.running.take_finished();
        writes.note(finished);
        writes.refusals.retain(|target, _| targets.binary_search(target).is_ok());
        writes.next_attempt_in = None;
        if targets.is_empty() || !writes.is_due(content, Instant::now()) {
            return;
        }

        let home = self.writer().line(Kind::Metadata);
        let jobs = targets.iter().map(|target| {
            let (namespace, resource) = (target.namespace(home.namespace), self.resource.clone());
            let (client, (_, name)) =
                (self.shared.client.clone(), messages::object(target, self.key));
            let work = match target {
                Target::Set(_) => {
                    update::<ConfigMap>(Api::namespaced(client, namespace), name, resource).boxed()
                }
                _ => update::<Secret>(Api::namespaced(client, namespace), name, resource).boxed(),
            };
            let is_retry = writes.refusals.contains_key(target);
            Job { key: target.clone(), line: Line { namespace, ..home }, content, is_retry, work }
        });
        let jobs = jobs.collect();
        let results =
            writes.running.run(&self.shared.pace, jobs, PATIENCE, self.writer().waker()).await;
        writes.note(results.into_iter().filter_map(|(target, result)| Some((target, result?))));
    }
}

/// In their own order.
fn out_of_line(wanted: &OutputMetadata, snapshot: &Snapshot, objects: &Objects) -> Vec<Target> {
    let secrets = [
        (Target::Keyring, &objects.keyring, role::KEYRING),
        (Target::Signer, &objects.signer, role::SIGNER),
    ];
    let secrets = secrets.into_iter().filter_map(|(target, secret, role)| {
        let found = &secret.as_ref()?.metadata;
        (is_managed_as(found, role) && OutputMetadata::found_on(found) != *wanted).then_some(target)
    });
    let hash = hash_of(wanted);
    let sets = objects.sets.iter().filter(|(at, set)| {
        set.output_metadata != hash
            && set.summary.is_ours
            && !set.summary.is_mirrored()
            && snapshot.is_served(at)
    });
    let mut targets: Vec<_> = secrets.chain(sets.map(|(at, _)| Target::Set(at.clone()))).collect();
    targets.sort();
    targets
}

async fn update<K>(api: Api<K>, name: String, resource: Arc<SigningKey>) -> Result<(), WriteError>
where
    K: Resource<DynamicType = ()> + Clone + Debug + Serialize + DeserializeOwned,
{
    let wanted = resource.spec.output_metadata();
    // A request's state takes kilobytes. Boxed, it is made only when the write's turn has come.
    let mut object = Box::pin(api.get(&name)).await.map_err(|error| write_error(&error))?;
    if !is_managed(object.meta()) {
        return Err(WriteError::Conflict);
    }
    wanted.put_on(object.meta_mut());
    let stored = Box::pin(store::replace(&api, &object)).await?;
    store::check_unchanged(&OutputMetadata::found_on(stored.meta()), wanted)
}
