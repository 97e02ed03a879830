//! What a revocation leaves for the history: who asked for it, when and why.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::authentication::v1::SelfSubjectReview;
use kube::{Api, Client, api::PostParams};
use tokio::time::timeout;

use crate::api::SigningKey;
use crate::api::history::{LONGEST_TEXT, with_note};
use crate::cli::owner::status_of;
use crate::cli::terminal;
use crate::rotation::{Revocation, RevocationNote};
use crate::runtime::explain;

/// No revocation waits longer than this for a name.
const PATIENCE: Duration = Duration::from_secs(2);

/// Parses `--reason`.
pub fn reason(text: &str) -> Result<String, String> {
    let fits = text.trim().chars().count() <= LONGEST_TEXT;
    let refusal = || format!("give at most {LONGEST_TEXT} characters, such as a ticket's number");
    fits.then(|| text.trim().to_owned()).ok_or_else(refusal)
}

/// The name that the cluster knows the user by.
pub async fn caller(client: &Client) -> Option<String> {
    let (reviews, params) = (Api::all(client.clone()), PostParams::default());
    let cause =
        match timeout(PATIENCE, reviews.create(&params, &SelfSubjectReview::default())).await {
            Ok(Ok(review)) => return review.status?.user_info?.username,
            Ok(Err(error)) => explain(&error),
            Err(_) => "the API server did not answer".to_owned(),
        };
    terminal::note(&format!("The history will not have your name: {cause}"));
    None
}

/// The new value of the annotation. `None` if all of the keys are revoked already, as the first account stands.
pub fn annotation(
    resource: &SigningKey,
    kids: &[String],
    revocation: &Revocation,
) -> Option<String> {
    let status = status_of(resource);
    let is_new =
        |kid: &&String| !resource.spec.revoked.contains(kid) && !status.revoked.contains(kid);
    let kids = Some(kids.iter().filter(is_new).cloned().collect::<Vec<_>>());
    let revocation = Revocation { at: Some(Timestamp::now()), ..revocation.clone() };
    with_note(
        &resource.metadata,
        RevocationNote { kids: kids.filter(|it| !it.is_empty())?, revocation },
    )
}
