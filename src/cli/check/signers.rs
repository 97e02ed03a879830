//! Private keys that no SigningKey looks after, and pods that look for one in the wrong namespace.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools as _;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{ListParams, ObjectMeta};
use kube::core::PartialObjectMeta;
use kube::{Api, Client};

use super::Finding;
use crate::api::names::{annotation, annotation_of, is_managed, private_key_selector};
use crate::api::{ObjectKey, SigningKey};
use crate::cli::pods::Pods;
use crate::cli::target;
use crate::runtime::{self, explain};

/// A keyring or a signer Secret. Only metadata is read, so that no private key reaches the user's machine.
struct KeySecret {
    name: String,
    /// The SigningKey that it would belong to, by its name and namespace.
    owner: ObjectKey,
    lineage: Option<String>,
}

pub async fn check(client: &Client, keys: &[SigningKey], pods: &Pods) -> Vec<Finding> {
    let keys: BTreeSet<_> = keys.iter().map(|key| ObjectKey::of(&key.metadata)).collect();
    let params = ListParams::default().labels(&private_key_selector());
    let api = Api::<PartialObjectMeta<Secret>>::all(client.clone());
    let secrets = runtime::list(api, params, |secret| KeySecret::of(&secret.metadata));
    match tokio::try_join!(secrets, misplaced_pods(client, &keys, pods)) {
        Ok((secrets, misplaced)) => {
            let fine = Finding::ok("every signer is in the namespace of its SigningKey");
            let of_pods = fine.unless_any(misplaced).into_iter().filter(|_| pods.fault.is_none());
            let fine = Finding::ok("every private key belongs to a SigningKey");
            of_pods.chain(fine.unless_any(ownerless(&keys, &secrets))).collect()
        }
        Err(error) => vec![Finding::unchecked("the signers and private keys", &explain(&error))],
    }
}

impl KeySecret {
    fn of(metadata: &ObjectMeta) -> Option<Self> {
        let ObjectKey { namespace, name } = ObjectKey::of(metadata);
        let owner = ObjectKey::from_secret_name(&namespace, &name)?;
        let lineage = annotation_of(metadata, annotation::LINEAGE).map(str::to_owned);
        is_managed(metadata).then_some(Self { name, owner, lineage })
    }
}

/// A pod that has a Secret of that name is left alone: it may be anyone's, and a copy of Keywheel's is found below.
async fn misplaced_pods(
    client: &Client,
    keys: &BTreeSet<ObjectKey>,
    pods: &Pods,
) -> kube::Result<Vec<Finding>> {
    let homes = keys.iter().map(|key| (&key.name, &key.namespace)).into_group_map();
    let strays = pods
        .signers()
        .filter(|(wanted, _)| !keys.contains(wanted) && target::name(&wanted.name).is_ok());
    let mut findings = Vec::new();
    for (wanted, pods) in BTreeMap::from_iter(strays.into_group_map()) {
        let Some(homes) = homes.get(&wanted.name) else { continue };
        let (secret, homes) = (wanted.signer_name(), homes.iter().join(" or "));
        let secrets = Api::<Secret>::namespaced(client.clone(), &wanted.namespace);
        if secrets.get_metadata_opt(&secret).await?.is_none() {
            findings.extend(pods.into_iter().map(|pod| {
                Finding::fault(
                    format!(
                        "pod {}/{} takes the Secret {secret}, which exists only in {homes}",
                        pod.namespace, pod.pod
                    ),
                    move_the_signer(&homes),
                )
            }));
        }
    }
    Ok(findings)
}

fn ownerless(keys: &BTreeSet<ObjectKey>, secrets: &[KeySecret]) -> Vec<Finding> {
    let (owned, others): (Vec<_>, Vec<_>) = secrets.iter().partition(|it| keys.contains(&it.owner));
    let by_lineage: BTreeMap<_, _> =
        owned.iter().filter_map(|it| Some((it.lineage.as_ref()?, &it.owner))).collect();
    let finding = |(ObjectKey { namespace, name }, secrets): (ObjectKey, Vec<&KeySecret>)| {
        let names = secrets.iter().map(|it| &it.name).join(" and ");
        let purge = format!("`keywheel purge {name} -n {namespace}`");
        match secrets.iter().find_map(|it| by_lineage.get(it.lineage.as_ref()?)) {
            Some(original) => Finding::fault(
                format!(
                    "namespace {namespace} has a copy of the private key of {original}, which Keywheel never updates: {names}"
                ),
                format!("{}. Then run {purge}", move_the_signer(&original.namespace)),
            ),
            None => Finding::fault(
                format!(
                    "the deleted SigningKey {namespace}/{name} has left private keys, which no longer rotate: {names}"
                ),
                format!("apply the SigningKey again, or destroy them with {purge}"),
            ),
        }
    };
    BTreeMap::from_iter(others.into_iter().into_group_map_by(|it| it.owner.clone()))
        .into_iter()
        .map(finding)
        .collect()
}

fn move_the_signer(home: &str) -> String {
    format!("run the signer in namespace {home}, or let it get its tokens from a TokenIssuer")
}
