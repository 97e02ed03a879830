//! Fetching one document again and again, and parsing it only when it has changed.

use std::{pin::pin, sync::Arc, time::Duration};

use aws_lc_rs::digest::{Digest, SHA256, digest};
use http::{HeaderValue, StatusCode, header};
use reqwest::{Client, Response};
use tokio::time::timeout;
use url::Url;

use super::{Fault, Outbound};
use crate::api::conditions::Reason;
use crate::api::names::NEEDS_CURRENT_KEYS;
use crate::runtime::http_client::{Route, Trust};
use crate::runtime::{Share, root_cause};
use crate::verify::is_loopback;

/// For a request and its redirects together.
const TIMEOUT: Duration = Duration::from_secs(10);
/// A request that takes longer makes way for another server's.
const SLOW: Duration = Duration::from_millis(250);
const MOST_BYTES: usize = 512 * 1024;
const MOST_REDIRECTS: usize = 3;

/// Who fetches, and how.
#[derive(Clone)]
pub struct Request {
    pub outbound: Arc<Outbound>,
    pub namespace: String,
    pub trust: Trust,
    /// The field that names a CA, for messages.
    pub ca_field: &'static str,
    /// Whether the reply must be current, and not a cache's or a cut-off replica's. If not, the reply is what any verifier would get.
    pub revalidates: bool,
}

/// What is kept of the last reply that could be parsed.
pub struct Document<T> {
    last: Option<Parsed<T>>,
    /// Held so that their connections stay open. One is for loopback.
    clients: [Option<Arc<Client>>; 2],
    /// Whether the last request was slow. Such requests wait in a line of their own, and delay no others.
    was_slow: bool,
}

struct Parsed<T> {
    /// With the URL that gave it, since a tag means nothing at another.
    etag: Option<(Url, HeaderValue)>,
    body: Digest,
    value: Arc<T>,
}

enum Reply {
    Unchanged,
    Body(Vec<u8>, Option<(Url, HeaderValue)>),
}

impl<T> Default for Document<T> {
    fn default() -> Self {
        Self { last: None, clients: [None, None], was_slow: false }
    }
}

impl<T> Document<T> {
    /// `parse` must be the same function each time.
    pub async fn fetch(
        &mut self,
        request: &Request,
        url: &Url,
        parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
    ) -> Result<Arc<T>, Fault> {
        let Request { outbound, namespace, .. } = request;
        outbound.check_grant(namespace, url, "it")?;
        let line = Share::of(namespace).then((url.origin(), self.was_slow));
        let (mut turn, mut is_slow) = (outbound.turns.take(line, 1).await, false);
        let reply = {
            // Boxed, so that the polls that sleep or wait are small.
            let mut reply = pin!(timeout(TIMEOUT, Box::pin(self.follow(request, url.clone()))));
            match timeout(SLOW, &mut reply).await {
                Ok(reply) => reply,
                Err(_) => {
                    turn.make_way();
                    is_slow = true;
                    reply.await
                }
            }
        };
        self.was_slow = is_slow;
        let too_slow =
            || Fault::failed(format!("the server did not answer within {} s", TIMEOUT.as_secs()));
        if let Reply::Body(bytes, etag) = reply.map_err(|_| too_slow())?? {
            let body = digest(&SHA256, &bytes);
            let value = match self.last.take().filter(|last| last.body.as_ref() == body.as_ref()) {
                Some(last) => last.value,
                None => Arc::new(parse(&bytes)?),
            };
            self.last = Some(Parsed { etag, body, value });
        }
        let last = self.last.as_ref().ok_or_else(|| answered(StatusCode::NOT_MODIFIED))?;
        Ok(last.value.clone())
    }

    async fn follow(&mut self, request: &Request, mut url: Url) -> Result<Reply, Fault> {
        for _ in 0..=MOST_REDIRECTS {
            let etag =
                self.last.as_ref().and_then(|last| last.etag.clone()).filter(|(of, _)| *of == url);
            let mut get = self.client(request, &url).await?.get(url.clone());
            get = get.header(header::ACCEPT, "application/json, application/jwk-set+json");
            if request.revalidates {
                get = get
                    .header(header::CACHE_CONTROL, "no-cache")
                    .header(NEEDS_CURRENT_KEYS, "true");
            }
            if let Some((_, etag)) = &etag {
                get = get.header(header::IF_NONE_MATCH, etag);
            }
            let response = get.send().await.map_err(|error| unreachable(&error, request))?;
            match response.status().as_u16() {
                200 => return read(response, url, request).await,
                304 if etag.is_some() => return Ok(Reply::Unchanged),
                301..=303 | 307 | 308 => url = redirected(&response, &url, request)?,
                _ => return Err(answered(response.status())),
            }
        }
        Err(Fault::failed(format!(
            "the server redirects over {MOST_REDIRECTS} times; use the final URL"
        )))
    }

    async fn client(&mut self, request: &Request, url: &Url) -> Result<Arc<Client>, Fault> {
        let is_loopback = is_loopback(url);
        let slot = &mut self.clients[usize::from(is_loopback)];
        if let Some(client) = slot {
            return Ok(client.clone());
        }
        let client =
            request.outbound.clients.get(Route { trust: request.trust.clone(), is_loopback }).await;
        let bad_ca = |cause| {
            Fault::new(Reason::InvalidSpec, format!("{} is not usable: {cause}", request.ca_field))
        };
        Ok(slot.insert(client.map_err(bad_ca)?).clone())
    }
}

async fn read(mut response: Response, url: Url, request: &Request) -> Result<Reply, Fault> {
    let etag = response.headers().get(header::ETAG).filter(|etag| etag.len() <= 256);
    // A copy, since the original keeps the connection's whole buffer alive.
    let etag = etag.and_then(|etag| HeaderValue::from_bytes(etag.as_bytes()).ok());
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| unreachable(&error, request))? {
        if body.len() + chunk.len() > MOST_BYTES {
            let cause =
                format!("the reply is larger than {MOST_BYTES} bytes; check that the URL is right");
            return Err(Fault::new(Reason::KeysRefused, cause));
        }
        body.extend(chunk);
    }
    Ok(Reply::Body(body, etag.map(|etag| (url, etag))))
}

fn redirected(response: &Response, from: &Url, request: &Request) -> Result<Url, Fault> {
    let target =
        response.headers().get(header::LOCATION).and_then(|it| from.join(it.to_str().ok()?).ok());
    let target = target.ok_or_else(|| answered(response.status()))?;
    request.outbound.check_grant(&request.namespace, &target, "the URL that it redirects to")?;
    if from.scheme() == "https" && target.scheme() != "https" {
        return Err(Fault::failed(
            "the server redirects from https to http; use a URL that does not",
        ));
    }
    Ok(target)
}

fn answered(status: StatusCode) -> Fault {
    let advice = match status {
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
            "; it must be open to anyone, as Keywheel sends no credentials"
        }
        StatusCode::NOT_FOUND => "; check the URL",
        _ => "",
    };
    Fault::failed(format!("the server answered {status}{advice}"))
}

/// Only the innermost cause says what happened.
fn unreachable(error: &reqwest::Error, Request { trust, ca_field, .. }: &Request) -> Fault {
    let cause = root_cause(error).to_string();
    Fault::failed(trust.explain_refusal(&cause, ca_field).unwrap_or_else(|| {
        format!("cannot reach the server: {}", &cause[..cause.floor_char_boundary(300)])
    }))
}
