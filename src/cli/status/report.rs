//! All that `status` knows of one SigningKey. It serializes as `-o json` prints it.

use std::collections::HashMap;

use itertools::Itertools as _;
use jiff::Timestamp;
use kube::{Api, Client};
use serde::Serialize;

use crate::api::{ObjectKey, SigningKey, SigningKeyStatus, UncheckedIssuer};
use crate::cli::issuer::{self, IssuerReport};
use crate::cli::pods::{Pods, Use};
use crate::cli::requests::is_forbidden;
use crate::cli::state::State;
use crate::cli::target::status_of;
use crate::cli::{leader, terminal};
use crate::keys::Algorithm;
use crate::runtime::explain;

#[derive(Serialize)]
pub struct Report<'a> {
    pub namespace: String,
    pub name: String,
    pub state: State,
    pub algorithm: Algorithm,
    pub suspend: bool,
    /// With the warnings of the issuers among its own.
    #[serde(flatten)]
    pub status: SigningKeyStatus,
    /// The TokenIssuers that name the key, of which at most one is served. `None` when they could not be listed.
    pub issuers: Option<Vec<IssuerReport>>,
    /// `None` when no pod could be listed.
    pub consumers: Option<&'a [Use]>,
}

pub async fn gather<'a>(
    client: &Client,
    resources: &[SigningKey],
    issuers: Api<UncheckedIssuer>,
    pods: &'a Pods,
) -> Vec<Report<'a>> {
    let homes = resources.iter().filter_map(|it| it.status.as_ref()?.lease_namespace.clone());
    let (leaders, mut by_key) =
        tokio::join!(leader::find(client, homes.collect()), by_key(issuers));
    let report = |resource: &SigningKey| {
        let (key, mut status) = (ObjectKey::of(&resource.metadata), status_of(resource));
        let leader = status.lease_namespace.as_ref().and_then(|home| leaders.get_key_value(home));
        let mut issuers = by_key.as_mut().map(|all| all.remove(&key).unwrap_or_default());
        let mut state = State::of(resource, Timestamp::now());
        if let Some(leader) = leader {
            let of_issuers = issuers.iter_mut().flatten().map(|issuer| &mut issuer.state);
            of_issuers.chain([&mut state]).for_each(|it| *it = it.given(leader, &key.namespace));
        }
        status.warnings.extend(issuers.iter().flatten().flat_map(|it| it.warnings.clone()));
        Report {
            state,
            consumers: pods.consumers_of(&key),
            namespace: key.namespace,
            name: key.name,
            algorithm: resource.spec.algorithm,
            suspend: resource.spec.suspend,
            status,
            issuers,
        }
    };
    resources.iter().map(report).collect()
}

/// A user who may not list TokenIssuers could not mend one either, and is not told of them.
async fn by_key(issuers: Api<UncheckedIssuer>) -> Option<HashMap<ObjectKey, Vec<IssuerReport>>> {
    match issuer::list(issuers).await {
        Ok(found) => Some(found.into_iter().into_group_map_by(|it| it.signing_key.clone())),
        Err(error) if is_forbidden(&error) => None,
        Err(error) => {
            terminal::note(&format!("No TokenIssuers are shown: {}", explain(&error)));
            None
        }
    }
}
