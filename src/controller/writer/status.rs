//! Writing a status, and posting a Warning event for each finding that it brings.

use std::{fmt::Debug, time::Duration};

use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Resource, api::PostParams};
use serde::{Serialize, de::DeserializeOwned};

use super::{Job, Kind, Running, Writer};
use crate::api::conditions::Finding;
use crate::outputs::hash_of;
use crate::rotation::Delivery;
use crate::runtime::{explain, is_conflict};

/// After this long the pass ends, so that a namespace whose webhook hangs cannot keep every worker.
const PATIENCE: Duration = Duration::from_secs(2);

impl Writer<'_> {
    /// `resource` has the new status. A slow write goes on for as long as `lasting_part` stays the same.
    pub async fn write_status<K>(
        &self,
        resource: K,
        lasting_part: String,
        news: Vec<Finding>,
        on_stored: impl FnOnce(K) + Send + 'static,
        running: &mut Running,
    ) -> Delivery
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
        K: Clone + Debug + Serialize + DeserializeOwned + Send + Sync + 'static,
    {
        let content = hash_of((lasting_part, &resource.meta().resource_version));
        let (key, about, events) =
            (self.owner.clone(), self.about.clone(), self.shared.events.clone());
        let api = Api::<K>::namespaced(self.shared.client.clone(), &key.namespace);
        let work = async move {
            let error = match api.replace_status(&key.name, &PostParams::default(), &resource).await
            {
                Ok(stored) => {
                    on_stored(stored);
                    news.iter().for_each(|finding| events.warning(&about, finding));
                    return Ok(());
                }
                Err(error) => error,
            };
            // Until the status has them, each pass would post the same events again. So they are only logged.
            for Finding { reason, message } in &news {
                tracing::warn!(%key, %reason, "{message}");
            }
            if is_conflict(&error) {
                return Err(Delivery::Conflict);
            }
            tracing::warn!(%key, cause = explain(&error), "cannot write the status");
            Err(Delivery::NotStored)
        };
        // The pass is repeated with a backoff anyway, so a late failure must not start one.
        let job = Job { key: (), line: self.line(Kind::Status), content, is_retry: true, work };
        match running.status.run(&self.shared.pace, vec![job], PATIENCE, self.waker()).await.pop() {
            Some(((), Some(Ok(())))) => Delivery::Stored,
            Some(((), Some(Err(delivery)))) => delivery,
            _ => Delivery::NotStored,
        }
    }
}
