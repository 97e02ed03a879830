//! `keywheel rotate`.

use anyhow::{bail, ensure};

use super::follow::{Progress, Request, check_has_keys, follow};
use super::owner::status_of;
use super::target::{self, Target, why_unready};
use super::{confirm_urls, phrases, terminal};
use crate::api::conditions::{self, Reason, STALLED};
use crate::api::names::annotation::{FORCE_PREFIX, ROTATE};
use crate::api::{Duration, SigningKey, SigningKeyStatus};
use crate::runtime::Connection;

/// Without `--wait`: how long to listen for an answer, so as to say what happens next.
const GLANCE: Duration = Duration::from_secs(3);
/// The controller gives a backend some seconds before it answers.
const GLANCE_WITH_A_BACKEND: Duration = Duration::from_secs(10);

const NOT_FOR_MIRRORS: &str = "Rotate them there, and the mirror follows within its interval";

pub const EXAMPLES: &str = "\
Examples:
  keywheel rotate payments -n auth
  keywheel rotate payments -n auth --wait --timeout 10m

A rotation keeps the old key published until its last token is dead. For a leak, use `revoke`.";

#[derive(clap::Args)]
pub struct Options {
    /// The SigningKey
    #[arg(value_parser = target::name)]
    name: String,
    /// Do not wait for the announcement, or for verifiers that are behind. Those that lack the new key
    /// reject its tokens
    #[arg(long)]
    force: bool,
    /// Wait until the new key signs
    #[arg(long)]
    wait: bool,
    /// Stop waiting after this long. The request stands [default: no limit]
    #[arg(long, requires = "wait", value_name = "DURATION")]
    timeout: Option<Duration>,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let resource = target.get(NOT_FOR_MIRRORS).await?;
    check_can_rotate(&target, &resource)?;

    let lacking = confirm_urls::lacking_next_key(&resource);
    if options.force && !lacking.is_empty() {
        terminal::note(&format!(
            "Verifiers behind these URLs may reject the new key's tokens until they have it:\n  {}",
            lacking.join("\n  ")
        ));
    }

    let prefix = if options.force { FORCE_PREFIX } else { "" };
    let value = format!("{prefix}{}", Request::fresh_value());
    let request = Request::make::<SigningKey>(&target, ROTATE, value).await?;
    let outcome = if options.wait {
        wait(&target, &request, options.timeout.unwrap_or(Duration::MAX)).await?
    } else {
        let patience = if resource.spec.backend.is_some() { GLANCE_WITH_A_BACKEND } else { GLANCE };
        glance(&target, &request, patience).await?
    };
    terminal::print(&outcome)
}

/// A request that cannot be served now would stay, and fire at some surprising time.
fn check_can_rotate(target: &Target, resource: &SigningKey) -> anyhow::Result<()> {
    let key = &target.key;
    ensure!(
        !resource.spec.suspend,
        "SigningKey {key} is suspended: set spec.suspend to false, and ask again"
    );
    if let Some(stalled) = conditions::find(&status_of(resource).conditions, STALLED) {
        bail!(
            "SigningKey {key} takes no request to rotate while it is stalled: {}",
            stalled.message
        );
    }
    ensure!(
        status_of(resource).active_key().is_none_or(|key| !key.placeholder),
        "SigningKey {key} has no key to rotate from, and gets a new one as soon as its backend has made it: see {}",
        target.command("status")
    );
    check_has_keys(target, resource)
}

async fn wait(target: &Target, request: &Request, timeout: Duration) -> anyhow::Result<String> {
    let mut is_answered = false;
    let status = follow(target, timeout, |resource: &SigningKey, status| {
        check_can_rotate(target, resource)?;
        is_answered =
            is_answered || request.is_echoed(resource, status.last_handled_rotate.as_deref())?;
        Ok(match (is_answered, obstacle(status)) {
            (false, _) => Progress::Unanswered,
            (true, Some(obstacle)) => Progress::Waiting(obstacle),
            (true, None) => Progress::Done,
        })
    });
    Ok(outcome(target, &status.await?))
}

async fn glance(target: &Target, request: &Request, patience: Duration) -> anyhow::Result<String> {
    let answer = follow(target, Duration::MAX, |resource: &SigningKey, status| {
        let is_answered = request.is_echoed(resource, status.last_handled_rotate.as_deref())?;
        Ok(if is_answered { Progress::Done } else { Progress::Unanswered })
    });
    Ok(match tokio::time::timeout(patience.into(), answer).await {
        Ok(status) => outcome(target, &status?),
        Err(_) => format!(
            "Asked SigningKey {} to rotate. No controller has answered yet. {}",
            target.key,
            phrases::find_the_controller(&target.key.namespace)
        ),
    })
}

fn outcome(target: &Target, status: &SigningKeyStatus) -> String {
    let (key, kid) = (&target.key, status.active_kid.as_deref().unwrap_or_default());
    match obstacle(status) {
        Some(obstacle) => {
            format!("Asked SigningKey {key} to rotate. It is waiting for: {obstacle}")
        }
        None => format!("SigningKey {key} now signs with {kid}."),
    }
}

/// What keeps the new key from signing. The keyring changes before the signer Secret does: only Ready
/// shows that the Secret has followed.
fn obstacle(status: &SigningKeyStatus) -> Option<String> {
    // The message about a lost key advises a forced rotation, which is no help during one.
    let is_replacing = status.rotation_requested
        && status.last_handled_rotate.as_ref().is_some_and(|it| it.starts_with(FORCE_PREFIX))
        && matches!(status.why_nothing_signs(), Some((Reason::BackendKeyLost, _)));
    why_unready(status).filter(|_| !is_replacing).or_else(|| {
        let awaited = status.waiting_for.as_deref().unwrap_or("the controller's next step");
        let holds = status.holds.iter().map(phrases::finding);
        let lines: Vec<_> = [awaited.to_owned()].into_iter().chain(holds).collect();
        status.rotation_requested.then(|| lines.join("\n  "))
    })
}
