//! What the reads and writes of one pass have at hand.

use std::sync::Arc;

use jiff::Timestamp;
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Resource};

use super::{SigningKeys, inputs::FailedImport, messages};
use crate::api::{ObjectKey, SigningKey};
use crate::outputs::IssuerFiles;
use crate::rotation::{Carried, Materials, Outcome};

pub struct Pass<'a> {
    pub shared: &'a SigningKeys,
    pub key: &'a ObjectKey,
    pub resource: Arc<SigningKey>,
    /// Of every key that this pass has read or made. Decisions know keys only by their names.
    pub materials: &'a mut Materials,
    pub failed_import: &'a mut Option<FailedImport>,
    /// As it was when the round's snapshot was read.
    pub issuer: Option<IssuerFiles>,
}

impl Pass<'_> {
    /// The API for one kind in the SigningKey's namespace.
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.shared.client.clone(), &self.key.namespace)
    }

    /// Folds outcomes into the carried state, and posts the events that they make true.
    pub fn fold<'o>(&self, carried: &mut Carried, outcomes: impl IntoIterator<Item = Outcome<'o>>) {
        for event in outcomes.into_iter().flat_map(|it| carried.fold(it, Timestamp::now())) {
            let finding = messages::event(&event, self.key);
            self.shared.events.normal(&self.resource.object_ref(&()), &finding);
        }
    }
}
