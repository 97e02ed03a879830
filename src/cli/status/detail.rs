//! One SigningKey in full: its state, the timeline of its keys, its issuer and its consumers.

use std::collections::BTreeMap;

use clap::builder::styling::AnsiColor;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::report::Report;
use crate::api::SigningKeyStatus;
use crate::api::names::label::TRUST_PREFIX;
use crate::api::signing_key_status::Phase;
use crate::cli::issuer::IssuerReport;
use crate::cli::phrases;
use crate::cli::pods::Use;
use crate::cli::terminal::{self, Cell, Table, or_dash};

pub fn print(report: &Report, now: Timestamp) -> anyhow::Result<()> {
    facts(report, now).print()?;
    if !report.status.keys.is_empty() {
        terminal::print("")?;
        timeline(&report.status, now).print()?;
    }
    report.issuers.iter().flatten().try_for_each(print_issuer)?;
    match report.consumers {
        None => Ok(()),
        Some([]) => terminal::print("\nNo pod mounts these keys."),
        Some(pods) => {
            terminal::print("\nConsumers:")?;
            consumers(pods).print()
        }
    }
}

fn facts(report: &Report, now: Timestamp) -> Table {
    let (status, state) = (&report.status, &report.state);
    let mut table = Table::default();
    table.push(["SigningKey:".into(), format!("{}/{}", report.namespace, report.name).into()]);
    table.push(["State:".into(), state.cell()]);
    let mut add = |label: &str, lines: Vec<String>| {
        for (index, line) in lines.into_iter().enumerate() {
            table.push([if index == 0 { label } else { "" }.into(), line.into()]);
        }
    };
    let holds = status.holds.iter().filter(|hold| Some(&hold.message) != state.advice.as_ref());
    let holds = holds.map(phrases::finding).collect();
    let when = |at: &Time| format!("{} ({})", at.0, phrases::relative(at.0, now));
    add("", state.advice.iter().cloned().collect());
    add("Held by:", holds);
    add("Warnings:", status.warnings.iter().map(phrases::finding).collect());
    add("Next rotation:", status.next_rotation.iter().map(when).collect());
    add("Waiting for:", status.waiting_for.iter().cloned().collect());
    add("Copies:", copies(report));
    add("Last refresh:", status.refresh.iter().flat_map(phrases::pods_behind).collect());
    add("Revoked:", status.revoked.clone());
    add("Revoked, but in:", status.lingering.iter().map(phrases::lingering).collect());
    add("Other keys:", status.other_kids.clone());
    table
}

fn copies(report: &Report) -> Vec<String> {
    match &report.status.copies {
        Some(copies) if copies.wanted > 0 || copies.stale > 0 => phrases::copies(copies),
        _ if report.status.keys.is_empty() => Vec::new(),
        _ => vec![format!(
            "none; a namespace asks for one with the label {TRUST_PREFIX}{}=true",
            report.namespace
        )],
    }
}

fn timeline(status: &SigningKeyStatus, now: Timestamp) -> Table {
    let mut table = Table::with_headings(&[
        "PHASE",
        "KID",
        "ALG",
        "CREATED",
        "SIGNS FROM",
        "SIGNS UNTIL",
        "UNPUBLISHED",
    ]);
    let when = |at: Option<&Time>| or_dash(at.map(|at| phrases::relative(at.0, now)));
    for key in &status.keys {
        let (phase, from, until) = match key.phase {
            Phase::Retiring => ("Retiring".into(), &key.activated_at, &key.replaced_at),
            Phase::Active => {
                let phase = Cell::from("Active").coloured(AnsiColor::Green);
                (phase, &key.activated_at, &status.next_rotation)
            }
            Phase::Next => ("Next".into(), &status.next_rotation, &None),
        };
        let times = [Some(&key.created_at), from.as_ref(), until.as_ref(), key.retires_at.as_ref()];
        let names = [phase, Cell::from(&key.kid), Cell::from(&key.algorithm)];
        table.push(names.into_iter().chain(times.map(when)));
    }
    table
}

fn print_issuer(
    IssuerReport { name, url, state, clients, .. }: &IssuerReport,
) -> anyhow::Result<()> {
    let mut facts = Table::default();
    facts.push(["TokenIssuer:", name].map(Cell::from));
    facts.push(["State:".into(), state.cell()]);
    state.advice.iter().for_each(|advice| facts.push(["", advice].map(Cell::from)));
    facts.push(["URL:".into(), or_dash(url.clone())]);
    terminal::print("")?;
    facts.print()?;
    if clients.is_empty() {
        return terminal::print("It has no clients, and serves discovery only.");
    }
    let mut table = Table::with_headings(&["CLIENT", "AUTHENTICATES WITH", "AUDIENCES", "SCOPES"]);
    for client in clients {
        let lists = [&client.audiences, &client.scopes];
        let lists = lists.map(|list| or_dash((!list.is_empty()).then(|| list.join(" "))));
        table.push([&client.id, &client.auth].map(Cell::from).into_iter().chain(lists));
    }
    terminal::print("")?;
    table.print()
}

/// The replicas of a workload share a row.
fn consumers(pods: &[Use]) -> Table {
    let mut workloads = BTreeMap::new();
    for pod in pods {
        let workload = (&pod.namespace, pod.owner.as_ref().unwrap_or(&pod.pod));
        workloads.entry(workload).and_modify(|(_, others)| *others += 1).or_insert((pod, 0));
    }
    let mut table = Table::with_headings(&["NAMESPACE", "POD", "TAKES", "WHEN THEY CHANGE"]);
    for (first, others) in workloads.into_values() {
        let more = if others > 0 { format!(" and {others} more") } else { String::new() };
        let takes = match (first.signs, first.verifies) {
            (true, true) => "private and public keys",
            (true, false) => "private key",
            (false, _) => "public keys",
        };
        let reads = match (first.labelled, first.reads_once) {
            _ if first.is_restarted => "is restarted",
            (_, true) => "keeps the old ones: restart it",
            (true, false) => "must read them again",
            (false, false) => "unknown: it has no Keywheel label",
        };
        table.push(
            [&first.namespace, &format!("{}{more}", first.pod), takes, reads].map(Cell::from),
        );
    }
    table
}
