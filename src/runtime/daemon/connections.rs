//! Accepting connections, bounding what each can hold, and closing them in good order. Every port of both
//! daemons is served from here.

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use futures::FutureExt as _;
use http::header::{CONNECTION, HeaderValue};
use http::{Request, Response};
use hyper::body::{Body, Incoming};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use tower::BoxError;

use super::listen::listen;
use crate::runtime::supervised;

/// Beyond this many, each new connection takes the place of the one that has been quiet longest.
const MOST_CONNECTIONS: usize = 2048;
/// The request line and the headers.
const MOST_HEAD_BYTES: usize = 16 * 1024;
/// For the TLS handshake and the first request's head.
const FIRST_REQUEST: Duration = Duration::from_secs(10);
/// Longer than most proxies and clients keep an idle connection, so that it is they who close it.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(100);
/// For the requests under way when the listeners close.
const LAST_REQUEST: Duration = Duration::from_secs(15);
const ACCEPT_PAUSE: Duration = Duration::from_millis(1);

/// Some ports, which share one limit on connections.
pub struct Listeners {
    places: Arc<Semaphore>,
    /// From the start of one request to that of the next.
    idle_timeout: Duration,
    /// Wakes the connection that has waited longest, to give up its place.
    crowded: Notify,
    is_leaving: AtomicBool,
    closing: CancellationToken,
    tasks: TaskTracker,
}

/// One that has been accepted. It is closed if it stays quiet for too long, during a handshake too.
pub struct Connection {
    pub address: IpAddr,
    listeners: Arc<Listeners>,
    was_active: AtomicBool,
}

impl Listeners {
    pub fn new(idle_timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            idle_timeout,
            places: Arc::new(Semaphore::new(MOST_CONNECTIONS)),
            crowded: Notify::new(),
            is_leaving: AtomicBool::new(false),
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
        })
    }

    /// Opens the port of the flag `--NAME-listen`. `greet` should end with [`Connection::serve`].
    pub fn open<F: Future<Output = ()> + Send + 'static>(
        self: &Arc<Self>,
        name: &str,
        address: SocketAddr,
        greet: impl Fn(TcpStream, Arc<Connection>) -> F + Send + 'static,
    ) -> anyhow::Result<()> {
        let accepting = supervised("listener", self.clone().accept(listen(name, address)?, greet));
        self.tasks.spawn(self.closing.clone().run_until_cancelled_owned(accepting));
        Ok(())
    }

    /// From now on each reply ends its connection, so that clients move to another replica.
    pub fn end_keep_alive(&self) {
        self.is_leaving.store(true, Relaxed);
    }

    /// Stops accepting, and waits for the requests that are under way.
    pub async fn close(&self) {
        self.closing.cancel();
        self.tasks.close();
        let _ = timeout(LAST_REQUEST, self.tasks.wait()).await;
    }

    async fn accept<F: Future<Output = ()> + Send + 'static>(
        self: Arc<Self>,
        listener: TcpListener,
        greet: impl Fn(TcpStream, Arc<Connection>) -> F,
    ) {
        loop {
            let (stream, address) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => continue,
                // Out of file descriptors or of memory.
                Err(_) => {
                    self.crowded.notify_one();
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            if self.places.available_permits() == 0 {
                self.crowded.notify_one();
            }
            let place = self.places.clone().acquire_owned().await;
            let _ = stream.set_nodelay(true);
            let connection = Arc::new(Connection {
                address: address.ip().to_canonical(),
                listeners: self.clone(),
                was_active: AtomicBool::new(false),
            });
            let conversation = Box::pin(greet(stream, connection.clone()));
            self.tasks.spawn(async move {
                tokio::select! {
                    biased;
                    () = conversation => {}
                    () = connection.outstayed() => {}
                }
                drop(place);
            });
        }
    }
}

impl Connection {
    /// Answers requests until the connection ends.
    pub async fn serve<B, F>(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        answer: impl Fn(Request<Incoming>) -> F,
    ) where
        B: Body<Error: Into<BoxError>> + 'static,
        F: Future<Output = Response<B>>,
    {
        let Listeners { is_leaving, closing, .. } = &*self.listeners;
        let service = service_fn(|request| {
            self.was_active.store(true, Relaxed);
            answer(request).map(|mut reply| {
                if is_leaving.load(Relaxed) {
                    reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
                }
                Ok::<_, Infallible>(reply)
            })
        });
        let mut builder = http1::Builder::new();
        builder.max_buf_size(MOST_HEAD_BYTES).header_read_timeout(None);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        // A child, so that polling it takes no lock that other connections share.
        if closing.child_token().run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }

    /// Ends when a connection has begun no request for too long, or is the quietest when a place is
    /// needed. This covers a stalled handshake, a trickled head and an unread reply alike.
    async fn outstayed(&self) {
        let mut deadline = pin!(sleep(FIRST_REQUEST));
        // Needs no waker: its own task sets the flag, just before polling this.
        let activity = |_: &mut Context| match self.was_active.swap(false, Relaxed) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        };
        loop {
            tokio::select! {
                biased;
                () = poll_fn(activity) => deadline.as_mut().reset(Instant::now() + self.listeners.idle_timeout),
                () = self.listeners.crowded.notified() => return,
                () = &mut deadline => return,
            }
        }
    }
}
