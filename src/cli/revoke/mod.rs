//! `keywheel revoke`.

mod holdings;
mod note;
mod published;
mod read_back;
mod successor;
mod urls;

use anyhow::{Context as _, ensure};
use itertools::Itertools as _;
use jiff::Timestamp;
use serde_json::json;
use tokio::time::Instant;

use self::published::Published;
use self::urls::Urls;
use super::follow::{Patience, Progress, follow};
use super::owner::{OwnerStatus as _, status_of};
use super::pods::out_of_reach;
use super::requests::advise;
use super::target::{self, Target, is_observed, why_unready};
use super::terminal::{self, Confirmation};
use super::{phrases, refresh};
use crate::api::conditions::{self, STALLED};
use crate::api::names::annotation;
use crate::api::{SigningKey, SigningKeyStatus};
use crate::rotation::Revocation;
use crate::runtime::{Connection, explain, is_conflict, is_denial};

/// How often to try a write that others keep getting ahead of.
const ATTEMPTS: usize = 20;
/// How often to try one that fails or gets no answer. Making it twice does no harm.
const ATTEMPTS_AFTER_FAILURES: usize = 3;

const NOT_FOR_MIRRORS: &str = "Revoke the key there, and the mirror drops it within its interval. If that cannot be \
    done, put the keys that you still trust in spec.jwks, and remove spec.jwksUri";

pub const EXAMPLES: &str = "\
Examples:
  keywheel revoke payments -n auth               # the keyring may have leaked: revoke every key
  keywheel revoke payments -n auth --only KID    # only the signer's key has leaked
  keywheel revoke payments -n auth --reason 'INC-42: found in a build log'";

#[derive(clap::Args)]
pub struct Options {
    /// The SigningKey
    #[arg(value_parser = target::name)]
    name: String,
    /// Revoke this key alone. May be repeated [default: every key, since one leak exposes them all]
    #[arg(long, value_name = "KID", allow_hyphen_values = true)]
    only: Vec<String>,
    /// Why, for `keywheel history`, which also keeps your name in the cluster
    #[arg(long, value_name = "TEXT", value_parser = note::reason)]
    reason: Option<String>,
    #[command(flatten)]
    confirmation: Confirmation,
    #[command(flatten)]
    patience: Patience,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let resource = target.get(NOT_FOR_MIRRORS).await?;
    let published = Published::read(&target, &resource, options.only.is_empty());
    let (published, by) = tokio::join!(published, note::caller(&target.client));
    let kids = choose(&target, &options.only, &published, &resource)?;
    terminal::note(&format!(
        "Revoking from SigningKey {}, for good:\n{}\n",
        target.key,
        published.consequences(&kids, Timestamp::now())
    ));
    options.confirmation.ask(&format!("Revoke {}?", phrases::count(kids.len(), "key")))?;

    // A script's unset variable must not stop a revocation.
    let reason = options.reason.filter(|text| !text.is_empty());
    let revocation = Revocation { at: None, by, reason };
    let revoked = add_to_spec(&target, &kids, &revocation).await?;
    let (started, timeout, mut urls) =
        (Instant::now(), options.patience.timeout, Urls::of(&resource));
    let outcome = async {
        let status = follow(&target, timeout, |resource: &SigningKey, status| {
            urls.observe(resource, status, &kids);
            check_stands(&target, resource, status, &kids)?;
            check_exist(&target, status, &kids, &published)?;
            Ok(progress(resource, status, &kids))
        });
        let status = status.await?;
        let caveat = read_back::check(&target, resource.spec.algorithm, &kids).await?;
        let place = if urls.are_none() { "" } else { " in this cluster" };
        terminal::note(&format!("Unpublished{place}: every copy is clean."));
        caveat.iter().for_each(|line| terminal::note(line));
        let status = successor::settled(&target, status).await;
        terminal::note(&summary(&target, &resource, &status).await);
        out_of_reach::note(&target).await;
        anyhow::Ok(())
    };
    let outcome = outcome.await;
    // These lines matter no less when the wait has failed, or the user gives up on the URLs.
    terminal::print(&lines_for_git(&target, &revoked))?;
    outcome.inspect_err(|_| urls.note_uncleared())?;
    urls.wait(&target, &kids, started, timeout).await
}

fn choose(
    target: &Target,
    only: &[String],
    published: &Published,
    resource: &SigningKey,
) -> anyhow::Result<Vec<String>> {
    let (key, kids) = (&target.key, published.kids());
    if only.is_empty() {
        let status = target.command("status");
        ensure!(!kids.is_empty(), "SigningKey {key} has published no key: see {status}");
        return Ok(kids);
    }
    // The spec may have a kid that has just left the last output, and that the status has yet to list.
    let status = status_of(resource);
    let in_spec = resource.spec.revoked.iter().filter(|kid| !status.unknown_kids.contains(kid));
    let revoked: Vec<_> = status.revoked.iter().chain(in_spec).collect();
    for kid in only {
        ensure!(
            kids.contains(kid) || revoked.contains(&kid) || published.has_retired(kid),
            "nothing was revoked, since SigningKey {key} publishes no key {kid:?}. Its keys are:\n  {}",
            kids.join("\n  ")
        );
    }
    Ok(only.iter().unique().cloned().collect())
}

