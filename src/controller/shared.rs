//! What the passes over SigningKeys and over KeyMirrors share, so that tenants take turns across both kinds.

use std::sync::Arc;

use kube::Client;

use super::background::Pace;
use super::distribution::{Change, Distribution};
use super::{events::Events, outbound::Outbound};
use crate::rotation::Freshness;
use crate::runtime::{Cache, Queue, Share, Turn, Turns};

/// Of the whole cluster, before a revocation is reported.
const SEARCHES_AT_ONCE: usize = 8;
const SEARCHES_FOR_A_NAMESPACE: usize = 4;

pub struct Shared {
    pub client: Client,
    pub distribution: Distribution,
    pub outbound: Arc<Outbound>,
    pub pace: Arc<Pace>,
    pub events: Events,
    pub lease_namespace: Option<String>,
    searches: Arc<Turns>,
}

impl Shared {
    pub fn new(
        client: Client,
        distribution: Distribution,
        outbound: Arc<Outbound>,
        events: Events,
        lease_namespace: Option<String>,
    ) -> Arc<Self> {
        let (pace, searches) =
            (Pace::new(), Turns::new(SEARCHES_AT_ONCE, &[SEARCHES_FOR_A_NAMESPACE]));
        Arc::new(Self { client, distribution, outbound, pace, events, lease_namespace, searches })
    }

    /// No write waits for an exhaustive read, and many revocations may end at once.
    pub async fn turn_to_read(&self, namespace: &str, freshness: Freshness) -> Option<Turn> {
        match freshness {
            Freshness::Exhaustive => Some(self.searches.take(Share::of(namespace), 1).await),
            Freshness::Cached | Freshness::Live => None,
        }
    }
}

/// Queues the resources of one kind that a change concerns.
pub fn queue_owners<K>(owners: &Cache<K>, queue: &Queue, change: &Change)
where
    K: PartialEq + Send + Sync + 'static,
{
    match *change {
        // One pod can name thousands of keys that do not exist.
        Change::Owner(key) if owners.get(key).is_none() => {}
        Change::Owner(key) => queue.push(key.clone()),
        Change::Namespace(namespace) => {
            owners.in_namespace(namespace).into_iter().for_each(|(key, _)| queue.push(key));
        }
    }
}
