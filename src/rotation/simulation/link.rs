//! The network between two clusters, and what a controller remembers of its requests over it.

use std::sync::Arc;

use jiff::Timestamp;

use super::cluster::{Cluster, SOURCE};
use crate::rotation::{Answers, Confirmation, KeyId, Upstream, testing};

/// The far mirror's.
pub const URL: &str = "https://far.example/confirmed.json";

/// What becomes of the requests in one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Link {
    Up,
    Cut,
    /// Anything can happen before a request arrives, and again before its answer does.
    Slow,
    /// They reach the mirror of a twin issuer, which has the same kids for other keys.
    Misdirected,
}

/// One process's. It makes one request at a time.
#[derive(Default)]
pub struct Polls {
    pub answers: Answers,
    /// `None` at the origin, and until a far controller's first request has ended.
    pub upstream: Option<Upstream>,
    for_keys: Request<Arc<[KeyId]>>,
    for_confirmation: Request<Confirmation>,
}

/// With when it began.
#[derive(Default)]
enum Request<T> {
    #[default]
    None,
    Sent(Timestamp),
    Answered(Timestamp, Option<T>),
}

impl<T> Request<T> {
    /// Once it has ended, returns when it began, and its answer unless it failed.
    fn advance(
        &mut self,
        link: Link,
        now: Timestamp,
        serve: impl Fn() -> Option<T>,
    ) -> Option<(Timestamp, Option<T>)> {
        loop {
            *self = match std::mem::take(self) {
                Self::None => Self::Sent(now),
                Self::Sent(at) => Self::Answered(at, serve()),
                Self::Answered(at, it) => return Some((at, it.filter(|_| link != Link::Cut))),
            };
            if link == Link::Slow {
                return None;
            }
        }
    }
}

impl Polls {
    /// A far controller asks the origin's server.
    pub fn ask_for_keys(&mut self, link: Link, origin: &Cluster) {
        let now = origin.clock();
        if let Some((asked_at, keys)) = self.for_keys.advance(link, now, || served_keys(origin)) {
            let upstream = self.upstream.get_or_insert_default();
            if let Some(keys) = keys {
                *upstream = Upstream {
                    keys: Some((asked_at, keys)),
                    content: String::new(),
                    answered_at: now,
                };
            }
        }
    }

    /// A controller of the origin asks the far server.
    pub fn ask_for_confirmation(&mut self, link: Link, origin: &Cluster, far: &Cluster) {
        let serve = || match link {
            Link::Misdirected => twins_confirmation(origin),
            _ => testing::confirmation(far.set_in(SOURCE), &far.spec().reported),
        };
        if let Some((at, served)) = self.for_confirmation.advance(link, origin.clock(), serve) {
            testing::record_answer(self.answers.entry(URL.to_owned()).or_default(), at, served);
        }
    }
}

pub fn served_keys(origin: &Cluster) -> Option<Arc<[KeyId]>> {
    origin.set_in(SOURCE).filter(|source| source.is_ours).map(|source| source.keys.clone())
}

fn twins_confirmation(origin: &Cluster) -> Option<Confirmation> {
    let twin = |key: &KeyId| KeyId { thumbprint: format!("twin of {}", key.kid), ..key.clone() };
    let keys = served_keys(origin)?.iter().map(twin).collect();
    Some(Confirmation { keys, unconfirmed: Vec::new(), is_settled: true })
}