/// Returns the whole list, with the kids that the spec has lost to an earlier sync from Git.
async fn add_to_spec(
    target: &Target,
    kids: &[String],
    revocation: &Revocation,
) -> anyhow::Result<Vec<String>> {
    let (mut conflicts, mut failures) = (1..ATTEMPTS, 1..ATTEMPTS_AFTER_FAILURES);
    let (mut outcome, mut note_refusal) = ("nothing was revoked", None);
    loop {
        let resource = target.get(NOT_FOR_MIRRORS).await.context(outcome)?;
        let earlier = status_of(&resource).revoked;
        let revoked: Vec<_> = resource.spec.revoked.iter().chain(kids).unique().collect();
        // A merge patch replaces the list, so it must not undo another's revocation.
        let mut changes = json!({
            "metadata": {"resourceVersion": resource.metadata.resource_version},
            "spec": {"revoked": revoked},
        });
        let note = note::annotation(&resource, kids, revocation).filter(|_| note_refusal.is_none());
        if let Some(note) = &note {
            changes["metadata"]["annotations"] = json!({annotation::REVOCATIONS: note});
        }
        let Err(error) = target.patch::<SigningKey>(changes).await else {
            if let Some(cause) = note_refusal {
                terminal::note(&format!("Revoked without your name and reason: {cause}"));
            }
            return Ok(earlier.iter().chain(revoked).unique().cloned().collect());
        };
        let may_have_worked = !matches!(&error, kube::Error::Api(status) if status.code < 500);
        if may_have_worked {
            outcome = "the revocation may or may not be saved: run this command again";
        }
        // A policy may forbid the annotation, or there may be no room for it.
        if note.is_some() && is_denial(&error) {
            note_refusal = Some(explain(&error));
            continue;
        }
        let tries_again = is_conflict(&error) && conflicts.next().is_some()
            || may_have_worked && failures.next().is_some();
        if !tries_again {
            return Err(advise(error).context(outcome));
        }
    }
}

/// A sync from Git can undo the patch before any controller has seen it.
fn check_stands(
    target: &Target,
    resource: &SigningKey,
    status: &SigningKeyStatus,
    kids: &[String],
) -> anyhow::Result<()> {
    let is_lost =
        |kid: &&String| !resource.spec.revoked.contains(kid) && !status.revoked.contains(kid);
    let lost: Vec<_> = kids.iter().filter(is_lost).map(String::as_str).collect();
    ensure!(
        lost.is_empty(),
        "someone else, or a GitOps tool, has reverted spec.revoked of SigningKey {}. Take these keys \
         as NOT revoked:\n  {}\nCommit the lines for Git and sync them; or pause the sync, and run {} \
         with --only for each.",
        target.key,
        lost.join("\n  "),
        target.command("revoke")
    );
    Ok(())
}

/// A kid may have been accepted only for being in the spec, before a controller could say that it matches no key.
fn check_exist(
    target: &Target,
    status: &SigningKeyStatus,
    kids: &[String],
    published: &Published,
) -> anyhow::Result<()> {
    let seen = published.kids();
    let unknown: Vec<_> = kids
        .iter()
        .filter(|kid| status.unknown_kids.contains(kid) && !seen.contains(kid))
        .collect();
    ensure!(
        unknown.is_empty(),
        "SigningKey {} has no key {unknown:?}, so that entry of spec.revoked revokes nothing. Its keys are:\n  {}",
        target.key,
        seen.join("\n  ")
    );
    Ok(())
}

fn progress(resource: &SigningKey, status: &SigningKeyStatus, kids: &[String]) -> Progress {
    if !is_observed(resource) {
        return Progress::Unanswered;
    }
    if !status.lingering.is_empty() {
        let holders = status.lingering.iter().map(phrases::lingering);
        let copies = status.copies.iter().flat_map(phrases::copies).take(1);
        let lines: Vec<_> = holders.chain(copies).collect();
        return Progress::Waiting(format!("these hold a revoked key:\n  {}", lines.join("\n  ")));
    }
    // An unknown key was only in a withdrawn copy. The read-back covers it.
    if !kids.iter().all(|kid| status.revoked.contains(kid) || status.unknown_kids.contains(kid)) {
        let usual = "the keys to leave the signer Secret and the key set";
        return Progress::Waiting(why_unready(status).unwrap_or_else(|| usual.to_owned()));
    }
    // A controller that reports `lingering` has a `memo` after any revocation. An older one only counts.
    match status.copies.as_ref().filter(|_| status.memo.is_none()) {
        Some(copies) if copies.stale > 0 => Progress::Waiting(phrases::copies(copies).join("\n  ")),
        _ => Progress::Done,
    }
}

async fn summary(target: &Target, resource: &SigningKey, status: &SigningKeyStatus) -> String {
    let mut lines = Vec::from_iter(successor::line_on_signing(target, resource, status).await);
    lines.extend(refresh::unreached(&status.shared()));
    let state = conditions::find(&status.conditions, STALLED).map_or("not ready", |_| "stalled");
    lines.extend(why_unready(status).map(|why| format!("The SigningKey is still {state}: {why}")));
    lines.extend(successor::line_on_deletion(target, resource, status));
    lines.push(
        "A verifier that fetches keys over HTTP keeps them until its cache ends, and some never \
         drop one: restart those."
            .to_owned(),
    );
    lines.join("\n")
}

fn lines_for_git(target: &Target, revoked: &[String]) -> String {
    // A JSON string is also YAML, whatever the kid begins with.
    let items: String = revoked.iter().map(|kid| format!("\n    - {}", json!(kid))).collect();
    format!(
        "# Commit this to SigningKey {}. No other record survives the restore of a whole cluster.\n\
         spec:\n  revoked:{items}",
        target.key
    )
}
