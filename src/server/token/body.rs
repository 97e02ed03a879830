//! Receiving a request's body, within limits of size and time.

use std::{future::poll_fn, task::Poll, time::Duration};

use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use tokio::time::sleep;

use super::refusal::{Reason, Refusal};

const MOST_BYTES: usize = 16 * 1024;
const PATIENCE: Duration = Duration::from_secs(10);

pub async fn read(body: Incoming) -> Result<Vec<u8>, Refusal> {
    let deadline = async {
        // A body usually comes with its head, and is there at the second poll. That saves setting a timer.
        poll_fn(|context| Poll::Ready(context.waker().clone())).await.wake();
        futures::pending!();
        sleep(PATIENCE).await;
    };
    tokio::select! {
        biased;
        read = copy(body) => read,
        () = deadline => Err(Reason::TooSlow.because("the body took too long to arrive")),
    }
}

/// Collecting the frames instead would hold some forty bytes for each one-byte chunk.
async fn copy(mut body: Incoming) -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::new();
    // The hint is what a Content-Length has yet to bring.
    while body.size_hint().lower().saturating_add(bytes.len() as u64) <= MOST_BYTES as u64 {
        let Some(frame) = body.frame().await else { return Ok(bytes) };
        let frame = frame.map_err(|_| Reason::Malformed.because("the body was cut short"))?;
        bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
    }
    Err(Reason::TooLarge.because(format!("the body is over {MOST_BYTES} bytes")))
}
