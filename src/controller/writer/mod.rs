//! The writes that any owner of a key set makes: of its outputs, its pods and its status. Each runs in the
//! [background](super::background), and so borrows nothing from its pass.

mod sets;
mod status;

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt as _;
use futures::future::BoxFuture;
use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;

use super::background::{Background, Job, Kind, Line};
use super::{distribution::PodUpdate, messages, shared::Shared, store::failed};
use crate::api::ObjectKey;
use crate::rotation::{Carried, Delivery, Obstacle, Outcome, PodWrite, Target, Write, WriteError};
use crate::runtime::Queue;
pub use sets::put_set;

/// How long a round waits for outputs or pods when none has answered.
pub const PATIENCE: Duration = Duration::from_millis(300);

/// What a write does, and a hash of what it writes.
pub type Work = (u64, BoxFuture<'static, Result<(), WriteError>>);

pub type Failed<Asked> = (Asked, WriteError);

pub struct Writer<'a> {
    pub shared: &'a Shared,
    pub owner: &'a ObjectKey,
    /// Where the owner goes when a write ends after its pass.
    pub queue: &'a Arc<Queue>,
    /// The owner, for events.
    pub about: ObjectReference,
    pub is_revoking: bool,
}

/// One owner's writes that are under way. Each result comes with what was asked for.
#[derive(Default)]
pub struct Running {
    outputs: Background<Target, Write, Failed<Write>>,
    pods: Background<PodWrite, (), Obstacle>,
    status: Background<(), (), Delivery>,
}

impl Running {
    /// The outcomes of those that ended after their round had stopped waiting.
    pub fn take_finished(&mut self) -> Vec<Outcome<'static>> {
        // The cached resource shows what became of a status.
        self.status.take_finished();
        let outputs = self.outputs.take_finished().into_iter().map(|(_, result)| wrote(result));
        let pods = self.pods.take_finished().into_iter();
        outputs.chain(pods.map(|(write, it)| Outcome::UpdatedPod(write, it))).collect()
    }
}

impl<'w> Writer<'w> {
    /// `work` gives `None` for an output that could not be rendered, and `flaw` says why.
    pub async fn write_outputs<'a>(
        &'a self,
        batch: &'a [Write],
        work: impl Fn(&Write) -> Option<Work>,
        flaw: Option<&str>,
        running: &mut Running,
    ) -> Vec<Outcome<'static>> {
        let (home, copies) = (self.line(Kind::Home), self.line(Kind::Copy));
        let job = |write: &'a Write| {
            let namespace = write.target.namespace(home.namespace);
            let line =
                if namespace == home.namespace { home } else { Line { namespace, ..copies } };
            let line = Line { is_revocation: line.is_revocation || write.is_revocation, ..line };
            let cause = flaw.unwrap_or("there is no key to put into it");
            let unrendered = || (0, std::future::ready(Err(failed(cause))).boxed());
            let (content, work) = work(write).unwrap_or_else(unrendered);
            let (key, is_retry, asked) = (write.target.clone(), write.is_retry, write.clone());
            let work = work.map(|result| match result {
                Ok(()) => Ok(asked),
                Err(error) => Err((asked, error)),
            });
            Job { key, line, content, is_retry, work }
        };
        let jobs = batch.iter().map(job).collect();
        let results = running.outputs.run(&self.shared.pace, jobs, PATIENCE, self.waker());
        let outcome =
            |(target, result): (_, Option<_>)| result.map_or(Outcome::Unfinished(target), wrote);
        results.await.into_iter().map(outcome).collect()
    }

    pub async fn update_pods<'a>(
        &'a self,
        batch: &'a [PodWrite],
        running: &mut Running,
    ) -> Vec<Outcome<'static>> {
        let (about, pods) = (Arc::new(self.about.clone()), self.line(Kind::Pod));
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
        let results = running.pods.run(&self.shared.pace, jobs, PATIENCE, self.waker());
        let outcome = |(write, result)| match result {
            Some(result) => Outcome::UpdatedPod(write, result),
            None => Outcome::PodUnfinished(write),
        };
        results.await.into_iter().map(outcome).collect()
    }

    /// Folds outcomes into the carried state, and posts the events that they make true.
    pub fn fold<'o>(&self, carried: &mut Carried, outcomes: impl IntoIterator<Item = Outcome<'o>>) {
        for event in outcomes.into_iter().flat_map(|it| carried.fold(it, Timestamp::now())) {
            self.shared.events.normal(&self.about, &messages::event(&event, self.owner));
        }
    }

    pub fn waker(&self) -> impl Fn() + Send + Sync + use<> {
        let (queue, owner) = (self.queue.clone(), self.owner.clone());
        move || queue.push(owner.clone())
    }

    /// For a write in the owner's own namespace.
    pub fn line(&self, kind: Kind) -> Line<'w> {
        let (tenant, is_revocation) = (&self.owner.namespace, self.is_revoking);
        Line { is_revocation, tenant, kind, namespace: tenant }
    }
}

fn wrote(result: Result<Write, Failed<Write>>) -> Outcome<'static> {
    match result {
        Ok(write) => Outcome::Wrote(write, Ok(())),
        Err((write, error)) => Outcome::Wrote(write, Err(error)),
    }
}
