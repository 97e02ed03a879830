//! Requests to the API server, and what to tell a user when one fails.

use std::fmt::Debug;

use anyhow::anyhow;
use kube::api::ListParams;
use kube::core::Status;
use kube::{Api, Resource};
use serde::de::DeserializeOwned;

use crate::api::{KeyMirror, ObjectKey, crds};
use crate::runtime::{self, explain, is_not_found};

/// Selects the objects of one name, in whichever namespace.
pub fn named(name: &str) -> ListParams {
    ListParams::default().fields(&format!("metadata.name={name}"))
}

/// False also when the CRD itself is missing, as before an upgrade or after an uninstall.
pub async fn exists<K>(api: &Api<K>, name: &str) -> kube::Result<bool>
where
    K: kube::Resource + Clone + Debug + DeserializeOwned,
{
    Ok(found(api.get_metadata(name).await)?.is_some())
}

/// `None` for a missing object, and for a missing CRD.
pub fn found<T>(reply: kube::Result<T>) -> kube::Result<Option<T>> {
    match reply {
        Err(error) if is_not_found(&error) => Ok(None),
        reply => reply.map(Some),
    }
}

/// Fails rather than leave out a resource that cannot be decoded, which would then pass for deleted.
pub async fn list_whole<K>(api: Api<K>, params: ListParams) -> kube::Result<Vec<K>>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
{
    let (mut resources, mut unread) = (Vec::new(), None);
    runtime::for_each_guarded(api, params, |guarded| match guarded.object {
        Some(resource) => resources.push(resource),
        None => unread = Some(ObjectKey::of(guarded.meta())),
    })
    .await?;
    let Some(name) = unread else { return Ok(resources) };
    let message = format!(
        "keywheel {} cannot read {} {name}: use the command of the same version as the cluster's Keywheel",
        env!("CARGO_PKG_VERSION"),
        K::kind(&())
    );
    Err(kube::Error::Api(Status::failure(&message, "Undecodable").boxed()))
}

/// A cluster without their CRD has none.
pub async fn list_mirrors(api: Api<KeyMirror>, params: ListParams) -> kube::Result<Vec<KeyMirror>> {
    Ok(found(list_whole(api, params).await)?.unwrap_or_default())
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
