//! Asking which resource version a kind has reached, by a consistent read that returns no object.

use std::any::TypeId;
use std::collections::HashMap;
use std::sync::{Arc, LazyLock};
use std::{fmt::Debug, time::Duration};

use k8s_openapi::NamespaceResourceScope;
use kube::api::ListParams;
use kube::{Api, Resource};
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Selection;
use crate::runtime::Guarded;

/// No object matches it, so not even the annotations of a Secret are fetched.
const NOTHING: &str = "keywheel.dev/probe,!keywheel.dev/probe";
/// With a name and a namespace the API server looks up one key, and does not scan the kind.
const ANY_NAME: &str = "keywheel-probe";

/// Every change that was made before `sent` has a resource version of at most `version`.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub sent: Instant,
    pub version: u64,
}

/// The latest probe of one kind. All objects of a kind draw their versions from one sequence, so one
/// probe serves every watch of it, whatever its namespace or selection.
#[derive(Clone, Default)]
pub struct Probes(Arc<Mutex<Option<Probe>>>);

impl Probes {
    /// Shared by the whole process, as a daemon speaks to one cluster.
    pub fn of<K: Resource<DynamicType = ()>>() -> Self {
        static BY_KIND: LazyLock<parking_lot::Mutex<HashMap<String, Probes>>> =
            LazyLock::new(Default::default);
        BY_KIND.lock().entry(K::url_path(&(), None)).or_default().clone()
    }

    /// A probe that was sent at most `max_age` ago. If a new one is needed, it asks for no more than
    /// `api` and `selection` do, since RBAC may grant just that namespace or that name.
    pub async fn recent<K>(
        &self,
        api: &Api<K>,
        selection: &Selection,
        max_age: Duration,
    ) -> kube::Result<Option<Probe>>
    where
        K: Resource<DynamicType = (), Scope: 'static> + Clone + Debug + DeserializeOwned,
    {
        let mut latest = self.0.lock().await;
        if latest.is_none_or(|probe| probe.sent.elapsed() > max_age) {
            *latest = send(api, selection.name.as_deref().unwrap_or(ANY_NAME)).await?;
        }
        Ok(*latest)
    }
}

/// `None` if the API server's versions are not numbers, and so cannot be compared.
async fn send<K>(api: &Api<K>, name: &str) -> kube::Result<Option<Probe>>
where
    K: Resource<DynamicType = (), Scope: 'static> + Clone + Debug + DeserializeOwned,
{
    let is_namespaced = TypeId::of::<K::Scope>() == TypeId::of::<NamespaceResourceScope>();
    let api = match api.namespace() {
        None if is_namespaced => Api::default_namespaced(api.clone().into_client()),
        _ => Guarded::api(api.clone()),
    };
    // A list that names no resource version is answered only after etcd has been asked.
    let params = ListParams::default().labels(NOTHING).fields(&format!("metadata.name={name}"));
    let sent = Instant::now();
    let version = api.list(&params).await?.metadata.resource_version;
    Ok(version.and_then(|version| version.parse().ok()).map(|version| Probe { sent, version }))
}
