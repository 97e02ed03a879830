//! The caches of SigningKeys and their Secrets, and which SigningKeys a change in each concerns.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use k8s_openapi::api::core::v1::Secret;
use kube::core::PartialObjectMeta;
use kube::{Api, Client, ResourceExt};
use parking_lot::Mutex;

use super::inputs;
use crate::api::names::{annotation, private_key_selector};
use crate::api::{ObjectKey, SigningKey};
use crate::controller::token_issuer::Issuers;
use crate::runtime::{Cache, Queue, Scope, Selection};

/// For one namespace. Each takes a connection.
const MOST_INPUT_WATCHES: usize = 200;

/// The resource version of each Secret, and nothing of its data.
pub type Versions = Cache<Option<String>>;

pub struct Watches {
    pub keys: Arc<Cache<SigningKey>>,
    pub secrets: Arc<Versions>,
    /// Users' own Secrets have no label to select by, so each has a watch.
    inputs: Mutex<HashMap<ObjectKey, Weak<Versions>>>,
    client: Client,
    queue: Arc<Queue>,
}

impl Watches {
    pub fn start(
        client: &Client,
        scope: &Scope,
        queue: &Arc<Queue>,
        issuers: Arc<Issuers>,
    ) -> Self {
        Self {
            keys: Arc::new(watch_keys(client, scope, queue.clone(), issuers)),
            secrets: Arc::new(watch_secrets(client, scope, queue.clone())),
            inputs: Mutex::default(),
            client: client.clone(),
            queue: queue.clone(),
        }
    }

    pub async fn loaded(&self) {
        tokio::join!(self.keys.loaded(), self.secrets.loaded());
    }

    /// Watches the user's Secrets that a key names, for as long as someone keeps the result. One is `None` if the
    /// namespace has too many such watches.
    pub fn inputs_of(&self, key: &ObjectKey, resource: &SigningKey) -> Vec<Option<Arc<Versions>>> {
        let watch = |name| self.input(ObjectKey::new(&key.namespace, name));
        inputs::secret_names(resource).map(watch).collect()
    }

    fn input(&self, secret: ObjectKey) -> Option<Arc<Versions>> {
        let mut inputs = self.inputs.lock();
        if let Some(shared) = inputs.get(&secret).and_then(Weak::upgrade) {
            return Some(shared);
        }
        inputs.retain(|_, watch| watch.strong_count() > 0);
        if inputs.keys().filter(|it| it.namespace == secret.namespace).count() >= MOST_INPUT_WATCHES
        {
            return None;
        }
        let (keys, queue) = (self.keys.clone(), self.queue.clone());
        let watch = Arc::new(Cache::watch(
            vec![Api::namespaced(self.client.clone(), &secret.namespace)],
            &Selection::name(&secret.name),
            version,
            move |secret, _, _| {
                let keys = keys.in_namespace(&secret.namespace).into_iter();
                keys.filter(|(_, key)| inputs::secret_names(key).any(|name| name == secret.name))
                    .for_each(|(key, _)| queue.push(key));
            },
        ));
        inputs.insert(secret, Arc::downgrade(&watch));
        Some(watch)
    }
}

/// A SigningKey without the metadata of other tools, which may be of any size. A write of the status ignores it.
pub fn slim(mut key: SigningKey) -> SigningKey {
    let metadata = &mut key.metadata;
    (metadata.labels, metadata.owner_references, metadata.finalizers) = (None, None, None);
    let requests = [
        annotation::ROTATE,
        annotation::REFRESH,
        annotation::RECOVER,
        annotation::REVOCATIONS,
        annotation::FORGET_BACKEND,
    ];
    key.annotations_mut().retain(|name, _| requests.contains(&name.as_str()));
    key
}

fn version(secret: PartialObjectMeta<Secret>) -> Option<Option<String>> {
    Some(secret.metadata.resource_version)
}

fn watch_keys(
    client: &Client,
    scope: &Scope,
    queue: Arc<Queue>,
    issuers: Arc<Issuers>,
) -> Cache<SigningKey> {
    let digest = |key| Some(slim(key));
    Cache::watch(scope.apis(client), &Selection::default(), digest, move |key, old, new| {
        issuers.key_changed(key);
        let is_new_spec = old.map(|old| &old.spec.revoked) != new.map(|new| &new.spec.revoked);
        if is_new_spec && new.is_some_and(has_revocation_pending) {
            queue.push_urgent(key.clone());
        } else {
            queue.push(key.clone());
        }
    })
}

pub fn has_revocation_pending(key: &SigningKey) -> bool {
    unreported_revocations(key).next().is_some()
}

/// The same, but not for a kid that the status says is no key's, which stays pending for good.
pub fn is_revoking(key: &SigningKey) -> bool {
    let unknown = key.status.as_ref().map_or(&[][..], |status| &status.unknown_kids);
    unreported_revocations(key).any(|kid| !unknown.contains(kid))
}

fn unreported_revocations(key: &SigningKey) -> impl Iterator<Item = &String> {
    let status = key.status.as_ref().filter(|status| status.has_keys());
    key.spec.revoked.iter().filter(move |kid| status.is_some_and(|it| !it.revoked.contains(kid)))
}

fn watch_secrets(client: &Client, scope: &Scope, queue: Arc<Queue>) -> Versions {
    let ours = private_key_selector();
    Cache::watch(scope.apis(client), &Selection::labels(ours), version, move |secret, _, _| {
        let owner = ObjectKey::from_secret_name(&secret.namespace, &secret.name);
        owner.into_iter().for_each(|key| queue.push(key));
    })
}
