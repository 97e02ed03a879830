//! The KeyMirrors, and key sets that a deleted one has left.

use std::collections::BTreeSet;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ListParams;
use kube::core::PartialObjectMeta;
use kube::{Api, Client};

use super::{Finding, resources};
use crate::api::names::{is_managed, label, role};
use crate::api::{KeyMirror, ObjectKey};
use crate::cli::leader::Leaders;
use crate::cli::phrases::count;
use crate::cli::state::State;
use crate::runtime::{self, explain};

/// Says nothing on a cluster that has never had one.
pub async fn check(
    client: &Client,
    mirrors: &kube::Result<Vec<KeyMirror>>,
    leaders: &Leaders,
) -> Vec<Finding> {
    let mirrors = match mirrors {
        Ok(mirrors) => mirrors,
        Err(error) => return vec![Finding::unchecked("the KeyMirrors", &explain(error))],
    };
    let of_mirror = |it| resources::of_owner(it, State::of_mirror(it, Timestamp::now()), leaders);
    let mut findings: Vec<_> = mirrors.iter().flat_map(of_mirror).collect();
    if findings.is_empty() && !mirrors.is_empty() {
        findings
            .push(Finding::ok(format!("{}, none in trouble", count(mirrors.len(), "KeyMirror"))));
    }
    findings.extend(ownerless_sets(client, mirrors).await.unwrap_or_else(|error| {
        vec![Finding::unchecked("the key sets of KeyMirrors", &explain(&error))]
    }));
    findings
}

/// Pods go on trusting such a set, whatever its source revokes.
async fn ownerless_sets(client: &Client, mirrors: &[KeyMirror]) -> kube::Result<Vec<Finding>> {
    let live: BTreeSet<_> = mirrors.iter().map(|it| ObjectKey::of(&it.metadata)).collect();
    let sources = ListParams::default().labels(&format!("{}={}", label::ROLE, role::MIRROR));
    runtime::list(Api::<PartialObjectMeta<ConfigMap>>::all(client.clone()), sources, |set| {
        let owner = ObjectKey::from_source_set(&ObjectKey::of(&set.metadata))?;
        (is_managed(&set.metadata) && !live.contains(&owner)).then(|| {
            Finding::fault(
                format!(
                    "the deleted KeyMirror {owner} has left its key set, which no longer follows its source"
                ),
                format!(
                    "apply the KeyMirror again, or delete the set and its copies with `keywheel purge {} -n {}`",
                    owner.name, owner.namespace
                ),
            )
        })
    })
    .await
}
