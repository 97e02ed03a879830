//! The one writer: of the keyring, the outputs, the pods and the status, in a stall as on any other day.
//! Every write runs in the [background](crate::controller::background), and so borrows nothing from its pass.

mod metadata;
mod secrets;
mod sets;
mod status;

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt as _;
use futures::future::BoxFuture;
use kube::Resource;

use super::{pass::Pass, read::Objects, render::Rendered, watches::is_revoking};
use crate::controller::background::{Background, Job, Kind, Line};
use crate::controller::distribution::PodUpdate;
use crate::controller::store::failed;
use crate::outputs::hash_of;
use crate::rotation::{
    Action, Delivery, Draft, Obstacle, Outcome, PodWrite, Target, Write, WriteError,
};

/// How long a round waits for outputs or pods when none has answered.
const PATIENCE: Duration = Duration::from_millis(300);
/// The same for the keyring. Going on without it may cost an emergency key, so it is given longer.
const PATIENCE_WITH_KEYRING: Duration = Duration::from_secs(2);

/// What a write does, and a hash of what it writes.
type Work = (u64, BoxFuture<'static, Result<(), WriteError>>);

type Failed<Asked> = (Asked, WriteError);

/// One SigningKey's writes that are under way. Each result comes with what was asked for.
#[derive(Default)]
pub struct Writes {
    keyring: Background<(), (Arc<Draft>, String), Failed<Arc<Draft>>>,
    outputs: Background<Target, Write, Failed<Write>>,
    pods: Background<PodWrite, (), Obstacle>,
    status: Background<(), (), Delivery>,
    pub metadata: metadata::MetadataWrites,
}

impl Writes {
    /// The outcomes of those that ended after their round had stopped waiting.
    pub fn take_finished(&mut self) -> Vec<Outcome<'static>> {
        // The cached SigningKey shows what became of a status.
        self.status.take_finished();
        let keyring = self.keyring.take_finished().into_iter().map(|((), result)| saved(result));
        let outputs = self.outputs.take_finished().into_iter().map(|(_, result)| wrote(result));
        let pods = self.pods.take_finished().into_iter();
        keyring
            .chain(outputs)
            .chain(pods.map(|(write, it)| Outcome::UpdatedPod(write, it)))
            .collect()
    }
}

impl Pass<'_> {
    pub async fn save_keyring(
        &mut self,
        draft: Arc<Draft>,
        objects: &Objects,
        writes: &mut Writes,
    ) -> Outcome<'static> {
        let put = self.put_keyring(&draft, objects);
        let work = put.map(|result| match result {
            Ok(version) => Ok((draft, version)),
            Err(error) => Err((draft, error)),
        });
        let (pace, line) = (&self.shared.pace, self.line(Kind::Home));
        let job = Job { key: (), line, content: fastrand::u64(..), is_retry: false, work };
        let result = writes.keyring.run(pace, vec![job], PATIENCE_WITH_KEYRING, self.waker()).await;
        let result = result.into_iter().find_map(|((), result)| result);
        // A stall may follow, which must not publish a certificate that was renewed but never stored.
        if let (None | Some(Err(_)), Some(stored)) = (&result, &objects.keyring) {
            self.open_keyring(stored, &objects.inputs);
        }
        result.map_or(Outcome::Unfinished(Target::Keyring), saved)
    }

    pub async fn write<'a>(
        &'a self,
        batch: &'a [Write],
        rendered: &Rendered,
        objects: &Objects,
        writes: &mut Writes,
    ) -> Vec<Outcome<'static>> {
        let (home, copies) = (self.line(Kind::Home), self.line(Kind::Copy));
        let job = |write: &'a Write| {
            let namespace = write.target.namespace(home.namespace);
            let line =
                if namespace == home.namespace { home } else { Line { namespace, ..copies } };
            let line = Line { is_revocation: line.is_revocation || write.is_revocation, ..line };
            let work = match &write.target {
                Target::Set(namespace) => {
                    self.write_set(namespace, write.action, rendered, objects)
                }
                _ if write.action == Action::Record => self.record_in_signer(rendered, objects),
                _ => self.put_signer(rendered, objects),
            };
            let cause = rendered.flaw.as_deref().unwrap_or("there is no key to put into it");
            let unrendered = || (0, std::future::ready(Err(failed(cause))).boxed());
            let (content, work) = work.unwrap_or_else(unrendered);
            let (key, is_retry, asked) = (write.target.clone(), write.is_retry, write.clone());
            let work = work.map(|result| match result {
                Ok(()) => Ok(asked),
                Err(error) => Err((asked, error)),
            });
            Job { key, line, content, is_retry, work }
        };
        let jobs = batch.iter().map(job).collect();
        let results = writes.outputs.run(&self.shared.pace, jobs, PATIENCE, self.waker());
        let outcome =
            |(target, result): (_, Option<_>)| result.map_or(Outcome::Unfinished(target), wrote);
        results.await.into_iter().map(outcome).collect()
    }

    pub async fn update_pods<'a>(
        &'a self,
        batch: &'a [PodWrite],
        writes: &mut Writes,
    ) -> Vec<Outcome<'static>> {
        let about = Arc::new(self.resource.object_ref(&()));
        let pods = self.line(Kind::Pod);
        let job = |write: &'a PodWrite| {
            let (events, about) = (self.shared.events.clone(), about.clone());
            let update = self.shared.distribution.pods.update(write.clone());
            let work = update.map(move |PodUpdate { rolled, result }| {
                rolled.inspect(|rolled| events.normal(&about, rolled));
                result
            });
            let line = Line { namespace: write.namespace(), ..pods };
            Job { key: write.clone(), line, content: 0, is_retry: false, work }
        };
        let jobs = batch.iter().map(job).collect();
        let results = writes.pods.run(&self.shared.pace, jobs, PATIENCE, self.waker());
        let outcome = |(write, result)| match result {
            Some(result) => Outcome::UpdatedPod(write, result),
            None => Outcome::PodUnfinished(write),
        };
        results.await.into_iter().map(outcome).collect()
    }

    /// For a write in the SigningKey's own namespace.
    fn line(&self, kind: Kind) -> Line<'_> {
        let (tenant, is_revocation) = (&self.key.namespace, is_revoking(&self.resource));
        Line { is_revocation, tenant, kind, namespace: tenant }
    }

    fn waker(&self) -> impl Fn() + Send + Sync + use<> {
        let (queue, key) = (self.shared.queue.clone(), self.key.clone());
        move || queue.push(key.clone())
    }
}

fn saved(result: Result<(Arc<Draft>, String), Failed<Arc<Draft>>>) -> Outcome<'static> {
    match result {
        Ok((draft, version)) => Outcome::Saved(draft, Ok(version)),
        Err((draft, error)) => Outcome::Saved(draft, Err(error)),
    }
}

fn wrote(result: Result<Write, Failed<Write>>) -> Outcome<'static> {
    match result {
        Ok(write) => Outcome::Wrote(write, Ok(())),
        Err((write, error)) => Outcome::Wrote(write, Err(error)),
    }
}
