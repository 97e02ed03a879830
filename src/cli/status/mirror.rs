//! One KeyMirror in full: its state, its source, its keys and its consumers.

use clap::builder::styling::AnsiColor;
use jiff::Timestamp;

use super::report::MirrorReport;
use super::sections::{self, Facts};
use crate::api::key_mirror::MirroredKeyStatus;
use crate::cli::owner::OwnerStatus as _;
use crate::cli::phrases;
use crate::cli::terminal::{self, Cell, Table, or_dash};

pub fn print(report: &MirrorReport, now: Timestamp) -> anyhow::Result<()> {
    facts(report, now).print()?;
    if !report.status.keys.is_empty() {
        terminal::print("")?;
        keys(&report.status.keys).print()?;
    }
    sections::print_consumers(report.head.consumers)
}

fn facts(report: &MirrorReport, now: Timestamp) -> Facts {
    let MirrorReport { head, status, issuer, interval, is_inline, .. } = report;
    let mut facts = Facts::about(head);
    facts.add("Warnings:", status.warnings.iter().map(phrases::finding));
    facts.add("Issuer:", issuer.clone());
    let pace = if *is_inline { String::new() } else { format!(", every {interval}") };
    facts.add("Keys from:", [format!("{}{pace}", report.source())]);
    facts.add("Stale since:", status.stale_since.iter().map(|at| sections::when(at, now)));
    facts.add("Last change:", status.last_change.iter().map(|at| sections::when(at, now)));
    facts.add("Confirm URL:", status.confirm_url.clone());
    facts.add_distribution(&status.shared(), &head.namespace);
    facts.add("Removed, but in:", status.lingering.iter().map(phrases::lingering));
    facts.add("Skipped keys:", status.skipped.clone());
    facts
}

/// The kid goes last, as its source chooses its length.
fn keys(keys: &[MirroredKeyStatus]) -> Table {
    let mut table = Table::with_headings(&["CONFIRMED", "ALG", "THUMBPRINT", "KID"]);
    for MirroredKeyStatus { kid, thumbprint, algorithm, confirmed } in keys {
        let confirmed = match confirmed {
            true => Cell::from("yes").coloured(AnsiColor::Green),
            false => Cell::from("not yet").coloured(AnsiColor::Yellow),
        };
        table.push([confirmed, or_dash(algorithm.clone()), thumbprint.into(), kid.into()]);
    }
    table
}
