//! Rendering the metrics for any number of callers, in bounded time and memory.
//!
//! With thousands of keys they take megabytes. So callers who wait together share one text, and a caller
//! who is slow to read it is cut off once too many newer ones are being read.

use std::io;
use std::sync::{Arc, Weak};

use axum::body::{Body, Bytes};
use futures::future::{BoxFuture, FutureExt as _, Shared};
use parking_lot::Mutex;
use prometheus_client::{encoding::text::encode, registry::Registry};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};

/// Of the texts that are being read, apart from the newest.
const MOST_OLD_BYTES: usize = 16 << 20;
const CHUNK_BYTES: usize = 8 << 10;
/// A rendering is followed by a pause this many times as long.
const REST: u32 = 4;

/// `None` once its readers have been cut off.
type Text = Mutex<Option<String>>;
type Rendering = Shared<BoxFuture<'static, Option<Arc<Text>>>>;

pub struct Scrapes {
    registry: Registry,
    /// The rendering that has yet to begin. No caller is given figures from before it asked.
    next: Mutex<Option<Rendering>>,
    rests_until: tokio::sync::Mutex<Instant>,
    /// Oldest first.
    being_read: Mutex<Vec<Weak<Text>>>,
}

impl Scrapes {
    pub fn new(registry: Registry) -> Arc<Self> {
        let (next, being_read) = Default::default();
        Arc::new(Self { registry, next, rests_until: Instant::now().into(), being_read })
    }

    pub async fn next(self: Arc<Self>) -> Option<Body> {
        // As a task, so that callers who hang up cannot make renderings overlap.
        let start = || tokio::spawn(self.clone().render()).map(|it| it.ok()?).boxed().shared();
        let rendering = self.next.lock().get_or_insert_with(start).clone();
        let text = rendering.await?;
        let chunk = move |number: usize| match text.lock().as_ref() {
            Some(text) => {
                text.as_bytes().chunks(CHUNK_BYTES).nth(number).map(Bytes::copy_from_slice).map(Ok)
            }
            None => Some(Err(io::Error::from(io::ErrorKind::TimedOut))),
        };
        Some(Body::from_stream(futures::stream::iter((0..).map_while(chunk))))
    }

    async fn render(self: Arc<Self>) -> Option<Arc<Text>> {
        let mut rests_until = self.rests_until.lock().await;
        sleep_until(*rests_until).await;
        self.next.lock().take();
        let (started, this) = (Instant::now(), self.clone());
        let rendered = spawn_blocking(move || {
            let mut text = String::new();
            encode(&mut text, &this.registry).ok().map(|()| text)
        });
        let text = Arc::new(Mutex::new(Some(rendered.await.ok()??)));
        *rests_until = Instant::now() + REST * started.elapsed();
        self.make_room_for(&text);
        Some(text)
    }

    fn make_room_for(&self, new: &Arc<Text>) {
        let (mut being_read, mut bytes) = (self.being_read.lock(), 0);
        being_read.retain(|text| text.strong_count() > 0);
        for text in being_read.iter().rev().filter_map(Weak::upgrade) {
            let mut text = text.lock();
            bytes += text.as_ref().map_or(0, String::capacity);
            text.take_if(|_| bytes > MOST_OLD_BYTES);
        }
        being_read.push(Arc::downgrade(new));
    }
}

#[cfg(test)]
mod tests {
    use axum::body::to_bytes;
    use futures::future::join_all;
    use prometheus_client::metrics::counter::Counter;

    use super::*;

    fn large_metrics() -> (Arc<Scrapes>, Counter) {
        let (mut registry, counter) = (Registry::default(), Counter::default());
        registry.register("large", "x".repeat(3 << 20), counter.clone());
        (Scrapes::new(registry), counter)
    }

    #[tokio::test]
    async fn callers_who_wait_together_share_a_text_and_a_later_one_gets_later_figures() {
        let (scrapes, counter) = large_metrics();
        let _unread = join_all((0..100).map(|_| scrapes.clone().next())).await;
        assert_eq!(scrapes.being_read.lock().len(), 1);
        counter.inc();
        let text = to_bytes(scrapes.next().await.unwrap(), usize::MAX).await.unwrap();
        assert!(text.len() > 3 << 20 && text.ends_with(b"large_total 1\n# EOF\n"));
    }

    #[tokio::test]
    async fn the_oldest_unread_texts_are_given_up() {
        let (scrapes, _) = large_metrics();
        let mut unread = Vec::new();
        for _ in 0..8 {
            unread.push(scrapes.clone().next().await.unwrap());
        }
        let read = join_all(unread.into_iter().map(|body| to_bytes(body, usize::MAX))).await;
        assert!(read[0].is_err() && read[6].is_ok() && read[7].is_ok());
    }
}
