//! Writing the status, and posting a Warning event for each finding that it brings.

use std::{sync::Arc, time::Duration};

use kube::{Resource, api::PostParams};

use super::{Job, Kind, Pass, Writes, hash_of};
use crate::api::conditions::Finding;
use crate::api::{SigningKey, SigningKeyStatus};
use crate::controller::signing_key::watches::slim;
use crate::rotation::Delivery;
use crate::runtime::{explain, is_conflict};

/// After this long the pass ends, so that a namespace whose webhook hangs cannot keep every worker.
const PATIENCE: Duration = Duration::from_secs(2);

impl Pass<'_> {
    pub async fn write_status(
        &self,
        status: SigningKeyStatus,
        news: Vec<Finding>,
        writes: &mut Writes,
    ) -> Delivery {
        let content = hash_of((lasting_part(&status), &self.resource.metadata.resource_version));
        let resource = SigningKey { status: Some(status), ..SigningKey::clone(&self.resource) };
        let (api, key, shared) = (self.api::<SigningKey>(), self.key.clone(), self.shared);
        let (keys, issuers, events) =
            (shared.watches.keys.clone(), shared.issuers.clone(), shared.events.clone());
        let work = async move {
            let error = match api.replace_status(&key.name, &PostParams::default(), &resource).await
            {
                Ok(stored) => {
                    let stored = Arc::new(slim(stored));
                    keys.record(&stored.metadata, stored.clone());
                    issuers.key_changed(&key);
                    news.iter()
                        .for_each(|finding| events.warning(&resource.object_ref(&()), finding));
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
        match writes.status.run(&shared.pace, vec![job], PATIENCE, self.waker()).await.pop() {
            Some(((), Some(Ok(())))) => Delivery::Stored,
            Some(((), Some(Err(delivery)))) => delivery,
            _ => Delivery::NotStored,
        }
    }
}

/// Until a status is stored, its new conditions and its recovery value differ in each pass. That is no reason to
/// give up a slow write and start again.
fn lasting_part(status: &SigningKeyStatus) -> String {
    let conditions =
        status.conditions.iter().map(|it| (&it.reason, &it.status, it.observed_generation));
    let rest = SigningKeyStatus { conditions: Vec::new(), recover_with: None, ..status.clone() };
    format!("{rest:?} {:?}", conditions.collect::<Vec<_>>())
}
