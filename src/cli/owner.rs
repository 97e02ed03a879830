//! What a SigningKey and a KeyMirror have in common: each owns a key set, with copies and pods.

use std::fmt::Debug;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::Resource;
use kube::api::ObjectMeta;
use kube::core::object::HasStatus;
use serde::de::DeserializeOwned;

use crate::api::conditions::{self, Reason, STALLED};
use crate::api::names::{annotation, annotation_of, label, label_of, role};
use crate::api::signing_key_status::{CopiesStatus, FindingStatus, LingeringStatus, RefreshStatus};
use crate::api::{KeyMirror, KeyMirrorStatus, SigningKey, SigningKeyStatus};

pub trait Owner:
    Resource<Scope = NamespaceResourceScope, DynamicType = ()>
    + HasStatus<Status: OwnerStatus>
    + Clone
    + Debug
    + DeserializeOwned
{
    const KIND: &str;
    /// A key that must leave every set and pod, in words.
    const UNWANTED_KEY: &str;
    /// A key that every pod needs, in words.
    const NEEDED_KEY: &str;
}

pub trait OwnerStatus: Clone + Default {
    fn shared(&self) -> SharedStatus<'_>;
}

/// The fields that both kinds of status have.
pub struct SharedStatus<'a> {
    pub has_keys: bool,
    pub conditions: &'a [Condition],
    pub warnings: &'a [FindingStatus],
    pub lingering: &'a [LingeringStatus],
    pub copies: Option<&'a CopiesStatus>,
    pub refresh: Option<&'a RefreshStatus>,
    pub last_handled_refresh: Option<&'a str>,
    pub lease_namespace: Option<&'a String>,
}

impl Owner for SigningKey {
    const KIND: &str = "SigningKey";
    const UNWANTED_KEY: &str = "a revoked key";
    const NEEDED_KEY: &str = "its Active key";
}

impl Owner for KeyMirror {
    const KIND: &str = "KeyMirror";
    const UNWANTED_KEY: &str = "a removed key";
    const NEEDED_KEY: &str = "a current one";
}

impl OwnerStatus for SigningKeyStatus {
    fn shared(&self) -> SharedStatus<'_> {
        SharedStatus {
            has_keys: self.has_keys(),
            conditions: &self.conditions,
            warnings: &self.warnings,
            lingering: &self.lingering,
            copies: self.copies.as_ref(),
            refresh: self.refresh.as_ref(),
            last_handled_refresh: self.last_handled_refresh.as_deref(),
            lease_namespace: self.lease_namespace.as_ref(),
        }
    }
}

impl OwnerStatus for KeyMirrorStatus {
    fn shared(&self) -> SharedStatus<'_> {
        SharedStatus {
            has_keys: !self.keys.is_empty(),
            conditions: &self.conditions,
            warnings: &self.warnings,
            lingering: &self.lingering,
            copies: self.copies.as_ref(),
            refresh: self.refresh.as_ref(),
            last_handled_refresh: self.last_handled_refresh.as_deref(),
            lease_namespace: self.lease_namespace.as_ref(),
        }
    }
}

pub fn status_of<K: Owner>(resource: &K) -> K::Status {
    resource.status().cloned().unwrap_or_default()
}

/// The namespaces of the Leases that keep these statuses current.
pub fn homes<K: Owner>(resources: &[K]) -> impl Iterator<Item = String> {
    resources.iter().filter_map(|it| it.status()?.shared().lease_namespace.cloned())
}

/// Whether it waits for another's object to give up a name, such as the other kind's key set.
pub fn is_name_taken(resource: &impl Owner) -> bool {
    let stalled =
        resource.status().and_then(|it| conditions::find(it.shared().conditions, STALLED));
    stalled.is_some_and(|it| it.reason == Reason::NameTaken.to_string())
}

/// Whether a key set, or a copy of one, is a KeyMirror's. `None` for a copy that has lost its lineage.
pub fn is_mirrored(set: &ObjectMeta) -> Option<bool> {
    match label_of(set, label::ROLE) {
        Some(role::MIRROR) => Some(true),
        Some(role::JWKS) => Some(false),
        _ => annotation_of(set, annotation::LINEAGE).map(|lineage| lineage == role::MIRROR),
    }
}
