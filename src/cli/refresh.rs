//! `keywheel refresh`.

use anyhow::ensure;
use itertools::EitherOrBoth;

use super::follow::{Patience, Progress, Request, check_has_keys, follow};
use super::owner::{Owner, OwnerStatus as _, SharedStatus, is_name_taken};
use super::pods::out_of_reach;
use super::target::{self, Target};
use super::{phrases, terminal};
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
    /// The SigningKey or KeyMirror
    #[arg(value_parser = target::name)]
    name: String,
    #[command(flatten)]
    patience: Patience,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let mirror = match target.get_any().await? {
        EitherOrBoth::Both(key, mirror) if is_name_taken(&key) && !is_name_taken(&mirror) => mirror,
        EitherOrBoth::Right(mirror) => mirror,
        EitherOrBoth::Left(key) | EitherOrBoth::Both(key, _) => {
            return refresh(&target, &key, &options.patience).await.map(drop);
        }
    };
    if let Some(since) = refresh(&target, &mirror, &options.patience).await?.stale_since {
        terminal::note(&format!(
            "These are the keys as of {}, since when its source has given none: see {}.",
            since.0,
            target.command("status")
        ));
    }
    Ok(())
}

async fn refresh<K: Owner>(
    target: &Target,
    resource: &K,
    patience: &Patience,
) -> anyhow::Result<K::Status> {
    check_has_keys(target, resource)?;
    let request = Request::make::<K>(target, REFRESH, Request::fresh_value()).await?;

    let mut is_answered = false;
    let status = follow(target, patience.timeout, |resource: &K, status| {
        let status = status.shared();
        is_answered = is_answered || request.is_echoed(resource, status.last_handled_refresh)?;
        Ok(if is_answered { progress(&status) } else { Progress::Unanswered })
    });
    let status = status.await?;
    out_of_reach::note(target).await;

    let (kind, key, unreached) = (K::KIND, &target.key, unreached(&status.shared()));
    ensure!(
        unreached.is_empty(),
        "the refresh of {kind} {key} could not reach everything:\n  {}",
        unreached.join("\n  ")
    );
    let copies = phrases::copies(&status.shared().copies.cloned().unwrap_or_default()).concat();
    terminal::print(&format!("Refreshed {kind} {key}: {copies}, and every labelled pod reached."))?;
    Ok(status)
}

fn progress(status: &SharedStatus) -> Progress {
    let copies = status.copies.cloned().unwrap_or_default();
    let refresh = status.refresh.cloned().unwrap_or_default();
    if refresh.started_at.is_none() && copies.failures.is_empty() {
        Progress::Waiting(phrases::copies(&copies).concat())
    } else if refresh.restarting > 0 {
        Progress::Waiting(phrases::pods_behind(&refresh).join("\n  "))
    } else {
        Progress::Done
    }
}

/// The copies and pods that may still hold old keys, and why.
pub fn unreached(status: &SharedStatus) -> Vec<String> {
    let failing = status.copies.into_iter().filter(|copies| !copies.failures.is_empty());
    failing
        .flat_map(phrases::copies)
        .chain(status.refresh.into_iter().flat_map(phrases::pods_behind))
        .collect()
}
