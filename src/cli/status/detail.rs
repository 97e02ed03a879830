//! One SigningKey in full: its state, the timeline of its keys, its issuer and its consumers.

use clap::builder::styling::AnsiColor;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::report::Report;
use super::sections::{self, Facts};
use crate::api::SigningKeyStatus;
use crate::api::signing_key_status::Phase;
use crate::cli::issuer::IssuerReport;
use crate::cli::owner::OwnerStatus as _;
use crate::cli::terminal::{self, Cell, Table, or_dash};
use crate::cli::{backend_keys, confirm_urls, phrases};

pub fn print(report: &Report, now: Timestamp) -> anyhow::Result<()> {
    facts(report, now).print()?;
    if !report.status.keys.is_empty() {
        terminal::print("")?;
        timeline(&report.status, now).print()?;
    }
    report.issuers.iter().flatten().try_for_each(print_issuer)?;
    sections::print_consumers(report.head.consumers)
}

fn facts(Report { head, status, urls, backend, .. }: &Report, now: Timestamp) -> Facts {
    let mut facts = Facts::about(head);
    let holds = status.holds.iter().filter(|it| Some(&it.message) != head.state.advice.as_ref());
    facts.add("Held by:", holds.map(phrases::finding));
    facts.add("Warnings:", status.warnings.iter().map(phrases::finding));
    facts.add("Backend:", backend.clone());
    facts.add("Deleting:", backend_keys::unconfirmed_deletions(status));
    facts.add("Next rotation:", status.next_rotation.iter().map(|at| sections::when(at, now)));
    facts.add("Waiting for:", status.waiting_for.clone());
    facts.add_distribution(&status.shared(), &head.namespace);
    facts.add("Confirm at:", urls.clone());
    facts.add("Revoked:", status.revoked.clone());
    let objects = status.lingering.iter().map(phrases::lingering);
    facts.add(
        "Revoked, but in:",
        objects.chain(confirm_urls::with_revoked_keys(&status.confirm_at)),
    );
    facts.add("Other keys:", status.other_kids.clone());
    facts
}

fn timeline(status: &SigningKeyStatus, now: Timestamp) -> Table {
    let mut headings =
        vec!["PHASE", "KID", "ALG", "CREATED", "SIGNS FROM", "SIGNS UNTIL", "UNPUBLISHED"];
    let shows_places = backend_keys::are_in(status);
    headings.extend(shows_places.then_some("PRIVATE KEY"));
    let mut table = Table::with_headings(&headings);
    let when = |at: Option<&Time>| or_dash(at.map(|at| phrases::relative(at.0, now)));
    for key in &status.keys {
        let (phase, from, until) = match key.phase {
            phase if key.placeholder => (format!("{phase:?}").into(), &None, &None),
            Phase::Retiring => ("Retiring".into(), &key.activated_at, &key.replaced_at),
            Phase::Active => {
                let phase = Cell::from("Active").coloured(AnsiColor::Green);
                (phase, &key.activated_at, &status.next_rotation)
            }
            Phase::Next => ("Next".into(), &status.next_rotation, &None),
        };
        let times = [Some(&key.created_at), from.as_ref(), until.as_ref(), key.retires_at.as_ref()];
        let names = [phase, Cell::from(&key.kid), Cell::from(&key.algorithm)];
        let place = shows_places.then(|| backend_keys::place(key).into());
        table.push(names.into_iter().chain(times.map(when)).chain(place));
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
