//! All that `status` knows of one SigningKey or KeyMirror. Each serializes as `-o json` prints it.

use std::collections::HashMap;

use itertools::Itertools as _;
use jiff::Timestamp;
use kube::{Api, Client};
use serde::Serialize;

use crate::api::{
    Duration, KeyMirror, KeyMirrorStatus, ObjectKey, SigningKey, SigningKeyStatus, UncheckedIssuer,
};
use crate::cli::issuer::{self, IssuerReport};
use crate::cli::leader::{self, Leader, Leaders};
use crate::cli::owner::{Owner, OwnerStatus as _, homes, status_of};
use crate::cli::pods::{Pods, Use};
use crate::cli::requests::is_forbidden;
use crate::cli::state::State;
use crate::cli::{confirm_urls, terminal};
use crate::keys::Algorithm;
use crate::runtime::explain;

/// What both kinds report.
#[derive(Serialize)]
pub struct Head<'a> {
    pub kind: &'static str,
    pub namespace: String,
    pub name: String,
    pub state: State,
    /// `None` when no pod could be listed.
    pub consumers: Option<&'a [Use]>,
}

#[derive(Serialize)]
pub struct Report<'a> {
    #[serde(flatten)]
    pub head: Head<'a>,
    pub algorithm: Algorithm,
    pub suspend: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backend: Option<String>,
    /// With the warnings of the issuers among its own.
    #[serde(flatten)]
    pub status: SigningKeyStatus,
    /// The TokenIssuers that name the key, of which at most one is served. `None` when they could not be listed.
    pub issuers: Option<Vec<IssuerReport>>,
    /// A line for each URL of `confirmAt`.
    #[serde(skip)]
    pub urls: Vec<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MirrorReport<'a> {
    #[serde(flatten)]
    pub head: Head<'a>,
    pub issuer: Option<String>,
    pub jwks_uri: Option<String>,
    /// Whether its keys are in its spec.
    #[serde(rename = "inline")]
    pub is_inline: bool,
    pub interval: Duration,
    #[serde(flatten)]
    pub status: KeyMirrorStatus,
}

pub async fn gather<'a>(
    client: &Client,
    (keys, mirrors): (&[SigningKey], &[KeyMirror]),
    issuers: Api<UncheckedIssuer>,
    pods: &'a Pods,
) -> (Vec<Report<'a>>, Vec<MirrorReport<'a>>) {
    let homes = homes(keys).chain(homes(mirrors)).collect();
    let (leaders, mut by_key) = tokio::join!(leader::find(client, homes), by_key(issuers));
    let of_key = |resource: &SigningKey| {
        let (key, mut status) = (ObjectKey::of(&resource.metadata), status_of(resource));
        let mut issuers = by_key.as_mut().map(|all| all.remove(&key).unwrap_or_default());
        if let Some(leader) = leader_of(resource, &leaders) {
            let states = issuers.iter_mut().flatten().map(|issuer| &mut issuer.state);
            states.for_each(|it| *it = it.given(leader, &key.namespace));
        }
        status.warnings.extend(issuers.iter().flatten().flat_map(|it| it.warnings.clone()));
        Report {
            head: Head::new(resource, State::of(resource, Timestamp::now()), &leaders, pods),
            algorithm: resource.spec.algorithm,
            suspend: resource.spec.suspend,
            backend: resource.spec.backend.clone(),
            status,
            issuers,
            urls: confirm_urls::next_key(resource),
        }
    };
    let of_mirror = |resource: &KeyMirror| MirrorReport {
        head: Head::new(resource, State::of_mirror(resource, Timestamp::now()), &leaders, pods),
        issuer: resource.spec.issuer.clone(),
        jwks_uri: resource.spec.jwks_uri.clone(),
        is_inline: resource.spec.jwks.is_some(),
        interval: resource.spec.interval,
        status: status_of(resource),
    };
    (keys.iter().map(of_key).collect(), mirrors.iter().map(of_mirror).collect())
}

impl<'a> Head<'a> {
    fn new<K: Owner>(resource: &K, mut state: State, leaders: &Leaders, pods: &'a Pods) -> Self {
        let key = ObjectKey::of(resource.meta());
        if let Some(leader) = leader_of(resource, leaders) {
            state = state.given(leader, &key.namespace);
        }
        let consumers = pods.consumers_of(&key);
        Self { kind: K::KIND, namespace: key.namespace, name: key.name, state, consumers }
    }
}

impl MirrorReport<'_> {
    pub fn source(&self) -> &str {
        let url = self.jwks_uri.as_ref().or(self.issuer.as_ref()).filter(|_| !self.is_inline);
        url.map_or("spec.jwks", String::as_str)
    }
}

fn leader_of<'a>(resource: &impl Owner, leaders: &'a Leaders) -> Option<(&'a String, &'a Leader)> {
    leaders.get_key_value(resource.status()?.shared().lease_namespace?)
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
