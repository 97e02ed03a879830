//! Whether a controller leads now. A status stays as it is when the last one stops, so only the Lease can say.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures::{StreamExt as _, stream};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use kube::{Api, Client};
use tokio::time::sleep;

use super::target;
use crate::api::names::LEASE;
use crate::runtime::explain;

const PARALLEL_READS: usize = 8;
/// Together, a little longer than a controller takes by default to renew its Lease, or a standby to take it.
const LOOKS: usize = 16;
const PAUSE: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, PartialEq)]
pub enum Leader {
    /// With the name of its pod or host.
    Live(String),
    Absent,
    /// With why the Lease cannot be read.
    Unknown(String),
}

/// By the namespace of the Lease.
pub async fn find(client: &Client, namespaces: BTreeSet<String>) -> BTreeMap<String, Leader> {
    let look = async |namespace: String| {
        // It comes from a status, and is about to be part of a request's path.
        let leader = match target::name(&namespace) {
            Ok(_) => watch(&Api::namespaced(client.clone(), &namespace)).await,
            Err(_) => Ok(Leader::Absent),
        };
        (namespace, leader.unwrap_or_else(|error| Leader::Unknown(explain(&error))))
    };
    stream::iter(namespaces).map(look).buffered(PARALLEL_READS).collect().await
}

/// A Lease that seems to have run out is watched for a moment, as this machine's clock may be wrong.
async fn watch(leases: &Api<Lease>) -> kube::Result<Leader> {
    let mut first_seen = None;
    for _ in 0..LOOKS {
        let Some(lease) = leases.get_opt(LEASE).await?.and_then(|lease| lease.spec) else { break };
        let is_renewed = *first_seen.get_or_insert(lease.renew_time.clone()) != lease.renew_time;
        let holder = lease.holder_identity.as_deref().filter(|holder| !holder.is_empty());
        if let Some(holder) = holder.filter(|_| is_renewed || is_current(&lease, Timestamp::now()))
        {
            return Ok(Leader::Live(holder.rsplit_once('_').map_or(holder, |(pod, _)| pod).into()));
        }
        sleep(PAUSE).await;
    }
    Ok(Leader::Absent)
}

fn is_current(lease: &LeaseSpec, now: Timestamp) -> bool {
    let lasts = SignedDuration::from_secs(lease.lease_duration_seconds.unwrap_or(0).into());
    lease.renew_time.as_ref().is_some_and(|at| now.duration_since(at.0).abs() < lasts)
}

pub fn how_to_find_the_controller(namespace: &str) -> String {
    format!("`kubectl get pods -n {namespace} -l app.kubernetes.io/component=controller`")
}
