//! Whether a controller leads now. A status stays as it is when the last one stops, so only the Lease can say.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures::{StreamExt as _, stream};
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use kube::{Api, Client};
use tokio::time::sleep;

use super::target;
use crate::api::names::{LEASE, annotation, annotation_of};
use crate::runtime::explain;

const PARALLEL_READS: usize = 8;
/// Together, a little longer than a controller takes by default to renew its Lease, or a standby to take it.
const LOOKS: usize = 16;
const PAUSE: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, PartialEq)]
pub enum Leader {
    Live {
        /// The name of its pod or host.
        holder: String,
        /// `None` if it looks after all.
        key_namespaces: Option<Vec<String>>,
    },
    Absent,
    /// With why the Lease cannot be read.
    Unknown(String),
}

/// By the namespace of the Lease.
pub type Leaders = BTreeMap<String, Leader>;

impl Leader {
    pub fn is_live(&self) -> bool {
        matches!(self, Self::Live { .. })
    }
}

pub async fn find(client: &Client, namespaces: BTreeSet<String>) -> Leaders {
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
        let Some(Lease { metadata, spec: Some(lease) }) = leases.get_opt(LEASE).await? else {
            break;
        };
        let is_renewed = *first_seen.get_or_insert(lease.renew_time.clone()) != lease.renew_time;
        let holder = lease.holder_identity.as_deref().filter(|holder| !holder.is_empty());
        if let Some(holder) = holder.filter(|_| is_renewed || is_current(&lease, Timestamp::now()))
        {
            let scope = annotation_of(&metadata, annotation::KEY_NAMESPACES);
            return Ok(Leader::Live {
                holder: holder.rsplit_once('_').map_or(holder, |(pod, _)| pod).to_owned(),
                key_namespaces: scope.map(|list| list.split(',').map(str::to_owned).collect()),
            });
        }
        sleep(PAUSE).await;
    }
    Ok(Leader::Absent)
}

fn is_current(lease: &LeaseSpec, now: Timestamp) -> bool {
    let lasts = SignedDuration::from_secs(lease.lease_duration_seconds.unwrap_or(0).into());
    lease.renew_time.as_ref().is_some_and(|at| now.duration_since(at.0).abs() < lasts)
}
