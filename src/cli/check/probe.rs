//! Asking servers that have no pods here for their discovery documents.

use std::time::Duration;

use anyhow::{Context as _, ensure};
use futures::future::join_all;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, Client};
use reqwest::{Certificate, redirect::Policy};
use serde_json::Value;

use super::Finding;
use crate::cli::issuer::IssuerReport;
use crate::cli::phrases;
use crate::issuers::{Endpoint, IssuerUrl};
use crate::keys::encoding;
use crate::outputs::KeySetFiles;

const MOST_ISSUERS: usize = 20;
const PATIENCE: Duration = Duration::from_secs(5);
const MOST_REPLY_BYTES: u64 = 1 << 20;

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
    let roots =
        Certificate::from_pem_bundle(KeySetFiles(&set).ca_crt().unwrap_or_default().as_bytes())?;
    let http = reqwest::Client::builder().timeout(PATIENCE).redirect(Policy::none());
    let request = http
        .tls_certs_merge(roots)
        .build()?
        .get(url.parse::<IssuerUrl>()?.endpoint(Endpoint::Discovery));
    let reply = request.send().await?;
    ensure!(reply.status().is_success(), "its discovery document gets {}", reply.status());
    let is_small = reply.content_length().is_some_and(|length| length <= MOST_REPLY_BYTES);
    ensure!(is_small, "its discovery document is not Keywheel's");
    let document: Value =
        encoding::json(&reply.bytes().await?).ok().context("its discovery document is not JSON")?;
    ensure!(
        document["issuer"] == url,
        "the daemons disagree, as the server calls it {}",
        document["issuer"]
    );
    Ok(())
}
