//! What all passes share.

use std::sync::Arc;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::Client;

use super::{forge::Forge, output::Output, watches::Watches};
use crate::api::SigningKey;
use crate::controller::{events::Events, token_issuer::Issuers};
use crate::runtime::{Cache, Queue, Scope};

pub struct Keys {
    pub(super) client: Client,
    pub(super) watches: Watches,
    pub(super) issuers: Arc<Issuers>,
    pub(super) queue: Arc<Queue>,
    pub(super) events: Events,
    pub(super) forge: Forge,
}

impl Keys {
    /// Starts the caches, which a standby keeps too, so that it can take over at once.
    pub fn watch(
        client: Client,
        scope: &Scope,
        issuers: Arc<Issuers>,
        queue: Arc<Queue>,
        events: Events,
    ) -> Arc<Self> {
        let watches = Watches::start(&client, scope, &queue, issuers.clone());
        let forge = Forge::new();
        Arc::new(Self { client, watches, issuers, queue, events, forge })
    }

    pub async fn loaded(&self) {
        self.watches.loaded().await;
    }

    pub fn cache(&self) -> Arc<Cache<SigningKey>> {
        self.watches.keys.clone()
    }

    /// Takes in a key set that was just read or written, ahead of the watch.
    pub(super) fn record_set(&self, set: &ConfigMap) -> Arc<Output> {
        let output = Arc::new(Output::of_set(set));
        // The watch would never report the end of one that it does not select.
        if output.is_ours {
            self.watches.sets.record(&set.metadata, output.clone());
        }
        output
    }
}
