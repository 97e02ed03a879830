//! Whether each daemon can use the backends, by its own metrics. A promotion goes only by the controller's test
//! signature, so nothing else shows that a server cannot sign.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context as _, anyhow, ensure};
use futures::{AsyncReadExt as _, future::join_all};
use itertools::Itertools as _;
use kube::Client;
use reqwest::redirect::Policy;
use url::Url;

use super::daemon_pod::{self, Component, DaemonPod};
use super::{Finding, strangers};
use crate::api::SigningKey;
use crate::cli::leader::Leaders;
use crate::cli::owner::status_of;
use crate::cli::phrases;
use crate::runtime::explain;

const PATIENCE: Duration = Duration::from_secs(10);
/// The metrics of thousands of keys take megabytes.
const MOST_BYTES: usize = 64 << 20;

/// What one daemon says, by the backend's name.
#[derive(Default)]
struct View {
    is_up: BTreeMap<String, bool>,
    settings: BTreeMap<String, String>,
}

/// An install without backends gets no finding.
pub async fn check(
    client: &Client,
    keys: &[SigningKey],
    leaders: &Leaders,
    urls: &[Url],
) -> Vec<Finding> {
    let in_status = keys.iter().flat_map(|key| status_of(key).keys).filter_map(|it| it.backend);
    let wanted: BTreeSet<_> = in_status.collect();
    let (pods, listings) =
        tokio::join!(daemon_pod::list(client), strangers::listings(client, leaders));
    let mut pods = pods.unwrap_or_default();
    pods.retain(|pod| leaders.is_empty() || leaders.contains_key(&pod.name.namespace));
    let is_listed = listings.as_ref().is_ok_and(|it| !it.is_empty());
    if wanted.is_empty()
        && !is_listed
        && urls.is_empty()
        && !pods.iter().any(|pod| pod.has_backends)
    {
        return Vec::new();
    }
    let mut findings = of_daemons(client, &pods, urls).await;
    findings.extend(match listings {
        Ok(listings) => {
            let none = Finding::fault(
                "could not check the backends for strangers: no controller has listed any",
                "give the controller --backends, and look in its log for keywheel-backends",
            );
            none.unless_any(strangers::check(client, &listings, &wanted, keys).await)
        }
        Err(error) => vec![Finding::unchecked("the backends for strangers", &explain(&error))],
    });
    findings
}

async fn of_daemons(client: &Client, pods: &[DaemonPod], urls: &[Url]) -> Vec<Finding> {
    // A pod that is not ready serves nobody, and has a finding of its own.
    let ready = pods.iter().filter(|pod| pod.is_ready && urls.is_empty());
    let of_pods = ready.map(async |pod| {
        let kind = if pod.component == Component::Server { "server" } else { "controller" };
        (format!("{kind} {}", pod.name), view(through_api_server(client, pod)).await)
    });
    let of_urls =
        urls.iter().map(async |url| (format!("the daemon at {url}"), view(directly(url)).await));
    let (of_pods, of_urls) = tokio::join!(join_all(of_pods), join_all(of_urls));
    let (mut findings, mut views) = (Vec::new(), Vec::new());
    for (daemon, view) in of_pods.into_iter().chain(of_urls) {
        match view {
            Ok(view) => views.push((daemon, view)),
            Err(error) => findings.push(Finding::fault(
                format!("could not ask {daemon} whether it can use the backends: {}", error.root_cause()),
                "you need get on pods/proxy, and the API server must reach the pod's metrics port. Or give each \
                 daemon's metrics with --metrics-url URL",
            )),
        }
    }
    findings.extend(judge(&views));
    Finding::note(
        "no daemon has a ready pod, so it is unknown whether each can use the backends",
        "give each daemon's metrics with --metrics-url URL",
    )
    .unless_any(findings)
}

fn judge(views: &[(String, View)]) -> Vec<Finding> {
    let backends: BTreeSet<_> = views.iter().flat_map(|(_, view)| view.settings.keys()).collect();
    let of_backend = |backend: &String| {
        let cannot = views.iter().filter(|(_, view)| view.is_up.get(backend) != Some(&true));
        let cannot = cannot.map(|(daemon, view)| match view.settings.contains_key(backend) {
            true => Finding::fault(
                format!("{daemon} cannot sign with backend {backend}"),
                "its log says why. Check that it can reach Vault, and its role and policy there",
            ),
            false => Finding::fault(
                format!("{daemon} has no backend {backend}"),
                "give every daemon the same --backends, and let both Deployments finish rolling out",
            ),
        });
        let kinds =
            views.iter().filter_map(|(daemon, view)| Some((daemon, view.settings.get(backend)?)));
        let kinds: Vec<_> =
            kinds.unique_by(|(_, digest)| *digest).map(|(daemon, _)| daemon).collect();
        let differ = (kinds.len() > 1).then(|| {
            Finding::fault(
                format!("{} disagree on backend {backend}", kinds.iter().join(" and ")),
                "give them the same namespaces, address, mount and keyPrefix, and restart each that has an older --backends",
            )
        });
        let daemons = phrases::count(views.len(), "daemon");
        Finding::ok(format!("{daemons} can sign with backend {backend}"))
            .unless_any(cannot.chain(differ))
    };
    let without = views.iter().filter(|_| backends.is_empty()).map(|(daemon, _)| {
        Finding::fault(format!("{daemon} has no backends"), "give every daemon the same --backends")
    });
    without.chain(backends.iter().copied().flat_map(of_backend)).collect()
}

async fn view(metrics: impl Future<Output = anyhow::Result<Vec<u8>>>) -> anyhow::Result<View> {
    let bytes =
        tokio::time::timeout(PATIENCE, metrics).await.ok().context("it does not answer")??;
    let text = String::from_utf8_lossy(&bytes);
    ensure!(
        text.ends_with("# EOF\n") && text.contains("\nkeywheel_"),
        "the reply is not the whole of Keywheel's /metrics"
    );
    let mut view = View::default();
    for line in text.lines().filter(|line| line.starts_with("keywheel_backend_")) {
        match *line.split('"').collect::<Vec<_>>() {
            ["keywheel_backend_up{backend=", backend, value] => {
                view.is_up.insert(backend.to_owned(), value == "} 1");
            }
            ["keywheel_backend_info{backend=", backend, _, digest, _] => {
                view.settings.insert(backend.to_owned(), digest.to_owned());
            }
            _ => {}
        }
    }
    Ok(view)
}

async fn through_api_server(client: &Client, pod: &DaemonPod) -> anyhow::Result<Vec<u8>> {
    let port = pod.metrics_port.context("it has no --metrics-listen")?;
    let path = format!(
        "/api/v1/namespaces/{}/pods/{}:{port}/proxy/metrics",
        pod.name.namespace, pod.name.name
    );
    let reply = client.request_stream(http::Request::get(path).body(Vec::new())?).await;
    let (reply, mut bytes) = (reply.map_err(|error| anyhow!(explain(&error)))?, Vec::new());
    std::pin::pin!(reply.take(MOST_BYTES as u64)).read_to_end(&mut bytes).await?;
    Ok(bytes)
}

async fn directly(url: &Url) -> anyhow::Result<Vec<u8>> {
    let http = reqwest::Client::builder().redirect(Policy::none()).no_proxy().build()?;
    let (mut reply, mut bytes) =
        (http.get(url.clone()).send().await?.error_for_status()?, Vec::new());
    while bytes.len() < MOST_BYTES
        && let Some(chunk) = reply.chunk().await?
    {
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}
