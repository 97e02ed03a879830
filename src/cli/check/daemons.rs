//! Whether a controller leads, servers are ready, and all of them agree on what they serve.

use std::collections::BTreeSet;

use itertools::Itertools as _;
use k8s_openapi::api::coordination::v1::Lease;
use kube::{Api, Client};

use super::daemon_pod::{self, Component, DaemonPod};
use super::{Finding, probe};
use crate::api::names::LEASE;
use crate::cli::issuer::IssuerReport;
use crate::cli::leader::{self, Leader, Leaders};
use crate::cli::{phrases, requests};
use crate::runtime::{self, explain};

/// `homes` are the namespaces that statuses name as Keywheel's own. Where there are none, any may be.
pub async fn leaders(client: &Client, homes: BTreeSet<String>) -> kube::Result<Leaders> {
    if !homes.is_empty() {
        return Ok(leader::find(client, homes).await);
    }
    let leases = Api::<Lease>::all(client.clone());
    let found = runtime::list(leases, requests::named(LEASE), |it| it.metadata.namespace).await?;
    let mut leaders = leader::find(client, found.into_iter().collect()).await;
    // Anyone can leave a Lease of that name in a namespace of their own.
    if leaders.values().any(Leader::is_live) {
        leaders.retain(|_, leader| leader.is_live());
    }
    Ok(leaders)
}

pub async fn check(client: &Client, leaders: &Leaders, issuers: &[IssuerReport]) -> Vec<Finding> {
    let mut pods = match daemon_pod::list(client).await {
        Ok(pods) => pods,
        Err(error) => return vec![Finding::unchecked("the daemons", &explain(&error))],
    };
    pods.retain(|pod| leaders.is_empty() || leaders.contains_key(&pod.name.namespace));

    let of_leaders = leaders.iter().map(|(home, leader)| of_leader(home, leader));
    let mut findings = without_a_lease(&pods).unless_any(of_leaders);
    let servers: Vec<_> = pods.iter().filter(|pod| pod.component == Component::Server).collect();
    match (servers.first(), pods.first()) {
        (Some(server), _) => findings.push(of_servers(&server.name.namespace, &servers)),
        (None, Some(controller)) if issuers.is_empty() => findings.push(Finding::note(
            format!(
                "no server has a pod in {}, which only a TokenIssuer needs",
                controller.name.namespace
            ),
            "raise the chart's server.replicas before you create one",
        )),
        (None, _) => findings.extend(probe::check(client, issuers).await),
    }
    findings.extend(agreement(&pods));
    findings
}

fn of_leader(home: &str, leader: &Leader) -> Finding {
    match leader {
        Leader::Live { holder, .. } => Finding::ok(format!("controller {holder} leads in {home}")),
        Leader::Absent => Finding::fault(
            format!(
                "no controller holds the Lease {home}/{LEASE}, so nothing is rotated or revoked"
            ),
            look_at("controller", home),
        ),
        Leader::Unknown(cause) => Finding::unchecked("the leader", cause),
    }
}

fn without_a_lease(pods: &[DaemonPod]) -> Finding {
    let mut controllers = pods.iter().filter(|pod| pod.component == Component::Controller);
    match controllers.clone().find(|pod| pod.is_ready && !pod.takes_the_lease) {
        Some(lone) => Finding::ok(format!("controller {} runs without leader election", lone.name)),
        None => Finding::fault(
            format!("no controller has taken the Lease {LEASE}, so nothing is rotated or revoked"),
            match controllers.next() {
                Some(pod) => look_at("controller", &pod.name.namespace),
                None => {
                    "install the Helm chart; or if it is installed, see why `kubectl describe deployments -A -l \
                    app.kubernetes.io/name=keywheel` makes no pods. A controller outside the cluster cannot \
                    be seen if it has --leader-election=false"
                        .to_owned()
                }
            },
        ),
    }
}

fn of_servers(home: &str, servers: &[&DaemonPod]) -> Finding {
    let ready = servers.iter().filter(|pod| pod.is_ready).count();
    let message = format!("{ready} of {} ready", phrases::count(servers.len(), "server"));
    let fix = look_at("server", home);
    match ready {
        0 => Finding::fault(message + ", so discovery and tokens do not answer", fix),
        _ if ready < servers.len() => Finding::note(message, fix),
        _ => Finding::ok(message),
    }
}

fn look_at(component: &str, home: &str) -> String {
    format!("look at {} and their logs", phrases::list_pods(component, home))
}

/// Otherwise a status names a URL that a server does not answer for, or that is not its tokens' `iss`.
fn agreement(pods: &[DaemonPod]) -> Option<Finding> {
    let views: Vec<_> = pods.iter().unique_by(|pod| &pod.shared_flags).collect();
    let describe =
        |pod: &&DaemonPod| format!("{} has {}", pod.name, pod.shared_flags.iter().join(" "));
    Some(match views.len() {
        0 => return None,
        1 => Finding::ok("the daemons agree on their URLs and namespaces"),
        _ => Finding::fault(
            format!(
                "the daemons disagree on their URLs or namespaces: {}",
                views.iter().map(describe).join("; ")
            ),
            "set the chart's publicUrl, issuerPrefixes and keyNamespaces, not their flags in extraArgs, \
             and let both Deployments finish rolling out",
        ),
    })
}
