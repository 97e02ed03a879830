//! Finding strangers: keys in a backend that no keyring names. They are only reported. A keyring that is restored
//! may need them again, so nothing here deletes one.

use std::collections::BTreeSet;
use std::{sync::Arc, time::Duration};

use futures::future::join_all;
use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::{Namespace, Secret};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{ListParams, PostParams};
use kube::core::PartialObjectMeta;
use kube::{Api, Client, ResourceExt as _};
use tokio::time::sleep;

use crate::api::backend_report::{BackendReport, identities_in, identity_of};
use crate::api::names::{BACKENDS_LEASE, annotation, label, role};
use crate::backends::Backends;
use crate::runtime::{Scope, explain, is_denial, list};

const PAUSE: Duration = Duration::from_mins(1);
const PAUSE_AFTER_A_FAILURE: Duration = Duration::from_secs(15);
/// For all backends together. An object has room for 256 KiB of annotations.
const MOST_NAMES: usize = 200;
/// No key of Keywheel's has a longer one.
const LONGEST_NAME: usize = 512;

pub struct Strangers {
    pub client: Client,
    pub scope: Scope,
    pub backends: Arc<Backends>,
}

/// A standby reports no count, since it would go stale.
struct WhileLeading<'a>(&'a Backends);

impl Strangers {
    /// Does the leader's work until it is dropped.
    pub async fn run(&self) {
        let (_counts, backends) = (WhileLeading(&self.backends), self.backends.names().count());
        let Some(most_names) = MOST_NAMES.checked_div(backends) else { return };
        loop {
            let reports = self.backends.names().map(|backend| self.report(backend, most_names));
            let reports = join_all(reports).await;
            let published = self.publish(&reports).await.inspect_err(|error| {
                let what = "so `keywheel check` cannot see the backends";
                tracing::warn!(
                    cause = explain(error),
                    "cannot write Lease {BACKENDS_LEASE}, {what}"
                );
            });
            let is_sound = published.is_ok() && reports.iter().all(|it| it.error.is_none());
            sleep(if is_sound { PAUSE } else { PAUSE_AFTER_A_FAILURE }).await;
        }
    }

    async fn report(&self, backend: &str, most_names: usize) -> BackendReport {
        let (found, backend) = (self.find(backend).await, backend.to_owned());
        self.backends.set_strangers(&backend, found.as_ref().ok().map(BTreeSet::len));
        match found {
            Ok(found) => {
                let strangers = found.len();
                let names = found.into_iter().filter(|name| name.len() <= LONGEST_NAME);
                let names = names.take(most_names).collect();
                BackendReport { backend, error: None, strangers, names }
            }
            Err(cause) => BackendReport { backend, error: Some(cause), ..BackendReport::default() },
        }
    }

    /// A keyring names a key from before it is created until after it is deleted. So a key is a stranger if it
    /// exists both before and after a read of the keyrings that lacks it. That read is live, as a watch may be behind.
    async fn find(&self, backend: &str) -> Result<BTreeSet<String>, String> {
        let listing = async || self.backends.list(backend).await.map_err(|fault| fault.cause);
        let (before, mut unnamed) = (listing().await?, BTreeSet::new());
        for api in self.scope.apis(&self.client) {
            // Another install may look after the other namespaces.
            let is_in_scope = |name: &&String| {
                api.namespace().is_none_or(|it| name.split('_').nth(1) == Some(it))
            };
            let names: Vec<_> = before.iter().filter(is_in_scope).collect();
            if !names.is_empty() {
                let unread = |error| format!("cannot list the keyrings: {}", explain(&error));
                unnamed.extend(self.unnamed(api, names).await.map_err(unread)?);
            }
        }
        if unnamed.is_empty() {
            return Ok(BTreeSet::new());
        }
        Ok(listing().await?.into_iter().filter(|name| unnamed.contains(name)).collect())
    }

    async fn unnamed<'a>(
        &self,
        api: Api<PartialObjectMeta<Secret>>,
        mut names: Vec<&'a String>,
    ) -> kube::Result<Vec<&'a String>> {
        let keyrings = ListParams::default().labels(&format!("{}={}", label::ROLE, role::KEYRING));
        let mut unnamed: BTreeSet<_> = names.iter().filter_map(|name| identity_of(name)).collect();
        let strike_out = |keyring: PartialObjectMeta<Secret>| {
            identities_in(&keyring.metadata).for_each(|it| _ = unnamed.remove(&it));
            None::<()>
        };
        match (list(api.clone(), keyrings, strike_out).await, api.namespace()) {
            (Ok(_), _) => {}
            // The Role that allowed the list has gone with its namespace.
            (Err(error), Some(it)) if is_denial(&error) && !self.exists(it).await? => {}
            (Err(error), _) => return Err(error),
        }
        names.retain(|name| identity_of(name).is_none_or(|it| unnamed.contains(&it)));
        Ok(names)
    }

    async fn exists(&self, namespace: &str) -> kube::Result<bool> {
        let api = Api::<PartialObjectMeta<Namespace>>::all(self.client.clone());
        let named = ListParams::default().fields(&format!("metadata.name={namespace}"));
        Ok(!list(api, named, |_| Some(())).await?.is_empty())
    }

    /// It is renewed even if nothing has changed, so that a reader can tell when it is out of date.
    async fn publish(&self, reports: &[BackendReport]) -> kube::Result<()> {
        let api = Api::<Lease>::default_namespaced(self.client.clone());
        let mut lease = api.get_opt(BACKENDS_LEASE).await?.unwrap_or_default();
        let text = serde_json::to_string(reports).map_err(kube::Error::SerdeError)?;
        lease.annotations_mut().insert(annotation::BACKENDS.to_owned(), text);
        lease.spec.get_or_insert_default().renew_time = Some(MicroTime(Timestamp::now()));
        match lease.metadata.name.replace(BACKENDS_LEASE.to_owned()) {
            Some(_) => api.replace(BACKENDS_LEASE, &PostParams::default(), &lease).await.map(drop),
            None => api.create(&PostParams::default(), &lease).await.map(drop),
        }
    }
}

impl Drop for WhileLeading<'_> {
    fn drop(&mut self) {
        self.0.names().for_each(|backend| self.0.set_strangers(backend, None));
    }
}
