//! The table of SigningKeys.

use itertools::Itertools as _;
use jiff::Timestamp;

use super::report::Report;
use crate::api::signing_key_status::Phase;
use crate::cli::issuer::IssuerReport;
use crate::cli::phrases;
use crate::cli::terminal::{self, Table, or_dash};

pub fn print(reports: &[Report], now: Timestamp) -> anyhow::Result<()> {
    let mut table = Table::with_headings(&[
        "NAMESPACE",
        "NAME",
        "STATE",
        "ALG",
        "ACTIVE KID",
        "ROTATES",
        "COPIES",
        "PODS",
        "ISSUER",
    ]);
    let mut advice = String::new();
    for report in reports {
        let Report { namespace, name, state, status, issuers, .. } = report;
        let issuers = || issuers.iter().flatten();
        let active = status.keys.iter().find(|key| key.phase == Phase::Active);
        table.push([
            namespace.into(),
            name.into(),
            state.cell(),
            or_dash(active.map(|key| key.algorithm.clone())),
            or_dash(status.active_kid.clone()),
            or_dash(status.next_rotation.as_ref().map(|at| phrases::relative(at.0, now))),
            or_dash(status.copies.as_ref().map(|it| format!("{}/{}", it.current, it.wanted))),
            or_dash(report.consumers.map(|pods| pods.len().to_string())),
            or_dash(Some(issuers().map(|it| &it.name).join(",")).filter(|it| !it.is_empty())),
        ]);
        let of_issuers = issuers().filter_map(|IssuerReport { name, state: own, .. }| {
            let advice = own.advice.as_ref().filter(|_| own.advice != state.advice)?;
            Some(format!("TokenIssuer {name}: {advice}"))
        });
        let warnings = status.warnings.iter().map(phrases::finding);
        let lines = state.advice.iter().cloned().chain(warnings).chain(of_issuers);
        advice.extend(lines.map(|text| format!("\n{namespace}/{name}: {text}")));
    }
    table.print()?;
    if advice.is_empty() { Ok(()) } else { terminal::print(&advice) }
}
