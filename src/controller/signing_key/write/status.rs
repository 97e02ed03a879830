//! Writing a SigningKey's status.

use std::sync::Arc;

use super::{Pass, Writes};
use crate::api::conditions::Finding;
use crate::api::{SigningKey, SigningKeyStatus};
use crate::controller::signing_key::watches::slim;
use crate::rotation::Delivery;

impl Pass<'_> {
    pub async fn write_status(
        &self,
        status: SigningKeyStatus,
        news: Vec<Finding>,
        writes: &mut Writes,
    ) -> Delivery {
        let lasting_part = lasting_part(&status);
        let resource = SigningKey { status: Some(status), ..SigningKey::clone(&self.resource) };
        let (key, cache, issuers) =
            (self.key.clone(), self.keys.cache(), self.keys.issuers.clone());
        let on_stored = move |stored| {
            let stored = Arc::new(slim(stored));
            cache.record(&stored.metadata, stored.clone());
            issuers.key_changed(&key);
        };
        self.writer()
            .write_status(resource, lasting_part, news, on_stored, &mut writes.others)
            .await
    }
}

/// Until a status is stored, its new conditions, its recovery value and its URLs differ in each pass. That is no reason to
/// give up a slow write and start again.
fn lasting_part(status: &SigningKeyStatus) -> String {
    let conditions =
        status.conditions.iter().map(|it| (&it.reason, &it.status, it.observed_generation));
    let rest = SigningKeyStatus {
        conditions: Vec::new(),
        recover_with: None,
        confirm_at: Vec::new(),
        ..status.clone()
    };
    format!("{rest:?} {:?}", conditions.collect::<Vec<_>>())
}
