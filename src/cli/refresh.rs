//! `keywheel refresh`.

use anyhow::ensure;

use super::follow::{Patience, Progress, Request, check_has_keys, follow};
use super::pods::out_of_reach;
use super::target::{self, Target};
use super::{phrases, terminal};
use crate::api::SigningKeyStatus;
use crate::api::names::annotation::REFRESH;
use crate::runtime::Connection;

pub const EXAMPLES: &str = "\
Example:
  keywheel refresh payments -n auth

Rewrites stale copies, makes the kubelet sync the labelled pods that mount the keys, and rolls those
that read them once. It names the pods that it cannot reach, such as those with no Keywheel label.
A verifier that fetches its keys over HTTP is out of its reach too.";

#[derive(clap::Args)]
pub struct Options {
    /// The SigningKey
    #[arg(value_parser = target::name)]
    name: String,
    #[command(flatten)]
    patience: Patience,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    check_has_keys(&target, &target.get().await?)?;
    let request = Request::make(&target, REFRESH, Request::fresh_value()).await?;

    let mut is_answered = false;
    let status = follow(&target, options.patience.timeout, |resource, status| {
        is_answered =
            is_answered || request.is_echoed(resource, status.last_handled_refresh.as_deref())?;
        Ok(if is_answered { progress(status) } else { Progress::Unanswered })
    });
    let status = status.await?;
    out_of_reach::note(&target).await;

    let (key, unreached) = (&target.key, unreached(&status));
    ensure!(
        unreached.is_empty(),
        "the refresh of SigningKey {key} could not reach everything:\n  {}",
        unreached.join("\n  ")
    );
    let copies = phrases::copies(&status.copies.unwrap_or_default()).concat();
    terminal::print(&format!(
        "Refreshed SigningKey {key}: {copies}, and every labelled pod reached."
    ))
}

fn progress(status: &SigningKeyStatus) -> Progress {
    let copies = status.copies.clone().unwrap_or_default();
    let refresh = status.refresh.clone().unwrap_or_default();
    if refresh.started_at.is_none() && copies.failures.is_empty() {
        Progress::Waiting(phrases::copies(&copies).concat())
    } else if refresh.restarting > 0 {
        Progress::Waiting(phrases::pods_behind(&refresh).join("\n  "))
    } else {
        Progress::Done
    }
}

/// The copies and pods that may still hold old keys, and why.
pub fn unreached(status: &SigningKeyStatus) -> Vec<String> {
    let failing = status.copies.iter().filter(|copies| !copies.failures.is_empty());
    failing
        .flat_map(phrases::copies)
        .chain(status.refresh.iter().flat_map(phrases::pods_behind))
        .collect()
}
