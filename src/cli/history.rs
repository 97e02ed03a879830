//! `keywheel history`.

use clap::builder::styling::AnsiColor;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use serde_json::json;

use super::owner::status_of;
use super::target::{self, Target, why_unready};
use super::terminal::{self, Cell, Format, Table, or_dash};
use crate::api::SigningKeyStatus;
use crate::api::history::FormerKeyStatus;
use crate::runtime::Connection;

const NOT_FOR_MIRRORS: &str = "Only that issuer knows which key signed when: ask it there. For recent changes to the \
    mirror, use `kubectl events`";

pub const EXAMPLES: &str = "\
Examples:
  keywheel history payments -n auth
  keywheel history payments -n auth -o json | jq '.history[] | select(.revoked)'";

#[derive(clap::Args)]
pub struct Options {
    /// The SigningKey
    #[arg(value_parser = target::name)]
    name: String,
    /// The form of the output
    #[arg(short, long, value_enum, default_value_t, value_name = "FORMAT")]
    output: Format,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let status = status_of(&target.get(NOT_FOR_MIRRORS).await?);
    if let Some(why) = why_unready(&status).filter(|_| status.why_nothing_signs().is_none()) {
        terminal::note(&format!("The latest keys and revocations may be missing: {why}"));
    }
    match options.output {
        Format::Json => terminal::print_json(&json!({
            "namespace": target.key.namespace,
            "name": target.key.name,
            "history": status.history,
            "keys": status.keys,
        })),
        Format::Text if status.history.is_empty() && status.keys.is_empty() => {
            let command = target.command("status");
            terminal::note(&format!(
                "SigningKey {} has no keys on record: see {command}.",
                target.key
            ));
            Ok(())
        }
        Format::Text => {
            timeline(&status).print()?;
            print_revocations(&status.history)
        }
    }
}

fn timeline(status: &SigningKeyStatus) -> Table {
    let headings = ["KID", "STATE", "ALG", "CREATED", "SIGNED FROM", "SIGNED UNTIL", "UNPUBLISHED"];
    let mut table = Table::with_headings(&headings);
    for key in &status.history {
        let state = match key.revoked {
            Some(_) => Cell::from("Revoked").coloured(AnsiColor::Red),
            None => "Retired".into(),
        };
        let times = [&key.created_at, &key.activated_at, &key.replaced_at, &key.unpublished_at];
        let names = [Cell::from(&key.kid), state, or_dash(key.algorithm.clone())];
        table.push(names.into_iter().chain(times.map(when)));
    }
    for key in &status.keys {
        let (state, from) = match key.placeholder {
            true => ("Placeholder".to_owned(), None),
            false => (format!("{:?}", key.phase), key.signed_from().cloned()),
        };
        let times = [&Some(key.created_at.clone()), &from, &key.replaced_at, &None];
        let names = [&key.kid, &state, &key.algorithm].map(Cell::from);
        table.push(names.into_iter().chain(times.map(when)));
    }
    table
}

fn print_revocations(history: &[FormerKeyStatus]) -> anyhow::Result<()> {
    if history.iter().all(|key| key.revoked.is_none()) {
        return Ok(());
    }
    let mut table = Table::with_headings(&["KID", "REVOKED", "BY", "REASON"]);
    for (kid, revoked) in history.iter().filter_map(|key| Some((&key.kid, key.revoked.clone()?))) {
        table.push([kid.into(), when(&revoked.at), or_dash(revoked.by), or_dash(revoked.reason)]);
    }
    terminal::print("")?;
    table.print()?;
    terminal::print(
        "\nBY is the name that `keywheel revoke` reported. Only Kubernetes' audit log proves it.",
    )
}

fn when(time: &Option<Time>) -> Cell {
    or_dash(time.as_ref().map(|time| time.0.to_string()))
}
