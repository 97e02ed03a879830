//! What the steps of one pass over one SigningKey have at hand.

use std::sync::Arc;

use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Resource};
use parking_lot::Mutex;

use super::{inputs, memory::Memory, shared::Keys};
use crate::api::conditions::Finding;
use crate::api::{ObjectKey, SigningKey};
use crate::keys::{KeyKind, PrivateKey};

pub struct Pass {
    pub keys: Arc<Keys>,
    pub key: ObjectKey,
    pub resource: Arc<SigningKey>,
    pub memory: Arc<Mutex<Memory>>,
    /// A key made ahead of a live look, so that the evidence does not age while it is made.
    pub ready_key: Option<(KeyKind, PrivateKey)>,
}

impl Pass {
    pub fn new(
        keys: Arc<Keys>,
        key: ObjectKey,
        resource: Arc<SigningKey>,
        memory: Arc<Mutex<Memory>>,
    ) -> Self {
        let watch = |name| keys.watches.input(ObjectKey::new(&key.namespace, name));
        memory.lock().input_watches = inputs::secret_names(&resource).map(watch).collect();
        Self { keys, key, resource, memory, ready_key: None }
    }

    /// The API for one kind in the SigningKey's namespace.
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.keys.client.clone(), &self.key.namespace)
    }

    pub fn announce(&self, news: &Finding) {
        self.keys.events.normal(&self.resource.object_ref(&()), news);
    }
}
