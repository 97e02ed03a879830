//! Asking servers that have no pods here for their discovery documents.

use std::time::Duration;

use anyhow::{Context as _, ensure};
use futures::future::join_all;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, Client};
use serde_json::Value;
use url::Url;

use super::Finding;
use crate::cli::issuer::IssuerReport;
use crate::cli::phrases;
use crate::issuers::{Endpoint, IssuerUrl};
use crate::keys::encoding;
use crate::outputs::KeySetFiles;
use crate::runtime::http_client::{self, Route, Trust};
use crate::verify::{bounded_body, is_loopback};

const MOST_ISSUERS: usize = 20;
const PATIENCE: Duration = Duration::from_secs(5);

pub async fn check(client: &Client, issuers: &[IssuerReport]) -> Vec<Finding> {
    let served = issuers.iter().filter_map(|issuer| Some((issuer, issuer.served_url()?)));
    let probes = served.take(MOST_ISSUERS).map(async |(issuer, url)| {
        let cause = ask(client, issuer, url).await.err()?;
        Some(Finding::fault(
            format!("no server has a pod, and none answers for {url}: {}", cause.root_cause()),
            "raise the chart's server.replicas. A server outside the cluster needs the same --public-url \
             and --issuer-prefix as the controller",
        ))
    });
    let results = join_all(probes).await;
    let fine = match results.len() {
        0 => Finding::note(
            "no server has a pod, and no TokenIssuer is Ready",
            "run one before you need a TokenIssuer",
        ),
        asked => Finding::ok(format!(
            "no server has a pod, but one answers for {}",
            phrases::count(asked, "issuer")
        )),
    };
    fine.unless_any(results.into_iter().flatten())
}

async fn ask(
    client: &Client,
    IssuerReport { signing_key, .. }: &IssuerReport,
    url: &str,
) -> anyhow::Result<()> {
    let sets = Api::<ConfigMap>::namespaced(client.clone(), &signing_key.namespace);
    let set = sets.get(&signing_key.key_set_name()).await?;
    let trust = KeySetFiles(&set).ca_crt().map_or(Trust::Public, |ca| Trust::PublicAnd(ca.into()));
    let discovery: Url = url.parse::<IssuerUrl>()?.endpoint(Endpoint::Discovery).parse()?;
    let route = Route { trust, is_loopback: is_loopback(&discovery) };
    let http = http_client::build(&route, 0).map_err(anyhow::Error::msg)?;
    let reply = http.get(discovery).timeout(PATIENCE).send().await?;
    ensure!(reply.status().is_success(), "its discovery document gets {}", reply.status());
    let document: Value = encoding::json(&bounded_body(reply).await?)
        .ok()
        .context("its discovery document is not JSON")?;
    ensure!(
        document["issuer"] == url,
        "the daemons disagree, as the server calls it {}",
        document["issuer"]
    );
    Ok(())
}
