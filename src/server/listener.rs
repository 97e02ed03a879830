//! Accepting connections, bounding what each can hold, and closing them in good order.

use std::convert::Infallible;
use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::Duration;

use http::header::{CONNECTION, HeaderValue};
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::{peer::Peer, routes::Routes};
use crate::runtime::{daemon, supervised};

/// Beyond this many, each new connection takes the place of the one that has been quiet longest.
const MOST_CONNECTIONS: usize = 2048;
/// The request line and the headers.
const MOST_HEAD_BYTES: usize = 16 * 1024;
/// For the TLS handshake and the first request's head.
const FIRST_REQUEST: Duration = Duration::from_secs(10);
/// Longer than proxies and clients keep an idle connection, so that it is they who close it.
const NEXT_REQUEST: Duration = Duration::from_secs(100);
/// For the requests under way when the listeners close.
const LAST_REQUEST: Duration = Duration::from_secs(15);
const ACCEPT_PAUSE: Duration = Duration::from_millis(1);

pub struct Listeners {
    routes: Routes,
    places: Arc<Semaphore>,
    /// Wakes the connection that has waited longest, to give up its place.
    crowded: Notify,
    is_leaving: AtomicBool,
    closing: CancellationToken,
    tasks: TaskTracker,
}

impl Listeners {
    pub fn new(routes: Routes) -> Arc<Self> {
        Arc::new(Self {
            routes,
            places: Arc::new(Semaphore::new(MOST_CONNECTIONS)),
            crowded: Notify::new(),
            is_leaving: AtomicBool::new(false),
            closing: CancellationToken::new(),
            tasks: TaskTracker::new(),
        })
    }

    pub fn open(
        self: &Arc<Self>,
        address: SocketAddr,
        tls: Option<TlsAcceptor>,
    ) -> anyhow::Result<()> {
        let listener = daemon::listen(if tls.is_some() { "https" } else { "http" }, address)?;
        let accepting = supervised("listener", self.clone().accept(listener, tls));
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

    async fn accept(self: Arc<Self>, listener: TcpListener, tls: Option<TlsAcceptor>) {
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
            let (this, tls) = (self.clone(), tls.clone());
            self.tasks.spawn(async move {
                let was_active = AtomicBool::new(false);
                tokio::select! {
                    biased;
                    () = this.greet(stream, address.ip().to_canonical(), tls, &was_active) => {}
                    () = this.outstayed(&was_active) => {}
                }
                drop(place);
            });
        }
    }

    /// Ends when a connection has begun no request for too long, or is the quietest when a place is
    /// needed. This covers a stalled handshake, a trickled head and an unread reply alike.
    async fn outstayed(&self, was_active: &AtomicBool) {
        let mut deadline = pin!(sleep(FIRST_REQUEST));
        // Needs no waker: its own task sets the flag, just before polling this.
        let activity = |_: &mut Context| match was_active.swap(false, Relaxed) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        };
        loop {
            tokio::select! {
                biased;
                () = poll_fn(activity) => deadline.as_mut().reset(Instant::now() + NEXT_REQUEST),
                () = self.crowded.notified() => return,
                () = &mut deadline => return,
            }
        }
    }

    async fn greet(
        &self,
        stream: TcpStream,
        address: IpAddr,
        tls: Option<TlsAcceptor>,
        was_active: &AtomicBool,
    ) {
        let _ = stream.set_nodelay(true);
        let mut peer = Peer { address, is_tls: tls.is_some(), certificates: Arc::default() };
        let Some(tls) = tls else {
            return Box::pin(self.converse(stream, &peer, was_active)).await;
        };
        match Box::pin(tls.accept(stream)).await {
            Ok(stream) => {
                peer.certificates =
                    stream.get_ref().1.peer_certificates().unwrap_or_default().into();
                Box::pin(self.converse(stream, &peer, was_active)).await;
            }
            Err(cause) => tracing::debug!(peer = %address, %cause, "a TLS handshake failed"),
        }
    }

    async fn converse(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: &Peer,
        was_active: &AtomicBool,
    ) {
        let service = service_fn(|request| async {
            was_active.store(true, Relaxed);
            let mut reply = self.routes.answer(request, peer).await;
            if self.is_leaving.load(Relaxed) {
                reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            }
            Ok::<_, Infallible>(reply)
        });
        let mut builder = http1::Builder::new();
        builder.max_buf_size(MOST_HEAD_BYTES).header_read_timeout(None);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        // A child, so that polling it takes no lock that other connections share.
        if self.closing.child_token().run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}
