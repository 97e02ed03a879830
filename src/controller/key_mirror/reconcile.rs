//! One pass over one KeyMirror: read, ask `rotation::decide`, do what it says, and fold the outcome.

use std::sync::Arc;

use jiff::Timestamp;
use kube::Resource as _;

use super::{KeyMirrors, source::Feed};
use crate::api::names::{annotation, annotation_of};
use crate::api::{KeyMirror, ObjectKey};
use crate::controller::distribution::RenderedSet;
use crate::controller::outbound::Latest;
use crate::controller::status::{LONGEST_SLEEP, time_until};
use crate::controller::writer::{Running, Writer};
use crate::outputs::MirroredKeys;
use crate::rotation::{
    Carried, Decision, DesiredSet, DesiredSets, Fingerprints, Freshness, Need, Outcome, Problem,
    Report, Snapshot, Target, Write, decide,
};
use crate::runtime::Requeue;

/// What one pass leaves for the next.
#[derive(Default)]
pub struct State {
    carried: Carried,
    running: Running,
    feed: Option<Feed>,
    /// The latest request to refresh, and when this controller first saw it.
    request: Option<(String, Timestamp)>,
}

pub struct Pass<'a> {
    pub mirrors: &'a KeyMirrors,
    pub writer: Writer<'a>,
    pub resource: Arc<KeyMirror>,
    /// One answer serves the whole pass. A later one starts another.
    pub latest: Latest<MirroredKeys>,
    /// The value of the `refresh` annotation, once it is to be served.
    pub request: Option<String>,
    /// The keys that were last rendered.
    pub published: Option<Arc<MirroredKeys>>,
}

pub async fn run(
    mirrors: &KeyMirrors,
    key: &ObjectKey,
    resource: Arc<KeyMirror>,
    State { carried, running, feed, request }: &mut State,
) -> Requeue {
    let feed = Feed::keep(feed, mirrors, key, &resource.spec);
    note_request(request, &resource);
    let latest = feed.latest();
    // Until the source has answered or failed, a status could not say whether the keys are current.
    if latest.good.is_none() && latest.failure.is_none() {
        return Requeue::After(LONGEST_SLEEP);
    }
    // A refresh is to bring the source's present keys, so it waits for a request that began after it.
    let is_answered = |(_, since): &&(String, Timestamp)| {
        latest.failure.is_some()
            || latest.good.as_ref().is_some_and(|(asked_at, _)| asked_at >= since)
    };
    let due = request.as_ref().filter(is_answered).map(|(value, _)| value.clone());
    if request.is_some() && due.is_none() {
        feed.hurry();
    }
    let (shared, queue, about) = (&*mirrors.shared, &mirrors.queue, resource.object_ref(&()));
    let writer = Writer { shared, owner: key, queue, about, is_revoking: false };
    let mut pass = Pass { mirrors, writer, resource, latest, request: due, published: None };
    let requeue = pass.rounds(carried, running).await;
    // Another controller has published later keys, and only a new request can show whether they still hold.
    if pass.latest.failure.is_none() && pass.published.is_some() && !pass.has_published_its_answer()
    {
        feed.hurry();
    }
    requeue
}

fn note_request(noted: &mut Option<(String, Timestamp)>, resource: &KeyMirror) {
    let (value, now) = (annotation_of(&resource.metadata, annotation::REFRESH), Timestamp::now());
    // The clock may have been set back.
    noted.take_if(|(noted, since)| Some(noted.as_str()) != value || *since > now);
    if let Some(value) = value {
        let handled = resource.status.as_ref().and_then(|it| it.last_handled_refresh.as_deref());
        noted.get_or_insert((
            value.to_owned(),
            if handled == Some(value) { Timestamp::MIN } else { now },
        ));
    }
}

impl Pass<'_> {
    async fn rounds(&mut self, carried: &mut Carried, running: &mut Running) -> Requeue {
        self.writer.fold(carried, [Outcome::Started]);
        self.writer.fold(carried, running.take_finished());
        let mut freshness = carried.first_read();
        loop {
            let (snapshot, stored) = match self.read(freshness, carried).await {
                Ok(Some(read)) => read,
                // The watch brings the new spec, or the deletion.
                Ok(None) => return Requeue::Backoff,
                Err(error) => return self.report_read_failure(carried, running, &error).await,
            };
            self.writer.fold(carried, [Outcome::Read(&snapshot)]);
            let mut rendered = [None, None];
            freshness = loop {
                let outcomes = match decide(&snapshot, carried, Timestamp::now()) {
                    Decision::Need(Need::Read(freshness)) => break freshness,
                    Decision::Render(desired) => {
                        let DesiredSets::Everywhere(set) = &desired.sets else {
                            return unexpected();
                        };
                        rendered = match self.render(set, &snapshot).await {
                            Ok(Some(sets)) => sets.map(Some),
                            Ok(None) if freshness == Freshness::Cached => break Freshness::Live,
                            Ok(None) => {
                                let report = Report::failing(Problem::NothingToMirror);
                                return self.report(carried, running, report).await;
                            }
                            Err(error) => {
                                return self.report_read_failure(carried, running, &error).await;
                            }
                        };
                        let [source, copy] =
                            rendered.each_ref().map(|set| Some(set.as_ref()?.fingerprint));
                        let fingerprints = Fingerprints { signer: None, source, copy };
                        vec![Outcome::Rendered(&snapshot, desired, fingerprints, None)]
                    }
                    Decision::Write(batch) => {
                        let work = |write: &Write| match &write.target {
                            Target::Set(at) => {
                                self.writer.set_work(at, write.action, &rendered, &stored)
                            }
                            Target::Keyring | Target::Signer => None,
                        };
                        self.writer.write_outputs(&batch, work, None, running).await
                    }
                    Decision::UpdatePods(batch) => self.writer.update_pods(&batch, running).await,
                    Decision::Wait(until) => {
                        self.writer.fold(carried, [Outcome::Postponed]);
                        return Requeue::After(time_until(until));
                    }
                    Decision::Report(report) => {
                        return self.report(carried, running, *report).await;
                    }
                    Decision::Need(Need::Key(_) | Need::Certificates(_))
                    | Decision::Save(_)
                    | Decision::Call(_) => {
                        return unexpected();
                    }
                };
                self.writer.fold(carried, outcomes);
            };
            self.writer.fold(carried, running.take_finished());
        }
    }

    /// The source set and the copy. `None` if the stored set that has the keys has changed since the snapshot,
    /// or is not as Keywheel writes it.
    async fn render(
        &mut self,
        desired: &DesiredSet,
        snapshot: &Snapshot,
    ) -> kube::Result<Option<[Arc<RenderedSet>; 2]>> {
        self.published = match &desired.base {
            None => self.latest.good.as_ref().map(|(_, keys)| keys.clone()),
            Some(base) => self
                .read_last_good(base, snapshot)
                .await?
                .filter(|it| *it.ids == desired.kept)
                .map(Arc::new),
        };
        let sets = self.published.as_ref().map(|it| it.source_and_copy(self.writer.owner, desired));
        Ok(sets.map(|sets| sets.map(|set| RenderedSet::new(set, Vec::new()))))
    }

    fn has_published_its_answer(&self) -> bool {
        self.published.as_ref() == self.latest.good.as_ref().map(|(_, keys)| keys)
    }
}

fn unexpected() -> Requeue {
    tracing::error!("a KeyMirror was given a decision about private keys, which it has none of");
    Requeue::Backoff
}
