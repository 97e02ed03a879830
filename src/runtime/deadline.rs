//! How long a request may wait for the head of its reply, retries of a 429 included.

use std::task::{Context, Poll};
use std::time::Duration;

use futures::future::BoxFuture;
use http::{Method, Request};
use tower::{BoxError, Service};

const FOR_READS: Duration = Duration::from_secs(10);
/// Longer than the 34 s after which the API server itself gives a write up. A webhook that hangs may let
/// the write through when its own time is up, but only if we have not hung up first.
pub const FOR_WRITES: Duration = Duration::from_secs(40);

pub struct Deadline<S>(pub S);

impl<S, Body> Service<Request<Body>> for Deadline<S>
where
    S: Service<Request<Body>, Error = BoxError, Future: Send + 'static>,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = BoxFuture<'static, Result<S::Response, BoxError>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.0.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let deadline = if request.method() == Method::GET { FOR_READS } else { FOR_WRITES };
        let reply = tokio::time::timeout(deadline, self.0.call(request));
        Box::pin(async { reply.await.map_err(|_| "request timed out")? })
    }
}
