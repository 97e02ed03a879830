//! The tables of SigningKeys and of KeyMirrors.

use itertools::Itertools as _;
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::report::{Head, MirrorReport, Report};
use crate::cli::issuer::IssuerReport;
use crate::cli::owner::{OwnerStatus, SharedStatus};
use crate::cli::terminal::{self, Cell, Table, or_dash};
use crate::cli::{backend_keys, confirm_urls, phrases};

pub fn print(keys: &[Report], mirrors: &[MirrorReport], now: Timestamp) -> anyhow::Result<()> {
    if !keys.is_empty() {
        print_keys(keys, now)?;
    }
    if !keys.is_empty() && !mirrors.is_empty() {
        terminal::print("")?;
    }
    if mirrors.is_empty() { Ok(()) } else { print_mirrors(mirrors, now) }
}

fn print_keys(reports: &[Report], now: Timestamp) -> anyhow::Result<()> {
    let shows_places = reports.iter().any(|it| backend_keys::are_in(&it.status));
    let last: &[_] = if shows_places { &["ISSUER", "KEPT IN"] } else { &["ISSUER"] };
    let mut listing = Listing::new("NAME", ["ALG", "ACTIVE KID", "ROTATES"], last);
    for Report { head, status, issuers, .. } in reports {
        let issuers = || issuers.iter().flatten();
        let active = status.active_key();
        let cells = [
            or_dash(active.map(|key| key.algorithm.clone())),
            or_dash(status.active_kid.clone()),
            relative(&status.next_rotation, now),
        ];
        let names = Some(issuers().map(|it| &it.name).join(",")).filter(|it| !it.is_empty());
        let place = active.map(|key| match &key.backend {
            _ if key.placeholder => "(placeholder)".to_owned(),
            backend => backend.as_deref().unwrap_or("Secrets").to_owned(),
        });
        let last = [or_dash(names), or_dash(place)].into_iter().take(last.len()).collect();
        listing.push(head, &status.shared(), cells, last);
        let urls = confirm_urls::with_revoked_keys(&status.confirm_at).into_iter();
        listing.advise(head, urls.map(|url| format!("a revoked key may still be at {url}")));
        let of_issuers = issuers().filter_map(|IssuerReport { name, state: own, .. }| {
            let advice = own.advice.as_ref().filter(|_| own.advice != head.state.advice)?;
            Some(format!("TokenIssuer {name}: {advice}"))
        });
        listing.advise(head, of_issuers);
    }
    listing.print()
}

fn print_mirrors(reports: &[MirrorReport], now: Timestamp) -> anyhow::Result<()> {
    let mut listing = Listing::new("MIRROR", ["CONFIRMED", "CHANGED", "STALE SINCE"], &["SOURCE"]);
    for report @ MirrorReport { head, status, .. } in reports {
        let (confirmed, all) = (status.keys.iter().filter(|key| key.confirmed), status.keys.len());
        let cells = [
            or_dash((all > 0).then(|| format!("{}/{all}", confirmed.count()))),
            relative(&status.last_change, now),
            relative(&status.stale_since, now),
        ];
        listing.push(head, &status.shared(), cells, vec![report.source().into()]);
    }
    listing.print()
}

fn relative(at: &Option<Time>, now: Timestamp) -> Cell {
    or_dash(at.as_ref().map(|at| phrases::relative(at.0, now)))
}

/// A table of one kind, with the columns that both have, and the advice that follows it.
struct Listing {
    table: Table,
    advice: String,
}

impl Listing {
    fn new(name: &str, own: [&str; 3], last: &[&str]) -> Self {
        let headings =
            [&["NAMESPACE", name, "STATE"][..], &own, &["COPIES", "PODS"], last].concat();
        Self { table: Table::with_headings(&headings), advice: String::new() }
    }

    fn push(&mut self, head: &Head, status: &SharedStatus, own: [Cell; 3], last: Vec<Cell>) {
        let first = [Cell::from(&head.namespace), Cell::from(&head.name), head.state.cell()];
        let copies = or_dash(status.copies.map(|it| format!("{}/{}", it.current, it.wanted)));
        let pods = or_dash(head.consumers.map(|pods| pods.len().to_string()));
        self.table.push([first, own].into_iter().flatten().chain([copies, pods]).chain(last));
        let warnings = status.warnings.iter().map(phrases::finding);
        self.advise(head, head.state.advice.iter().cloned().chain(warnings));
    }

    fn advise(&mut self, Head { namespace, name, .. }: &Head, lines: impl Iterator<Item = String>) {
        self.advice.extend(lines.map(|text| format!("\n{namespace}/{name}: {text}")));
    }

    fn print(&self) -> anyhow::Result<()> {
        self.table.print()?;
        if self.advice.is_empty() { Ok(()) } else { terminal::print(&self.advice) }
    }
}
