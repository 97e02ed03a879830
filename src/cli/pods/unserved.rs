//! Pods that ask for a key set and cannot get it, and why.

use std::collections::{BTreeMap, BTreeSet};

use futures::{StreamExt as _, stream};
use k8s_openapi::api::core::v1::{ConfigMap, Namespace};
use kube::{Api, Client};
use serde::Serialize;

use super::{Ask, injection};
use crate::api::names::{is_managed, label, label_of};
use crate::api::{KeyMirror, ObjectKey, SigningKey};
use crate::cli::terminal::{self, Cell, Table};
use crate::cli::{phrases, requests, target};
use crate::runtime::explain;

const PARALLEL_READS: usize = 8;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Unserved {
    pub namespace: String,
    pub pod: String,
    /// Or KeyMirror: a pod names only the set.
    pub signing_key: String,
    pub cause: String,
}

/// Leaves out the namespaces where the user may not look.
pub async fn find(client: &Client, asks: &[Ask]) -> Vec<Unserved> {
    search(client, asks).await.0
}

/// The same, with why the first such namespace could not be looked into.
pub async fn search(client: &Client, asks: &[Ask]) -> (Vec<Unserved>, Option<String>) {
    let places: BTreeSet<_> = asks.iter().map(|ask| (&ask.pod.namespace, &ask.key)).collect();
    let lacks: BTreeMap<_, _> = stream::iter(places)
        .map(async |place| (place, why_lacking(client, place.0, place.1).await))
        .buffered(PARALLEL_READS)
        .collect()
        .await;
    let impossible = match asks.iter().all(|ask| ask.is_mounted) {
        true => None,
        false => injection::why_impossible(client).await.unwrap_or_default(),
    };
    let unserved = |ask @ Ask { pod, key, is_mounted, .. }: &Ask| {
        let lack = lacks.get(&(&pod.namespace, key)).and_then(|read| read.as_ref().ok()?.clone());
        Some(Unserved {
            namespace: pod.namespace.clone(),
            pod: pod.name.clone(),
            signing_key: key.to_string(),
            cause: lack
                .or_else(|| (!is_mounted).then(|| not_injected(ask, impossible.as_deref())))?,
        })
    };
    let unread = lacks.values().find_map(|read| read.as_ref().err().map(explain));
    (asks.iter().filter_map(unserved).collect(), unread)
}

pub fn print(pods: &[Unserved]) -> anyhow::Result<()> {
    if pods.is_empty() {
        return Ok(());
    }
    terminal::print("\nPods that ask for keys and do not get them:")?;
    let mut table = Table::with_headings(&["NAMESPACE", "POD", "ASKS FOR", "CAUSE"]);
    for pod in pods {
        table.push([&pod.namespace, &pod.pod, &pod.signing_key, &pod.cause].map(Cell::from));
    }
    table.print()
}

/// `None` if Keywheel keeps the set in that namespace.
async fn why_lacking(
    client: &Client,
    namespace: &str,
    key: &ObjectKey,
) -> kube::Result<Option<String>> {
    let no_such_key = |is_certain| {
        let nor = phrases::nor_a_mirror(is_certain);
        Ok(Some(format!("there is no SigningKey {key}{nor}: create it, or correct the pod")))
    };
    // A pod's author wrote these names, and they are about to be part of a request's path.
    if target::name(&key.namespace).and(target::name(&key.name)).is_err() {
        return no_such_key(true);
    }
    let (name, consent) = (key.key_set_name(), format!("{}{}", label::TRUST_PREFIX, key.namespace));
    let set =
        Api::<ConfigMap>::namespaced(client.clone(), namespace).get_metadata_opt(&name).await?;
    let consents = match namespace == key.namespace {
        true => Some(true),
        false => {
            let found = Api::<Namespace>::all(client.clone()).get_metadata(namespace).await.ok();
            found.map(|found| label_of(&found.metadata, &consent) == Some("true"))
        }
    };
    let remedy = format!("`kubectl label namespace {namespace} {consent}=true --overwrite`");
    // A set that someone has copied by hand never changes, even if it has Keywheel's labels.
    match set {
        Some(_) if consents == Some(false) => {
            return Ok(Some(format!(
                "its ConfigMap is not kept current, as the namespace has not consented: {remedy}"
            )));
        }
        Some(set) if !is_managed(&set.metadata) => {
            return Ok(Some(format!(
                "Keywheel did not make its ConfigMap {name}, and never updates it: delete that"
            )));
        }
        Some(_) => return Ok(None),
        None => {}
    }
    let keys = Api::<SigningKey>::namespaced(client.clone(), &key.namespace);
    let mirrors = Api::<KeyMirror>::namespaced(client.clone(), &key.namespace);
    let owner = match requests::exists(&keys, &key.name).await {
        Ok(true) => "the SigningKey",
        Ok(false) => match requests::exists(&mirrors, &key.name).await {
            Ok(true) => "the KeyMirror",
            other => return no_such_key(other.is_ok()),
        },
        Err(_) => "its SigningKey or KeyMirror",
    };
    let status = format!("`keywheel status {} -n {}`", key.name, key.namespace);
    if namespace == key.namespace {
        return Ok(Some(format!("{owner} has published no keys: see {status}")));
    }
    Ok(Some(match consents {
        Some(true) => {
            format!(
                "publish.namespaceSelector leaves the namespace out, or the copy has failed: see {status}"
            )
        }
        Some(false) => format!("the namespace has not consented: {remedy}"),
        None => format!("the namespace has no copy; if it has not consented: {remedy}"),
    }))
}

fn not_injected(ask: &Ask, impossible: Option<&str>) -> String {
    let cause = match impossible {
        Some(why) => format!("{why}. Mount the ConfigMap {} by hand", ask.key.key_set_name()),
        None if ask.has_inject_label => "the chart's admission.injection was off when the pod was \
            created, or the pod was labelled later. Turn it on, and create the pod again"
            .to_owned(),
        None => format!("the pod needs the label {}=true when it is created", label::INJECT),
    };
    format!("nothing was injected: {cause}")
}
