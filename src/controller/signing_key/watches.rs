//! The caches of SigningKeys and their Secrets, and which SigningKeys a change in each concerns.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use k8s_openapi::api::core::v1::Secret;
use kube::core::{DeserializeGuard, PartialObjectMeta};
use kube::{Api, Client, ResourceExt};
use parking_lot::Mutex;

use super::inputs;
use crate::api::names::{annotation, label, role};
use crate::api::{ObjectKey, SigningKey};
use crate::controller::token_issuer::Issuers;
use crate::runtime::{Cache, Queue, Scope, Selection};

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

    /// Watches one of a user's Secrets for as long as someone keeps the result.
    pub fn input(&self, secret: ObjectKey) -> Arc<Versions> {
        let mut inputs = self.inputs.lock();
        if let Some(shared) = inputs.get(&secret).and_then(Weak::upgrade) {
            return shared;
        }
        inputs.retain(|_, watch| watch.strong_count() > 0);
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
        watch
    }
}

/// A SigningKey without the metadata that would double its size in the cache.
pub fn slim(mut key: SigningKey) -> SigningKey {
    key.metadata.managed_fields = None;
    key.annotations_mut().remove(annotation::LAST_APPLIED);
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
    let decode = |guarded: DeserializeGuard<SigningKey>| {
        let decoded = guarded.0.inspect_err(|invalid| {
            let key = ObjectKey::of(&invalid.metadata);
            let cause = &invalid.error;
            tracing::error!(%key, cause, "cannot read this SigningKey: is the CRD from this release?");
        });
        decoded.ok().map(slim)
    };
    Cache::watch(scope.apis(client), &Selection::default(), decode, move |key, old, new| {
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
    let status = key.status.as_ref().filter(|status| status.has_keys());
    status.is_some_and(|status| key.spec.revoked.iter().any(|kid| !status.revoked.contains(kid)))
}

fn watch_secrets(client: &Client, scope: &Scope, queue: Arc<Queue>) -> Versions {
    let ours = format!("{} in ({},{})", label::ROLE, role::KEYRING, role::SIGNER);
    Cache::watch(scope.apis(client), &Selection::labels(ours), version, move |secret, _, _| {
        let ObjectKey { namespace, name } = secret;
        let owner = ObjectKey::from_keyring_name(namespace, name)
            .or_else(|| ObjectKey::from_signer_name(namespace, name));
        owner.into_iter().for_each(|key| queue.push(key));
    })
}
