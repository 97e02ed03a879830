//! What signs after a revocation, and whether a backend still has the revoked keys.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use crate::api::conditions::Reason;
use crate::api::{SigningKey, SigningKeyStatus};
use crate::cli::backend_keys::{self, why_undeleted};
use crate::cli::owner::status_of;
use crate::cli::target::Target;
use crate::rotation::Home;

/// A working backend has made a key well within this.
const FOR_A_KEY: Duration = Duration::from_secs(10);
/// And has deleted one, or failed to, within this.
const FOR_A_DELETION: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(200);

/// The status once a backend has had a moment to do its part. The revocation is over, so nothing here fails.
pub async fn settled(target: &Target, mut status: SigningKeyStatus) -> SigningKeyStatus {
    let started = Instant::now();
    loop {
        let patience = match status.why_nothing_signs() {
            _ if why_undeleted(&status).is_some() => return status,
            Some((Reason::AwaitingKey, _)) => FOR_A_KEY,
            _ if status.pending_deletions.is_some() => FOR_A_DELETION,
            _ => return status,
        };
        let read = async {
            sleep(PAUSE).await;
            target.api::<SigningKey>().get(&target.key.name).await
        };
        match timeout_at(started + patience, read).await {
            Ok(Ok(resource)) => status = status_of(&resource),
            Ok(Err(_)) | Err(_) => return status,
        }
    }
}

pub async fn line_on_signing(
    target: &Target,
    resource: &SigningKey,
    status: &SigningKeyStatus,
) -> Option<String> {
    let kid = status.active_kid.as_ref()?;
    let (is_placeholder, backend) = match status.keys.iter().find(|key| key.kid == *kid) {
        Some(key) => (key.placeholder, key.backend.clone()),
        None => match backend_keys::home_of_signer(target).await {
            Some(home) => (home == Home::Placeholder, home.handle().map(|it| it.backend.clone())),
            None if resource.spec.backend.is_none() => (false, None),
            None => {
                return Some(format!(
                    "The signer Secret names {kid}, which may be a placeholder that cannot sign."
                ));
            }
        },
    };
    Some(match backend {
        _ if is_placeholder => format!(
            "NOTHING CAN SIGN yet: key {kid} is only a placeholder. Keywheel replaces it by itself, once the \
             SigningKey is not stalled and its backend has made a key."
        ),
        Some(_) if status.why_nothing_signs().is_some() => {
            format!("NOTHING CAN SIGN now. The Active key is {kid}.")
        }
        // The controller may have yet to find out that the backend is down.
        Some(backend) => format!("The Active key is {kid}, in backend {backend}."),
        None => format!("The key that signs is {kid}."),
    })
}

pub fn line_on_deletion(
    target: &Target,
    resource: &SigningKey,
    status: &SigningKeyStatus,
) -> Option<String> {
    let until_then =
        "Whoever has credentials for the backend can sign with a key until it is deleted there";
    let follow = format!("Keywheel carries on; follow it with {}.", target.command("status"));
    if let Some(cause) = why_undeleted(status) {
        return Some(format!("NOT DELETED from the backend: {cause}\n{until_then}. {follow}"));
    }
    if resource.spec.backend.is_some() && status.active_key().is_none() {
        return Some(format!(
            "NOT DELETED from the backend: that needs a sound keyring. {until_then}."
        ));
    }
    Some(format!("{}. {follow}", backend_keys::unconfirmed_deletions(status)?))
}
