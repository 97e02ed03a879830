//! What the reads and writes of one pass have at hand.

use std::sync::Arc;

use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Resource};

use super::{
    SigningKeys, calls::Calls, confirmations::Confirmations, inputs::FailedImport,
    watches::is_revoking,
};
use crate::api::{ObjectKey, SigningKey};
use crate::controller::{shared::Shared, writer::Writer};
use crate::outputs::IssuerFiles;
use crate::rotation::{Carried, Materials, Outcome};

pub struct Pass<'a> {
    pub keys: &'a SigningKeys,
    pub shared: &'a Shared,
    pub key: &'a ObjectKey,
    pub resource: Arc<SigningKey>,
    /// Of every key that this pass has read or made. Decisions know keys only by their names.
    pub materials: &'a mut Materials,
    pub failed_import: &'a mut Option<FailedImport>,
    pub confirmations: &'a mut Confirmations,
    pub calls: &'a mut Calls,
    /// As it was when the round's snapshot was read.
    pub issuer: Option<IssuerFiles>,
}

impl<'a> Pass<'a> {
    /// The API for one kind in the SigningKey's namespace.
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.shared.client.clone(), &self.key.namespace)
    }

    pub fn writer(&self) -> Writer<'a> {
        let (about, is_revoking) = (self.resource.object_ref(&()), is_revoking(&self.resource));
        Writer { shared: self.shared, owner: self.key, queue: &self.keys.queue, about, is_revoking }
    }

    pub fn fold<'o>(&self, carried: &mut Carried, outcomes: impl IntoIterator<Item = Outcome<'o>>) {
        self.writer().fold(carried, outcomes);
    }
}
