//! Taking `metadata.managedFields` out of every object before it is decoded.
//!
//! Nothing here needs them, and anyone who may edit an object chooses what they hold. Decoded, they can take a
//! hundred times their size, or fail on a time or a depth that our libraries refuse.

use std::borrow::Cow;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use http::{Request, Response};
use http_body_util::{BodyExt as _, Full};
use hyper::body::Bytes;
use kube::client::DynBody;
use serde::Deserialize;
use serde_json::value::RawValue;
use tower::{BoxError, Service};

#[derive(Deserialize)]
struct Object<'a> {
    #[serde(borrow)]
    metadata: Metadata<'a>,
}

#[derive(Deserialize)]
struct Metadata<'a> {
    #[serde(borrow, rename = "managedFields")]
    managed_fields: &'a RawValue,
}

/// Anything but an object that has them is left as it is.
pub fn without_managed_fields(json: &[u8]) -> Cow<'_, [u8]> {
    let Ok(Object { metadata }) = serde_json::from_slice(json) else { return json.into() };
    let fields = metadata.managed_fields.get();
    let start = fields.as_ptr().addr() - json.as_ptr().addr();
    [&json[..start], b"null", &json[start + fields.len()..]].concat().into()
}

/// Marks a request whose reply is read as it comes, and whose reader does this for each object.
#[derive(Clone)]
pub struct Streamed;

/// Does it for every other reply.
pub struct WithoutManagedFields<S>(pub S);

impl<S, Body> Service<Request<Body>> for WithoutManagedFields<S>
where
    S: Service<Request<Body>, Response = Response<Box<DynBody>>, Error = BoxError>,
    S::Future: Send + 'static,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<S::Response, BoxError>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let is_streamed = request.extensions().get::<Streamed>().is_some();
        let reply = self.0.call(request);
        Box::pin(async move {
            let (head, mut body) = reply.await?.into_parts();
            if !is_streamed {
                let whole = body.collect().await?.to_bytes();
                let trimmed = Bytes::from(without_managed_fields(&whole).into_owned());
                body = Box::new(Full::new(trimmed).map_err(BoxError::from));
            }
            Ok(Response::from_parts(head, body))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_managed_fields_of_the_object_itself_go() {
        let object = |fields| {
            let other = r#"{"metadata": {"managedFields": [1]}}"#;
            format!(r#"{{"é": {other}, "metadata": {{"managedFields": {fields}, "name": "a"}}}}"#)
        };
        let stored = object(r#"[{"f:a": {"]": {}}}]"#);
        assert_eq!(without_managed_fields(stored.as_bytes()), object("null").as_bytes());
        for other in ["", "ok", "[]", r#"{"metadata": {}}"#] {
            assert_eq!(without_managed_fields(other.as_bytes()), other.as_bytes());
        }
    }
}
