//! The controller's part in `keywheel purge`: deleting from their backends the keys of a SigningKey that is gone.
//! The user has no credentials there, and asks by an annotation on the keyring. Each request gets one attempt.

use std::{sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, ResourceExt as _};
use tokio::task::JoinSet;

use super::{SigningKeys, pass::Pass};
use crate::api::names::{annotation, annotation_of, handles_of};
use crate::api::{ObjectKey, SigningKey};
use crate::backends::Backends;
use crate::controller::store;
use crate::rotation::WriteError;
use crate::runtime::Requeue;

/// For an answer that could not be written.
const RETRY: Duration = Duration::from_secs(5);

/// Dropping it ends the attempt that is under way.
#[derive(Default)]
pub struct Purge {
    task: JoinSet<()>,
    /// Of the keyring Secret that the attempt is for.
    version: Option<String>,
}

impl Purge {
    /// A pass for a SigningKey that the cache does not have.
    pub async fn pass(&mut self, keys: &SigningKeys, key: &ObjectKey) -> Requeue {
        if keys.watches.secrets.get(&ObjectKey::new(&key.namespace, key.keyring_name())).is_none() {
            return Requeue::Never;
        }
        self.begin(keys, key).await.unwrap_or(Requeue::Backoff)
    }

    async fn begin(&mut self, keys: &SigningKeys, key: &ObjectKey) -> kube::Result<Requeue> {
        let client = &keys.shared.client;
        let secrets = Api::<Secret>::namespaced(client.clone(), &key.namespace);
        // A keyring that is restored from a backup has another UID, so a request in that backup is void.
        let is_requested = |it: &Secret| {
            annotation_of(&it.metadata, annotation::PURGE)
                .is_some_and(|to| it.uid().as_deref() == Some(to))
        };
        let Some(keyring) = secrets.get_opt(&key.keyring_name()).await?.filter(is_requested) else {
            return Ok(Requeue::Never);
        };
        // The cache may be behind. If it is, the watch brings another pass.
        let owners = Api::<SigningKey>::namespaced(client.clone(), &key.namespace);
        if owners.get_opt(&key.name).await?.is_some() {
            return Ok(Requeue::Never);
        }
        self.task.try_join_next();
        if self.task.is_empty() || self.version != keyring.resource_version() {
            *self = Self { task: JoinSet::new(), version: keyring.resource_version() };
            self.task.spawn(attempt(keys.backends.clone(), key.clone(), secrets, keyring));
        }
        Ok(Requeue::After(RETRY))
    }
}

impl Pass<'_> {
    /// A request that a living SigningKey left standing would destroy its keys when it is next deleted.
    pub fn refuse_purge(&self, keyring: Option<&Secret>) {
        let is_asked = |it: &&Secret| annotation_of(&it.metadata, annotation::PURGE).is_some();
        if let Some(keyring) = keyring.filter(is_asked) {
            tokio::spawn(answer(self.api(), keyring.clone()));
        }
    }
}

async fn attempt(backends: Arc<Backends>, owner: ObjectKey, api: Api<Secret>, mut keyring: Secret) {
    let (mut left, mut failure) = (String::new(), None);
    let mut failing = Vec::new();
    for handle in handles_of(&keyring.metadata) {
        // A backend that hangs would take as long again for each of its keys.
        if !failing.contains(&handle.backend) {
            let Err(fault) = backends.delete(&owner, &handle).await else { continue };
            failure.get_or_insert(fault.cause);
            // A tenant can make up any number of other names, which fail at once.
            failing.extend(backends.names().find(|it| *it == handle.backend).map(str::to_owned));
        }
        left.extend([&handle.backend, "/", &handle.id, ","]);
    }
    let results = [
        (annotation::BACKEND_KEYS, left.strip_suffix(',').map(str::to_owned)),
        (annotation::PURGE_FAILURE, failure),
    ];
    for (name, value) in results {
        keyring.annotations_mut().remove(name);
        keyring.annotations_mut().extend(value.map(|value| (name.to_owned(), value)));
    }
    answer(api, keyring).await;
}

/// Stores the keyring without the request, unless it has changed since it was read.
async fn answer(api: Api<Secret>, mut keyring: Secret) {
    keyring.annotations_mut().remove(annotation::PURGE);
    if let Err(WriteError::Refused(cause)) = store::replace(&api, &keyring).await {
        let secret = ObjectKey::of(&keyring.metadata);
        tracing::warn!(%secret, ?cause, "cannot answer a request to purge");
    }
}
