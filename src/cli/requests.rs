//! Requests to the API server, and what to tell a user when one fails.

use anyhow::anyhow;
use kube::api::ListParams;

use crate::api::crds;
use crate::runtime::explain;

/// Selects the objects of one name, in whichever namespace.
pub fn named(name: &str) -> ListParams {
    ListParams::default().fields(&format!("metadata.name={name}"))
}

/// The cause of a failed request, and the way out.
pub fn advise(error: kube::Error) -> anyhow::Error {
    let cause = explain(&error);
    match &error {
        _ if is_unknown_kind(&error) => anyhow!(
            "Keywheel is not installed on this cluster, which has no SigningKey CRD: {}",
            crds::HOW_TO_INSTALL
        ),
        kube::Error::Api(status) if status.code == 401 => anyhow!(
            "the cluster refused your credentials: log in again, or choose another --context"
        ),
        _ if is_forbidden(&error) => anyhow!(
            "{cause}\nAsk the cluster's administrator for that permission, or check -n and --context."
        ),
        kube::Error::Api(_) => anyhow!(cause),
        _ => anyhow!("{cause}\nCheck KUBECONFIG and --context: `kubectl version` should work too."),
    }
}

pub fn is_forbidden(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == 403)
}

/// A 404 for a missing object names it; one for a missing CRD does not.
pub fn is_unknown_kind(error: &kube::Error) -> bool {
    let kube::Error::Api(status) = error else { return false };
    status.code == 404 && status.details.as_ref().is_none_or(|details| details.name.is_empty())
}
