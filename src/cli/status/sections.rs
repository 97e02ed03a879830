//! The parts of a full report that a SigningKey and a KeyMirror both have.

use std::collections::BTreeMap;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::report::Head;
use crate::api::names::label::TRUST_PREFIX;
use crate::cli::owner::SharedStatus;
use crate::cli::phrases;
use crate::cli::pods::Use;
use crate::cli::terminal::{self, Cell, Table};

/// Labels, each with any number of lines.
pub struct Facts(Table);

impl Facts {
    pub fn about(Head { kind, namespace, name, state, .. }: &Head) -> Self {
        let mut facts = Self(Table::default());
        facts.add(&format!("{kind}:"), [format!("{namespace}/{name}")]);
        facts.0.push(["State:".into(), state.cell()]);
        facts.add("", state.advice.clone());
        facts
    }

    pub fn add(&mut self, label: &str, lines: impl IntoIterator<Item = String>) {
        for (index, line) in lines.into_iter().enumerate() {
            self.0.push([if index == 0 { label } else { "" }.into(), line.into()]);
        }
    }

    /// The copies, and the pods that the last refresh has yet to reach.
    pub fn add_distribution(&mut self, status: &SharedStatus, home: &str) {
        let copies = match status.copies {
            Some(copies) if copies.wanted > 0 || copies.stale > 0 => phrases::copies(copies),
            _ if !status.has_keys => Vec::new(),
            _ => vec![format!(
                "none; a namespace asks for one with the label {TRUST_PREFIX}{home}=true"
            )],
        };
        self.add("Copies:", copies);
        self.add("Last refresh:", status.refresh.into_iter().flat_map(phrases::pods_behind));
    }

    pub fn print(&self) -> anyhow::Result<()> {
        self.0.print()
    }
}

pub fn when(at: &Time, now: Timestamp) -> String {
    format!("{} ({})", at.0, phrases::relative(at.0, now))
}

pub fn print_consumers(pods: Option<&[Use]>) -> anyhow::Result<()> {
    match pods {
        None => Ok(()),
        Some([]) => terminal::print("\nNo pod mounts these keys."),
        Some(pods) => {
            terminal::print("\nConsumers:")?;
            consumers(pods).print()
        }
    }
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
