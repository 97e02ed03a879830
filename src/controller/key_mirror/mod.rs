//! Reconciling KeyMirrors. A [source](source) is polled in the background, and a [pass](reconcile) hands what
//! it has given to `rotation::decide`.

mod read;
mod reconcile;
mod report;
mod source;

use std::sync::Arc;

use kube::{Client, ResourceExt as _};

use super::{shared::Shared, signing_key::Versions};
use crate::api::names::annotation;
use crate::api::{KeyMirror, ObjectKey};
use crate::issuers::AllowedUrls;
use crate::runtime::{Cache, Queue, Reconciler, Requeue, Scope, Selection, Workers};

/// What all passes share.
pub struct KeyMirrors {
    pub shared: Arc<Shared>,
    pub cache: Arc<Cache<KeyMirror>>,
    pub queue: Arc<Queue>,
    /// The SigningKeys' Secrets, which show that a name is in use.
    pub key_secrets: Arc<Versions>,
    pub urls: AllowedUrls,
}

pub fn watch(client: &Client, scope: &Scope, queue: Arc<Queue>) -> Arc<Cache<KeyMirror>> {
    let (apis, digest) = (scope.apis(client), |mirror| Some(slim(mirror)));
    Arc::new(Cache::watch(apis, &Selection::default(), digest, move |key, _, _| {
        queue.push(key.clone())
    }))
}

/// A KeyMirror without the metadata of other tools, which may be of any size. A write of the status ignores it.
fn slim(mut mirror: KeyMirror) -> KeyMirror {
    let metadata = &mut mirror.metadata;
    (metadata.labels, metadata.owner_references, metadata.finalizers) = (None, None, None);
    mirror.annotations_mut().retain(|name, _| name == annotation::REFRESH);
    mirror
}

impl KeyMirrors {
    /// Does the leader's work until it is dropped.
    pub async fn run(self: &Arc<Self>, workers: &Workers) {
        // Another leader may have been at work since this one last led.
        self.cache.all().into_iter().for_each(|(key, _)| self.queue.push(key));
        workers.run(&self.queue, self.clone()).await;
    }
}

impl Reconciler for KeyMirrors {
    const NAME: &'static str = "key_mirror";
    const WORKERS: usize = 4;
    type State = reconcile::State;

    async fn reconcile(&self, key: &ObjectKey, state: &mut Self::State) -> Requeue {
        let requeue = match self.cache.get(key) {
            Some(resource) => reconcile::run(self, key, resource, state).await,
            // A deleted KeyMirror leaves its sets behind, so that no verifier loses its keys by a slip.
            None => Requeue::Never,
        };
        if requeue == Requeue::Never {
            self.shared.distribution.pods.set_has_immutable_output(key, false);
        }
        requeue
    }
}
