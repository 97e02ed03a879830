//! A proxy between a daemon and the real API server, which goes wrong when told to.

use std::future::pending;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, to_bytes};
use futures::{Stream, StreamExt, stream};
use http::header::{CONTENT_TYPE, HOST, RETRY_AFTER};
use http::{Method, Request, Response};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};

use super::{Api, block_on, eventually};

/// What happens to one request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The connection closes, and the API server hears nothing.
    Disconnect,
    /// A 429 whose `Retry-After` is this many seconds.
    Throttle(u64),
    /// A 500.
    InternalError,
    /// A 409 with this reason, as a webhook or a gateway may give.
    Conflict(&'static str),
    /// Someone else annotates the object just before the request arrives.
    Overtaken,
    /// The API server carries the request out, and then the connection closes.
    LoseReply,
    /// No byte of a reply ever comes, and the connection stays open.
    NeverAnswer,
    /// The head of the API server's reply comes, and its body never does.
    NeverFinish,
    /// A watch is told that its version is too old, as the API server tells it: by an event.
    Gone,
    /// The request reaches the API server only at [`Proxy::heal`], even if its sender has left.
    Delay,
    /// The request reaches the API server this much later.
    Slow(Duration),
}

/// A request that came to the proxy.
#[derive(Clone, Debug)]
pub struct Call {
    pub at: Instant,
    pub method: Method,
    pub path: String,
    /// For a watch, the resource version that it starts from.
    pub watch_from: Option<u64>,
    pub fault: Option<Fault>,
    /// The API server's answer, once it has given one.
    pub status: Option<u16>,
    /// Whether its sender has given up on it before any answer came.
    pub is_abandoned: bool,
}

impl Call {
    pub fn is_write(&self) -> bool {
        self.method != Method::GET
    }

    fn of(request: &Request<Incoming>) -> Self {
        let query = request.uri().query().unwrap_or_default().as_bytes();
        let parameter = |name| form_urlencoded::parse(query).find(|(found, _)| found == name);
        let version = parameter("watch").and(parameter("resourceVersion"));
        Self {
            at: Instant::now(),
            method: request.method().clone(),
            path: request.uri().path().to_owned(),
            watch_from: version.and_then(|(_, version)| version.parse().ok()),
            fault: None,
            status: None,
            is_abandoned: false,
        }
    }
}

type Rule = Box<dyn FnMut(&Call) -> Option<Fault> + Send>;

/// What befalls the replies that are under way.
#[derive(Clone, Copy)]
enum Interruption {
    Cut,
    Silence,
}

struct Shared {
    upstream: Api,
    rule: Mutex<Option<Rule>>,
    calls: Mutex<Vec<Call>>,
    interruptions: watch::Sender<Interruption>,
    healed: watch::Sender<()>,
}

pub struct Proxy {
    /// For [`super::Sandbox::daemon`].
    pub url: String,
    shared: Arc<Shared>,
    listener: JoinHandle<()>,
}

impl Proxy {
    pub fn to(upstream: &Api) -> Self {
        let shared = Arc::new(Shared {
            upstream: upstream.clone(),
            rule: Mutex::default(),
            calls: Mutex::default(),
            interruptions: watch::Sender::new(Interruption::Cut),
            healed: watch::Sender::new(()),
        });
        block_on(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let url = format!("http://{}", listener.local_addr().unwrap());
            Self { url, listener: tokio::spawn(serve(listener, shared.clone())), shared }
        })
    }

    /// From now on, `rule` decides the fate of each new request.
    pub fn inject(&self, rule: impl FnMut(&Call) -> Option<Fault> + Send + 'static) {
        *self.shared.rule.lock() = Some(Box::new(rule));
    }

    /// Fails every request, and cuts the open watches so that they meet the fault too.
    pub fn fail_all(&self, fault: Fault) {
        self.inject(move |_| Some(fault));
        self.shared.interruptions.send_replace(Interruption::Cut);
    }

    /// The watches that are open now stay open, and never carry another byte.
    pub fn silence_watches(&self) {
        self.shared.interruptions.send_replace(Interruption::Silence);
    }

    /// Lets new requests through. One that hangs goes on hanging: its sender must give up.
    pub fn heal(&self) {
        *self.shared.rule.lock() = None;
        self.shared.healed.send_replace(());
    }

    /// Every request so far, oldest first.
    pub fn calls(&self) -> Vec<Call> {
        self.shared.calls.lock().clone()
    }

    /// Waits until a fault has met a request that passes `check`, and returns that request.
    #[track_caller]
    pub fn wait_for_victim(&self, check: impl Fn(&Call) -> bool) -> Call {
        eventually("a request to meet the fault", || {
            self.calls().into_iter().find(|call| call.fault.is_some() && check(call))
        })
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.listener.abort();
    }
}

async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let mut connections = JoinSet::new();
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).ok();
        let shared = shared.clone();
        let service = service_fn(move |request| shared.clone().answer(request));
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
    }
}

