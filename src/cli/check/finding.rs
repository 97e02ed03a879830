//! One result of a check, and how results are printed.

use serde::Serialize;

use crate::cli::state::Severity;
use crate::cli::terminal::{Cell, Table};

/// It serializes as `-o json` prints it.
#[derive(Serialize)]
pub struct Finding {
    /// Which check has made it, so that a script can leave out what is a tenant's to mend.
    check: &'static str,
    pub level: Severity,
    message: String,
    fix: Option<String>,
}

impl Finding {
    pub fn ok(message: impl Into<String>) -> Self {
        Self { check: "", level: Severity::Fine, message: message.into(), fix: None }
    }

    pub fn note(message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { level: Severity::Notable, fix: Some(fix.into()), ..Self::ok(message) }
    }

    pub fn fault(message: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { level: Severity::Faulty, ..Self::note(message, fix) }
    }

    /// A fault, since an exit code of 0 must mean that everything was looked at.
    pub fn unchecked(what: &str, cause: &str) -> Self {
        let fix = "mend that, or run the check as a user who may read the whole cluster";
        Self::fault(format!("could not check {what}: {cause}"), fix)
    }

    pub fn all_from(check: &'static str, findings: impl IntoIterator<Item = Self>) -> Vec<Self> {
        findings.into_iter().map(|finding| Self { check, ..finding }).collect()
    }

    /// The findings, or if there are none, this one.
    pub fn unless_any(self, findings: impl IntoIterator<Item = Self>) -> Vec<Self> {
        Some(Vec::from_iter(findings)).filter(|all| !all.is_empty()).unwrap_or_else(|| vec![self])
    }
}

pub fn print(findings: &[Finding]) -> anyhow::Result<()> {
    let mut table = Table::default();
    for Finding { level, message, fix, .. } in findings {
        let word = match level {
            Severity::Fine => "ok",
            Severity::Notable => "note",
            Severity::Faulty => "FAULT",
        };
        table.push([Cell::from(word).coloured(level.colour()), message.into()]);
        fix.iter().for_each(|fix| table.push(["".into(), format!("Fix: {fix}").into()]));
    }
    table.print()
}
