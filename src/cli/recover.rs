//! `keywheel recover`.

use anyhow::bail;

use super::backend_keys;
use super::follow::{Patience, Progress, Request, follow};
use super::owner::status_of;
use super::target::{self, Target};
use super::terminal::{self, Confirmation};
use crate::api::conditions::{self, READY, RECONCILING, Reason, STALLED};
use crate::api::names::annotation::RECOVER;
use crate::api::{SigningKey, SigningKeyStatus};
use crate::rotation::Home;
use crate::runtime::Connection;

const NOT_FOR_MIRRORS: &str = "It has no keyring to lose: it mends itself once its source answers";

pub const EXAMPLES: &str = "\
Example:
  keywheel recover payments -n auth

If there is a current backup of the Secret NAME-keyring, restore that instead: it loses nothing.";

#[derive(clap::Args)]
pub struct Options {
    /// The stalled SigningKey
    #[arg(value_parser = target::name)]
    name: String,
    #[command(flatten)]
    confirmation: Confirmation,
    #[command(flatten)]
    patience: Patience,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let key = &target.key;
    let resource = target.get(NOT_FOR_MIRRORS).await?;
    let status = status_of(&resource);
    let Some(stalled) = conditions::find(&status.conditions, STALLED) else {
        bail!("SigningKey {key} is not stalled, so there is nothing to recover from");
    };
    let Some(value) = &status.recover_with else {
        bail!("recovering would not help SigningKey {key}: {}", stalled.message);
    };
    let consequences = match resource.spec.backend {
        Some(_) => {
            consequences_with_a_backend(&status, backend_keys::home_of_signer(&target).await)
        }
        None => consequences(&signing(&status)),
    };
    terminal::note(&format!(
        "SigningKey {key} is stalled: {}\n\n{}\n",
        stalled.message, consequences
    ));
    options.confirmation.ask("Go on without the keyring?")?;

    Request::make::<SigningKey>(&target, RECOVER, value.clone()).await?;
    let status =
        follow(&target, options.patience.timeout, |_: &SigningKey, status| progress(status, value));
    let kid = status.await?.active_kid.unwrap_or_default();
    terminal::print(&format!("SigningKey {key} has recovered, and signs with {kid}."))
}

/// In a stall, `activeKid` is the key in the signer Secret.
fn signing(status: &SigningKeyStatus) -> String {
    match (&status.recovery_kid, &status.active_kid) {
        (Some(kid), Some(signing)) if kid == signing => {
            format!("Key {kid}, in the signer Secret, goes on signing.")
        }
        (Some(kid), _) => {
            format!("Key {kid}, from the outdated keyring, signs at once. The key sets hold it already.")
        }
        (None, _) => "No Secret holds a key that the key sets have, so a NEW key signs at once: verifiers\n    \
                      reject its tokens until they reload their keys."
            .to_owned(),
    }
}

/// `signer` is `None` if the signer Secret cannot be read.
fn consequences_with_a_backend(status: &SigningKeyStatus, signer: Option<Home>) -> String {
    let new_key = "Nothing signs until the backend has made a NEW key: verifiers then reject its tokens until\n    they reload their keys.";
    let signing = match (&status.recovery_kid, signer) {
        (None, _) => new_key.to_owned(),
        (kid, Some(Home::Placeholder)) if *kid == status.active_kid => new_key.to_owned(),
        (kid, Some(_)) if *kid == status.active_kid => signing(status),
        (Some(kid), _) => {
            format!("Key {kid} becomes the Active key. It signs only if the backend has it.")
        }
    };
    format!(
        "{}\n  - Keys that only the lost keyring knew stay in the backend, as strangers. `keywheel check` names them.",
        consequences(&signing)
    )
}

fn consequences(signing: &str) -> String {
    format!(
        "Recovering starts a new keyring.\n  \
         - {signing}\n  \
         - Any other key is unpublished, and its tokens stop verifying, unless an outdated keyring holds\n    \
         it too. No key is trusted for being in a ConfigMap."
    )
}

fn progress(status: &SigningKeyStatus, value: &str) -> anyhow::Result<Progress> {
    if status.recover_with.as_deref() == Some(value) {
        let stalled = conditions::find(&status.conditions, STALLED);
        let refused = stalled.filter(|it| it.reason == Reason::WriteFailed.to_string());
        return Ok(refused.map_or(Progress::Unanswered, |it| Progress::Waiting(it.message.clone())));
    }
    if let Some(stalled) = conditions::find(&status.conditions, STALLED) {
        bail!("the SigningKey is now stalled for another cause: {}", stalled.message);
    }
    match status.why_nothing_signs() {
        Some((Reason::BackendKeyLost, why)) => bail!("the SigningKey has a new keyring, but {why}"),
        Some((_, why)) => return Ok(Progress::Waiting(format!("it has a new keyring, but {why}"))),
        None => {}
    }
    // Until the backend has made the Next key, Ready may only mean that no call to it has failed yet.
    if status.keys.iter().any(|key| key.placeholder) {
        let cause = conditions::find(&status.conditions, RECONCILING);
        let cause = cause.map_or("the backend has yet to make a key", |it| &it.message);
        return Ok(Progress::Waiting(format!("it has a new keyring, but {cause}")));
    }
    Ok(match conditions::find(&status.conditions, READY) {
        Some(ready) if ready.status == "True" => Progress::Done,
        Some(ready) => Progress::Waiting(ready.message.clone()),
        None => Progress::Unanswered,
    })
}
