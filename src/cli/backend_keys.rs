//! What a status says of keys in a backend, and of the placeholders that stand in for them.

use k8s_openapi::api::core::v1::Secret;

use super::phrases;
use super::target::Target;
use crate::api::SigningKeyStatus;
use crate::api::conditions::Reason;
use crate::api::signing_key_status::KeyStatus;
use crate::outputs::{SignerFiles, SignerSource};
use crate::rotation::Home;

/// Whether any key is not in Secrets.
pub fn are_in(status: &SigningKeyStatus) -> bool {
    status.keys.iter().any(|key| key.placeholder || key.backend.is_some())
}

/// Why old keys are still in their backend, if an attempt to delete one has failed.
pub fn why_undeleted(status: &SigningKeyStatus) -> Option<&str> {
    let reason = Reason::DeletionFailed.to_string();
    status.warnings.iter().find(|it| it.reason == reason).map(|it| &*it.message)
}

/// The absence of a new key counts only after some minutes, so these may well be gone.
pub fn unconfirmed_deletions(status: &SigningKeyStatus) -> Option<String> {
    let keys = phrases::count(status.pending_deletions?, "old key");
    Some(format!("{keys}, not yet confirmed as deleted from the backend"))
}

/// Where the private half is, for a table.
pub fn place(key: &KeyStatus) -> String {
    match (&key.backend, &key.backend_key) {
        _ if key.placeholder => "nowhere: a placeholder, which cannot sign".to_owned(),
        (Some(backend), Some(name)) => format!("{backend}: {name}"),
        (Some(backend), None) => backend.clone(),
        (None, _) => "Secrets".to_owned(),
    }
}

/// Where the key in the signer Secret is, if the user may read that. Without a keyring, the status does not say.
pub async fn home_of_signer(target: &Target) -> Option<Home> {
    let secret = target.api::<Secret>().get_opt(&target.key.signer_name()).await.ok()??;
    Some(match SignerFiles(&secret).source()? {
        SignerSource::Jwk(_) => Home::Secret,
        SignerSource::Reference(reference) => reference.home,
    })
}
