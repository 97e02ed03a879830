//! The caches, and which SigningKeys a change in each concerns.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Weak};

use k8s_openapi::api::core::v1::{ConfigMap, Namespace, Pod, Secret};
use kube::core::{DeserializeGuard, PartialObjectMeta};
use kube::{Api, Client, ResourceExt};
use parking_lot::Mutex;

use super::audience::Consent;
use super::inputs;
use super::output::Output;
use crate::api::consumer::Consumer;
use crate::api::names::{KEYWHEEL, annotation, label, role};
use crate::api::{ObjectKey, SigningKey};
use crate::controller::token_issuer::Issuers;
use crate::runtime::{Cache, Queue, Scope, Selection};

/// The resource version of each Secret, and nothing of its data.
pub type Versions = Cache<Option<String>>;

pub struct Watches {
    pub keys: Arc<Cache<SigningKey>>,
    pub secrets: Versions,
    pub sets: Cache<Output>,
    /// A selector has no "or": pods with the `reload` label, and pods with only `inject`.
    pods: [Cache<Consumer>; 2],
    namespaces: Cache<Consent>,
    /// For each source, the namespaces that trust it.
    trusted_by: Arc<Mutex<HashMap<String, BTreeSet<String>>>>,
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
        let keys = Arc::new(watch_keys(client, scope, queue.clone(), issuers));
        let trusted_by = Arc::default();
        let (reload, inject) = (label::RELOAD, label::INJECT);
        Self {
            secrets: watch_secrets(client, scope, queue.clone()),
            sets: watch_sets(client, queue.clone()),
            pods: [reload.to_owned(), format!("{inject}=true,!{reload}")]
                .map(|labels| watch_pods(client, labels, queue.clone())),
            namespaces: watch_namespaces(client, &keys, Arc::clone(&trusted_by), queue.clone()),
            trusted_by,
            keys,
            inputs: Mutex::default(),
            client: client.clone(),
            queue: queue.clone(),
        }
    }

    pub async fn loaded(&self) {
        let [reloading, injected] = &self.pods;
        tokio::join!(
            self.keys.loaded(),
            self.secrets.loaded(),
            self.sets.loaded(),
            self.namespaces.loaded(),
            reloading.loaded(),
            injected.loaded(),
        );
    }

    pub fn consenting_to(&self, source: &str) -> BTreeMap<String, Arc<Consent>> {
        let names = self.trusted_by.lock().get(source).cloned().unwrap_or_default();
        let consent = |name: String| {
            let consent = self.namespaces.get(&ObjectKey::new("", &name))?;
            Some((name, consent))
        };
        names.into_iter().filter_map(consent).collect()
    }

    pub fn pods_in(&self, namespace: &str) -> impl Iterator<Item = (ObjectKey, Arc<Consumer>)> {
        self.pods.iter().flat_map(move |pods| pods.in_namespace(namespace))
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

fn has_revocation_pending(key: &SigningKey) -> bool {
    let status = key.status.as_ref().filter(|status| status.active_kid.is_some());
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

fn watch_sets(client: &Client, queue: Arc<Queue>) -> Cache<Output> {
    let ours = Selection::labels(format!("{}={KEYWHEEL}", label::MANAGED_BY));
    let digest = |set: ConfigMap| Some(Output::of_set(&set));
    Cache::watch(vec![Api::all(client.clone())], &ours, digest, move |set, _, _| {
        ObjectKey::from_key_set_name(&set.name).into_iter().for_each(|key| queue.push(key));
    })
}

fn watch_pods(client: &Client, labels: String, queue: Arc<Queue>) -> Cache<Consumer> {
    let digest = |pod: Pod| Consumer::of(&pod);
    let apis = vec![Api::all(client.clone())];
    Cache::watch(apis, &Selection::labels(labels), digest, move |_, old, new| {
        // Other pods hold nothing back.
        let read_once = old.into_iter().chain(new).filter(|pod| pod.reads_once);
        read_once.flat_map(Consumer::keys).for_each(|key| queue.push(key.clone()));
    })
}

fn watch_namespaces(
    client: &Client,
    keys: &Arc<Cache<SigningKey>>,
    trusted_by: Arc<Mutex<HashMap<String, BTreeSet<String>>>>,
    queue: Arc<Queue>,
) -> Cache<Consent> {
    let keys = keys.clone();
    let digest = |namespace: PartialObjectMeta<Namespace>| Consent::of(namespace.metadata);
    let apis = vec![Api::all(client.clone())];
    Cache::watch(apis, &Selection::default(), digest, move |namespace, old, new| {
        let sources: BTreeSet<_> = old.into_iter().chain(new).flat_map(Consent::sources).collect();
        for source in sources {
            let mut trusted_by = trusted_by.lock();
            let trusting = trusted_by.entry(source.to_owned()).or_default();
            if new.is_some_and(|new| new.sources().any(|trusted| trusted == source)) {
                trusting.insert(namespace.name.clone());
            } else if trusting.remove(&namespace.name) && trusting.is_empty() {
                trusted_by.remove(source);
            }
            keys.in_namespace(source).into_iter().for_each(|(key, _)| queue.push(key));
        }
    })
}
