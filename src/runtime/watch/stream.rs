//! One watch request.
//!
//! kube's own stream ends quietly when its connection is cut, just as when the watch's time is up. The
//! difference matters here: whatever cut it may have been a restore of etcd.

use futures::{AsyncBufReadExt as _, Stream, StreamExt as _};
use http::{HeaderValue, header::ACCEPT_ENCODING};
use kube::api::{WatchEvent, WatchParams};
use kube::{Api, Error, Resource, core::Request};
use serde::de::DeserializeOwned;

use crate::runtime::{Guarded, managed_fields::Streamed};

pub async fn open<K>(
    api: &Api<K>,
    params: &WatchParams,
    version: &str,
) -> kube::Result<impl Stream<Item = kube::Result<WatchEvent<Guarded<K>>>> + use<K>>
where
    K: Resource<DynamicType = ()> + Clone + DeserializeOwned,
{
    let build = if K::metadata_api() { Request::watch_metadata } else { Request::watch };
    let request = build(&Request::new(api.resource_url()), params, version);
    let mut request = request.map_err(Error::BuildRequest)?;
    // The API server would compress each event on its own, and the client decodes only the first.
    request.headers_mut().insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
    request.extensions_mut().insert(Streamed);
    let lines = api.clone().into_client().request_stream(request).await?.lines();
    Ok(lines.map(|line| {
        serde_json::from_str(&line.map_err(Error::ReadEvents)?).map_err(Error::SerdeError)
    }))
}
