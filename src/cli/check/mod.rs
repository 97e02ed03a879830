//! `keywheel check`. Each file here looks at one part of the install.

mod backends;
mod crds;
mod daemon_pod;
mod daemons;
mod finding;
mod injection;
mod mirrors;
mod probe;
mod resources;
mod routes;
mod signers;
mod strangers;

use std::process::ExitCode;

use kube::api::ListParams;
use kube::{Api, Client};
use serde_json::json;
use url::Url;

use self::finding::Finding;
use super::owner::homes;
use super::pods::Pods;
use super::requests::{advise, list_mirrors, list_whole};
use super::state::Severity;
use super::terminal::{self, Format};
use super::{issuer, phrases};
use crate::api::SigningKey;
use crate::runtime::{Connection, explain};

pub const EXAMPLES: &str = "\
It reads the whole cluster, changes nothing, and exits with 1 if it finds a fault.

Examples:
  keywheel check
  keywheel check -o json | jq '.findings[] | select(.level == \"fault\")'";

#[derive(clap::Args)]
pub struct Options {
    /// The form of the output
    #[arg(short, long, value_enum, default_value_t, value_name = "FORMAT")]
    output: Format,
    /// A daemon's /metrics, to ask in place of the pods whether it can use the backends. May be repeated
    #[arg(long, value_name = "URL")]
    metrics_url: Vec<Url>,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<ExitCode> {
    let client = connection.client().await?;
    // One clear error, rather than the same fault from every check.
    client.apiserver_version().await.map_err(advise)?;
    let findings = findings(&client, &options.metrics_url).await;
    let faults = findings.iter().filter(|it| it.level == Severity::Faulty).count();
    match options.output {
        Format::Json => terminal::print_json(&json!({"faults": faults, "findings": findings}))?,
        Format::Text => {
            finding::print(&findings)?;
            terminal::print(&format!("\nFound {}.", phrases::count(faults, "fault")))?;
        }
    }
    Ok(if faults == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn findings(client: &Client, metrics: &[Url]) -> Vec<Finding> {
    let of_crds = Finding::all_from("crds", crds::check(client).await);
    let others = others(client, metrics).await.unwrap_or_else(|error| {
        Finding::all_from("daemons", [Finding::unchecked("anything else", &explain(&error))])
    });
    of_crds.into_iter().chain(others).collect()
}

async fn others(client: &Client, metrics: &[Url]) -> kube::Result<Vec<Finding>> {
    let keys = list_whole(Api::<SigningKey>::all(client.clone()), ListParams::default());
    let (keys, issuers) = tokio::try_join!(keys, issuer::list(Api::all(client.clone())))?;
    let mirrors = list_mirrors(Api::all(client.clone()), ListParams::default()).await;
    let homes = homes(&keys).chain(homes(mirrors.as_deref().unwrap_or_default()));
    let leaders = daemons::leaders(client, homes.collect()).await?;
    let pods = Pods::survey(client, |_, _| true).await;
    let all = [
        ("daemons", daemons::check(client, &leaders, &issuers).await),
        ("routes", routes::check(client, leaders.keys(), &issuers).await),
        ("injection", vec![injection::check(client).await]),
        ("backends", backends::check(client, &keys, &leaders, metrics).await),
        ("resources", resources::check(&keys, &issuers, &leaders)),
        ("mirrors", mirrors::check(client, &mirrors, &leaders).await),
        ("pods", resources::unserved_pods(client, &pods).await),
        ("signers", signers::check(client, &keys, &pods).await),
    ];
    Ok(all.into_iter().flat_map(|(check, findings)| Finding::all_from(check, findings)).collect())
}
