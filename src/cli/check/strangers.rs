//! Keys in a backend that no keyring names, by the controller's latest listing.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools as _;
use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::Secret;
use kube::api::ListParams;
use kube::core::PartialObjectMeta;
use kube::{Api, Client};

use super::Finding;
use crate::api::backend_report::{BackendReport, KeyIdentity, identities_in, identity_of};
use crate::api::names::{BACKENDS_LEASE, annotation, annotation_of, private_key_selector};
use crate::api::{ObjectKey, SigningKey};
use crate::cli::leader::Leaders;
use crate::cli::owner::status_of;
use crate::cli::{phrases, requests};
use crate::runtime::{self, explain};

/// The controller lists every minute.
const TOO_OLD: SignedDuration = SignedDuration::from_mins(5);

/// One Lease `keywheel-backends`.
pub struct Listing {
    lease: ObjectKey,
    at: Timestamp,
    reports: Vec<BackendReport>,
}

/// What the cluster says now. A listing may be older than a restore, and the advice here destroys keys.
#[derive(Default)]
struct Claims {
    named: BTreeSet<KeyIdentity>,
    /// Those that have a signer Secret or a SigningKey, but no keyring that is known to be sound.
    in_doubt: BTreeSet<ObjectKey>,
}

/// Anyone can leave a Lease of that name in a namespace of their own, so only a leader's counts if there is one.
pub async fn listings(client: &Client, leaders: &Leaders) -> kube::Result<Vec<Listing>> {
    let read = |Lease { metadata, spec }| {
        let lease = ObjectKey::of(&metadata);
        let reports = serde_json::from_str(annotation_of(&metadata, annotation::BACKENDS)?).ok()?;
        let is_ours = leaders.is_empty() || leaders.contains_key(&lease.namespace);
        is_ours.then_some(Listing { lease, at: spec?.renew_time?.0, reports })
    };
    runtime::list(Api::all(client.clone()), requests::named(BACKENDS_LEASE), read).await
}

/// `wanted` are the backends that SigningKeys use.
pub async fn check(
    client: &Client,
    listings: &[Listing],
    wanted: &BTreeSet<String>,
    keys: &[SigningKey],
) -> Vec<Finding> {
    let claims = match Claims::read(client, keys).await {
        Ok(claims) => claims,
        Err(error) => return vec![Finding::unchecked("the keys in backends", &explain(&error))],
    };
    let look_at_logs = format!("look in the controller's log for {BACKENDS_LEASE}");
    let mut findings = Vec::new();
    for Listing { lease, at, reports } in listings {
        let when = phrases::relative(*at, Timestamp::now());
        if Timestamp::now().duration_since(*at).abs() <= TOO_OLD {
            findings.extend(reports.iter().flat_map(|it| claims.judge(it, &when)));
            continue;
        }
        findings.push(Finding::fault(
            format!("could not check the backends for strangers: the controller's last listing is from {when}"),
            format!(
                "{look_at_logs}. If the install has no backends any more, run `kubectl delete lease {} -n {}`",
                lease.name, lease.namespace
            ),
        ));
    }
    let reported = || listings.iter().flat_map(|it| &it.reports);
    let unlisted = wanted.iter().filter(|name| reported().all(|it| it.backend != **name));
    findings.extend(unlisted.map(|backend| {
        Finding::fault(
            format!("could not check backend {backend} for strangers: no controller has listed it"),
            format!("see that the chart's backends has it, and {look_at_logs}"),
        )
    }));
    findings
}

impl Claims {
    async fn read(client: &Client, keys: &[SigningKey]) -> kube::Result<Self> {
        let params = ListParams::default().labels(&private_key_selector());
        let api = Api::<PartialObjectMeta<Secret>>::all(client.clone());
        let mut claims = Self::default();
        let signers = runtime::list(api, params, |secret| {
            claims.named.extend(identities_in(&secret.metadata));
            let ObjectKey { namespace, name } = ObjectKey::of(&secret.metadata);
            ObjectKey::from_signer_name(&namespace, &name)
        });
        claims.in_doubt = signers.await?.into_iter().collect();
        for key in keys {
            let (owner, status) = (ObjectKey::of(&key.metadata), status_of(key));
            match status.active_key() {
                Some(_) => claims.in_doubt.remove(&owner),
                None => claims.in_doubt.insert(owner),
            };
            claims
                .named
                .extend(status.keys.iter().filter_map(|it| identity_of(it.backend_key.as_ref()?)));
        }
        Ok(claims)
    }

    fn judge(&self, report: &BackendReport, when: &str) -> Vec<Finding> {
        let BackendReport { backend, error, strangers, names } = report;
        if let Some(cause) = error {
            return vec![Finding::fault(
                format!("could not check backend {backend} for strangers: {cause}"),
                "mend that. The controller needs the capability list on MOUNT/keys, and tries again by itself",
            )];
        }
        let is_unnamed =
            |name: &&String| identity_of(name).is_none_or(|it| !self.named.contains(&it));
        let by_owner =
            names.iter().filter(is_unnamed).into_group_map_by(|it| Some(identity_of(it)?.0));
        let of_owner = |(owner, names): (Option<ObjectKey>, Vec<&String>)| {
            let message = format!(
                "backend {backend} has {}, which no keyring names (listed {when}): {}",
                phrases::count(names.len(), "stranger"),
                names.iter().join(" ")
            );
            match owner.filter(|it| self.in_doubt.contains(it)) {
                Some(owner) => Finding::fault(
                    message,
                    format!(
                        "delete NONE yet, since {owner} may still sign with one. Restore its keyring, recover it or purge it, and check again"
                    ),
                ),
                None => Finding::fault(
                    message,
                    "if a keyring that you mean to restore needs them, restore it. If another cluster has this keyPrefix, \
                     they may be in use there. Otherwise, for each: `vault write MOUNT/keys/NAME/config \
                     deletion_allowed=true && vault delete MOUNT/keys/NAME`",
                ),
            }
        };
        let more = strangers.checked_sub(names.len()).filter(|it| *it > 0).map(|more| {
            Finding::fault(
                format!("backend {backend} has {}", phrases::count(more, "more stranger")),
                "deal with those above, and check again",
            )
        });
        let found = BTreeMap::from_iter(by_owner).into_iter().map(of_owner).chain(more);
        Finding::ok(format!("backend {backend} has no strangers (listed {when})")).unless_any(found)
    }
}
