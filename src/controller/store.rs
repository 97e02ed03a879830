//! Writing an object by compare-and-swap, and what an error from the API server means for the write.

use std::fmt::Debug;

use itertools::Itertools as _;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Resource, ResourceExt};
use serde::{Serialize, de::DeserializeOwned};

use crate::api::OutputMetadata;
use crate::api::names::KEYWHEEL;
use crate::rotation::{Refusal, WriteError};
use crate::runtime::{already_exists, explain, is_conflict, is_denial, is_not_found};

/// Creates the object with the first of `choices` that no policy refuses, or else with none. A key must not wait for
/// a label. The error is that of the first attempt, unless a later one fails in another way.
pub async fn create<K>(
    api: &Api<K>,
    new: &K,
    choices: &[OutputMetadata],
    dry_run: bool,
) -> kube::Result<K>
where
    K: Resource + Clone + Debug + Serialize + DeserializeOwned,
{
    let (params, none) = (PostParams { dry_run, ..params() }, OutputMetadata::default());
    let attempt = async |metadata: &OutputMetadata| {
        let mut object = new.clone();
        metadata.put_on(object.meta_mut());
        api.create(&params, &object).await
    };
    let first = choices.first().unwrap_or(&none);
    let denial = match attempt(first).await {
        Err(error) if is_denial(&error) => error,
        outcome => return outcome,
    };
    let others: Vec<_> = choices.iter().chain([&none]).unique().skip(1).collect();
    for metadata in others {
        match attempt(metadata).await {
            Err(error) if is_denial(&error) => {}
            outcome => return outcome,
        }
    }
    Err(denial)
}

/// Replaces the stored object, if it still has the resource version in `preserved`, and keeps that metadata.
pub async fn update<K>(api: &Api<K>, mut new: K, preserved: ObjectMeta) -> Result<K, WriteError>
where
    K: Resource + Clone + Debug + Serialize + DeserializeOwned,
{
    let own = std::mem::replace(new.meta_mut(), preserved);
    new.meta_mut().name = own.name;
    new.labels_mut().extend(own.labels.unwrap_or_default());
    new.annotations_mut().extend(own.annotations.unwrap_or_default());
    replace(api, &new).await
}

/// Replaces the stored object, if it still has the resource version of `new`.
pub async fn replace<K>(api: &Api<K>, new: &K) -> Result<K, WriteError>
where
    K: Resource + Clone + Debug + Serialize + DeserializeOwned,
{
    api.replace(&new.name_any(), &params(), new).await.map_err(|error| write_error(&error))
}

fn params() -> PostParams {
    PostParams { field_manager: Some(KEYWHEEL.to_owned()), ..PostParams::default() }
}

/// For the API server's reply and what was sent. If they differ, another write would too.
pub fn check_unchanged<T: PartialEq>(stored: T, sent: T) -> Result<(), WriteError> {
    (stored == sent)
        .then_some(())
        .ok_or_else(|| failed("a webhook or a policy changes what is written"))
}

pub fn write_error(error: &kube::Error) -> WriteError {
    match error {
        _ if is_conflict(error) || already_exists(error) || is_not_found(error) => {
            WriteError::Conflict
        }
        _ if is_denial(error) => WriteError::Refused(Refusal::Denied(explain(error))),
        _ => failed(explain(error)),
    }
}

pub fn failed(cause: impl Into<String>) -> WriteError {
    WriteError::Refused(Refusal::Failed(cause.into()))
}
