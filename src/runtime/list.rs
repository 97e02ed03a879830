//! Listing, a page at a time.

use std::fmt::Debug;

use kube::{Api, Error, Resource, api::ListParams, core::Request};
use serde::de::DeserializeOwned;

use super::{guarded::Guarded, managed_fields::Streamed, page::Page};

/// The API server goes through the rest of the kind for each page, so small ones cost it more.
const PAGE: u32 = 500;

/// Keeps only a digest of each object, so that a large cluster fits in memory.
pub async fn list<K, T>(
    api: Api<K>,
    params: ListParams,
    mut digest: impl FnMut(K) -> Option<T>,
) -> kube::Result<Vec<T>>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
{
    let mut digests = Vec::new();
    for_each(api, params, |object| digests.extend(digest(object))).await?;
    Ok(digests)
}

/// Gives `each` every object that can be decoded, and returns the list's resource version.
pub async fn for_each<K>(
    api: Api<K>,
    params: ListParams,
    mut each: impl FnMut(K),
) -> kube::Result<String>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
{
    for_each_guarded(api, params, |guarded| guarded.object.into_iter().for_each(&mut each)).await
}

/// The same, with the objects that cannot be decoded.
pub async fn for_each_guarded<K>(
    api: Api<K>,
    params: ListParams,
    mut each: impl FnMut(Guarded<K>),
) -> kube::Result<String>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
{
    let (request, mut params) = (Request::new(api.resource_url()), params.limit(PAGE));
    let build = if K::metadata_api() { Request::list_metadata } else { Request::list };
    let client = api.into_client();
    loop {
        let mut request = build(&request, &params).map_err(Error::BuildRequest)?;
        request.extensions_mut().insert(Streamed);
        let mut page = Page::new(client.request_stream(request).await?);
        while let Some(item) = page.next_item().await? {
            each(Guarded::decode(&item).map_err(Error::SerdeError)?);
        }
        let metadata = page.finish().await?;
        params.continue_token = metadata.continue_.filter(|token| !token.is_empty());
        if params.continue_token.is_none() {
            return Ok(metadata.resource_version.unwrap_or_default());
        }
    }
}
