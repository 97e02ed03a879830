//! Listing, a page at a time.

use std::fmt::Debug;

use kube::{Api, Resource, api::ListParams};
use serde::de::DeserializeOwned;

use super::guarded::Guarded;

/// Small pages bound the memory that a list takes.
const PAGE: u32 = 100;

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
    let (api, mut params) = (Guarded::api(api), params.limit(PAGE));
    loop {
        let page = api.list(&params).await?;
        page.items.into_iter().filter_map(|guarded| guarded.object).for_each(&mut each);
        params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
        if params.continue_token.is_none() {
            return Ok(page.metadata.resource_version.unwrap_or_default());
        }
    }
}