impl Shared {
    /// An error closes the connection.
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> io::Result<Response<Body>> {
        let (mut healed, interruptions) = (self.healed.subscribe(), self.interruptions.subscribe());
        let (number, fault) = self.judge(Call::of(&request));
        let (mut head, body) = request.into_parts();
        head.headers.remove(HOST);
        let body = to_bytes(Body::new(body), usize::MAX).await.map_err(io::Error::other)?;
        let url = format!("{}{}", self.upstream.url, head.uri);
        let onward = self.upstream.client.request(head.method, url).headers(head.headers);
        let shared = self.clone();
        let _hanging = fault.is_none().then(|| Hanging { shared: shared.clone(), number });
        let forward = async move {
            let reply = onward.body(body).send().await.map_err(io::Error::other)?;
            self.calls.lock()[number].status = Some(reply.status().as_u16());
            Ok::<_, io::Error>(Response::from(reply).map(Body::new))
        };
        let closed = || Err(io::ErrorKind::ConnectionReset.into());
        match fault {
            None => Ok(forward.await?.map(|body| Body::from_stream(relay(body, interruptions)))),
            Some(Fault::Disconnect) => closed(),
            Some(Fault::Throttle(seconds)) => {
                let mut reply = json_reply(429, &failure(429, "TooManyRequests"));
                reply.headers_mut().insert(RETRY_AFTER, seconds.into());
                Ok(reply)
            }
            Some(Fault::InternalError) => Ok(json_reply(500, &failure(500, "InternalError"))),
            Some(Fault::Conflict(reason)) => Ok(json_reply(409, &failure(409, reason))),
            Some(Fault::Overtaken) => {
                shared.annotate(head.uri.path()).await?;
                Ok(forward.await?)
            }
            Some(Fault::LoseReply) => forward.await.and(closed()),
            Some(Fault::NeverAnswer) => {
                let _hanging = Hanging { shared, number };
                pending().await
            }
            Some(Fault::NeverFinish) => {
                let nothing = stream::pending::<io::Result<Bytes>>();
                Ok(forward.await?.map(|_| Body::from_stream(nothing)))
            }
            Some(Fault::Gone) => {
                Ok(json_reply(200, &json!({"type": "ERROR", "object": failure(410, "Expired")})))
            }
            Some(Fault::Slow(delay)) => {
                tokio::time::sleep(delay).await;
                forward.await
            }
            Some(Fault::Delay) => {
                tokio::spawn(async move {
                    healed.changed().await.ok();
                    forward.await
                })
                .await?
            }
        }
    }

    async fn annotate(&self, path: &str) -> io::Result<()> {
        let Api { client, url, token, .. } = &self.upstream;
        let edit = json!({"metadata": {"annotations": {"touched": fastrand::u64(..).to_string()}}});
        let patch = client.patch(format!("{url}{path}")).bearer_auth(token);
        let patch =
            patch.header(CONTENT_TYPE, "application/merge-patch+json").body(edit.to_string());
        patch.send().await.map(drop).map_err(io::Error::other)
    }

    fn judge(&self, mut call: Call) -> (usize, Option<Fault>) {
        let fault = self.rule.lock().as_mut().and_then(|rule| rule(&call));
        call.fault = fault;
        let mut calls = self.calls.lock();
        calls.push(call);
        (calls.len() - 1, fault)
    }
}

/// A call that gets no answer. It is dropped when its connection closes.
struct Hanging {
    shared: Arc<Shared>,
    number: usize,
}

impl Drop for Hanging {
    fn drop(&mut self) {
        let call = &mut self.shared.calls.lock()[self.number];
        call.is_abandoned = call.status.is_none();
    }
}

/// Passes a body on until it ends or is interrupted.
fn relay(
    body: Body,
    interruptions: watch::Receiver<Interruption>,
) -> impl Stream<Item = io::Result<Bytes>> {
    let state = (body.into_data_stream(), interruptions);
    stream::unfold(state, |(mut chunks, mut interruptions)| async move {
        let chunk = tokio::select! {
            biased;
            Ok(()) = interruptions.changed() => {
                let interruption = *interruptions.borrow();
                match interruption {
                    Interruption::Cut => Err(io::ErrorKind::ConnectionReset.into()),
                    Interruption::Silence => pending().await,
                }
            }
            chunk = chunks.next() => chunk?.map_err(io::Error::other),
        };
        Some((chunk, (chunks, interruptions)))
    })
}

fn failure(code: u16, reason: &str) -> Value {
    json!({
        "kind": "Status", "apiVersion": "v1", "status": "Failure",
        "code": code, "reason": reason, "message": format!("{reason}, said the test's proxy"),
    })
}

fn json_reply(status: u16, body: &Value) -> Response<Body> {
    let reply = Response::builder().status(status).header(CONTENT_TYPE, "application/json");
    reply.body(format!("{body}\n").into()).unwrap()
}
