//! `keywheel status`.

mod detail;
mod overview;
mod report;

use jiff::Timestamp;
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Client, Resource};
use serde::Serialize;

use super::pods::Pods;
use super::pods::unserved::{self, Unserved};
use super::requests::{self, advise};
use super::target::{self, Target};
use super::terminal::{self, Format};
use crate::api::{ObjectKey, SigningKey};
use crate::runtime::{self, Connection};

pub const EXAMPLES: &str = "\
Examples:
  keywheel status -A                  # every key in the cluster
  keywheel status payments -n auth    # one key's timeline, copies, issuer, clients and pods
  keywheel status payments -n auth -o json | jq -r .activeKid";

#[derive(clap::Args)]
pub struct Options {
    /// The SigningKey to show in full [default: a table of all in the namespace]
    #[arg(value_parser = target::name)]
    name: Option<String>,
    /// List the SigningKeys of every namespace; with NAME, those of that name
    #[arg(short = 'A', long)]
    all_namespaces: bool,
    /// The form of the output
    #[arg(short, long, value_enum, default_value_t, value_name = "FORMAT")]
    output: Format,
}

/// What `-o json` prints: one key's report or the `items` of a listing, and `unservedPods`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Document<'a, T> {
    #[serde(flatten)]
    subject: T,
    unserved_pods: &'a [Unserved],
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    match &options.name {
        Some(name) if !options.all_namespaces => {
            show_one(&Target::new(name, &connection).await?, options.output).await
        }
        _ => show_all(&connection.client().await?, &options).await,
    }
}

async fn show_one(target: &Target, format: Format) -> anyhow::Result<()> {
    let resources = [target.get().await?];
    let pods = Pods::survey(&target.client, |_, key| *key == target.key).await;
    let reports = report::gather(&target.client, &resources, target.api(), &pods).await;
    let unserved = unserved::find(&target.client, &pods.asks).await;
    reports.iter().try_for_each(|report| match format {
        Format::Json => print_json(report, &unserved),
        Format::Text => {
            detail::print(report, Timestamp::now())?;
            unserved::print(&unserved)
        }
    })
}

async fn show_all(client: &Client, options: &Options) -> anyhow::Result<()> {
    let (here, everywhere) = (client.default_namespace(), options.all_namespaces);
    let selection = options.name.as_deref().map(requests::named).unwrap_or_default();
    let resources = runtime::list(api::<SigningKey>(client, everywhere), selection, Some)
        .await
        .map_err(advise)?;
    // A team that only verifies has no SigningKey, but wants to know why its pods lack their keys.
    let is_relevant = |pod: &ObjectKey, key: &ObjectKey| {
        (everywhere || pod.namespace == here || key.namespace == here)
            && options.name.as_ref().is_none_or(|name| *name == key.name)
    };
    let pods = Pods::survey(client, is_relevant).await;
    let reports = report::gather(client, &resources, api(client, everywhere), &pods).await;
    let unserved = unserved::find(client, &pods.asks).await;
    match options.output {
        Format::Json => return print_json(serde_json::json!({"items": reports}), &unserved),
        Format::Text if !reports.is_empty() => overview::print(&reports, Timestamp::now())?,
        Format::Text if everywhere => terminal::note(&match &options.name {
            Some(name) => format!("No namespace has a SigningKey {name}."),
            None => "The cluster has no SigningKey.".to_owned(),
        }),
        Format::Text => terminal::note(&format!(
            "There is no SigningKey in namespace {here}. Name another with -n, or list all with -A."
        )),
    }
    unserved::print(&unserved)
}

fn api<K>(client: &Client, everywhere: bool) -> Api<K>
where
    K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
{
    if everywhere { Api::all(client.clone()) } else { Api::default_namespaced(client.clone()) }
}

fn print_json(subject: impl Serialize, unserved_pods: &[Unserved]) -> anyhow::Result<()> {
    terminal::print_json(&Document { subject, unserved_pods })
}
