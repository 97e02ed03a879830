//! `keywheel status`.

mod detail;
mod mirror;
mod overview;
mod report;
mod sections;

use jiff::Timestamp;
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Client, Resource};
use serde::Serialize;

use self::report::{MirrorReport, Report};
use super::pods::Pods;
use super::pods::unserved::{self, Unserved};
use super::requests::{self, advise, is_forbidden};
use super::target::{self, Target};
use super::terminal::{self, Format};
use crate::api::{ObjectKey, SigningKey};
use crate::runtime::{Connection, explain};

pub const EXAMPLES: &str = "\
Examples:
  keywheel status -A                  # every key and mirror in the cluster
  keywheel status payments -n auth    # one key's timeline, copies, issuer, clients and pods
  keywheel status payments -n auth -o json | jq -r .activeKid";

#[derive(clap::Args)]
pub struct Options {
    /// The SigningKey or KeyMirror to show in full [default: a table of all in the namespace]
    #[arg(value_parser = target::name)]
    name: Option<String>,
    /// List those of every namespace; with NAME, those of that name
    #[arg(short = 'A', long)]
    all_namespaces: bool,
    /// The form of the output
    #[arg(short, long, value_enum, default_value_t, value_name = "FORMAT")]
    output: Format,
}

/// What `-o json` prints: one resource's report or a listing, and `unservedPods`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Document<'a, T> {
    #[serde(flatten)]
    subject: T,
    unserved_pods: &'a [Unserved],
}

#[derive(Serialize)]
struct Listing<'a> {
    /// The SigningKeys alone, so that a script finds the same members in every item.
    items: &'a [Report<'a>],
    /// `None` when they could not be listed.
    mirrors: Option<&'a [MirrorReport<'a>]>,
}

#[derive(Serialize)]
struct KeyAndRival<'a> {
    #[serde(flatten)]
    key: &'a Report<'a>,
    /// The KeyMirror of the same name.
    #[serde(skip_serializing_if = "Option::is_none")]
    mirror: Option<&'a MirrorReport<'a>>,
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
    let (key, mirror) = target.get_any().await?.left_and_right();
    let pods = Pods::survey(&target.client, |_, key| *key == target.key).await;
    let resources = (key.as_slice(), mirror.as_slice());
    let (keys, mirrors) = report::gather(&target.client, resources, target.api(), &pods).await;
    let unserved = unserved::find(&target.client, &pods.asks).await;
    match (format, keys.first(), mirrors.first()) {
        (Format::Json, Some(key), mirror) => print_json(KeyAndRival { key, mirror }, &unserved),
        (Format::Json, None, mirror) => print_json(mirror, &unserved),
        (Format::Text, key, mirror) => {
            key.map(|key| detail::print(key, Timestamp::now())).transpose()?;
            if key.is_some() && mirror.is_some() {
                terminal::print("")?;
            }
            mirror.map(|mirror| mirror::print(mirror, Timestamp::now())).transpose()?;
            unserved::print(&unserved)
        }
    }
}

async fn show_all(client: &Client, options: &Options) -> anyhow::Result<()> {
    let (here, everywhere) = (client.default_namespace(), options.all_namespaces);
    let selection = options.name.as_deref().map(requests::named).unwrap_or_default();
    let keys = requests::list_whole(api::<SigningKey>(client, everywhere), selection.clone());
    let mirrors = requests::list_mirrors(api(client, everywhere), selection);
    let (keys, mirrors) = tokio::join!(keys, mirrors);
    let keys = keys.map_err(advise)?;
    // As with TokenIssuers, a user who may not list them is not told of them.
    if let Some(error) = mirrors.as_ref().err().filter(|error| !is_forbidden(error)) {
        terminal::note(&format!("No KeyMirrors are shown: {}", explain(error)));
    }
    // A team that only verifies has no SigningKey, but wants to know why its pods lack their keys.
    let is_relevant = |pod: &ObjectKey, key: &ObjectKey| {
        (everywhere || pod.namespace == here || key.namespace == here)
            && options.name.as_ref().is_none_or(|name| *name == key.name)
    };
    let pods = Pods::survey(client, is_relevant).await;
    let (resources, are_mirrors_known) =
        ((&*keys, mirrors.as_deref().unwrap_or_default()), mirrors.is_ok());
    let (keys, mirrors) = report::gather(client, resources, api(client, everywhere), &pods).await;
    let unserved = unserved::find(client, &pods.asks).await;
    match options.output {
        Format::Json => {
            let listing = Listing { items: &keys, mirrors: are_mirrors_known.then_some(&mirrors) };
            return print_json(listing, &unserved);
        }
        Format::Text if !keys.is_empty() || !mirrors.is_empty() => {
            overview::print(&keys, &mirrors, Timestamp::now())?;
        }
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
