//! Someone else's server of keys, or a link to another cluster's, which goes wrong when told to.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use http::header::{ETAG, IF_NONE_MATCH, LOCATION};
use http::{HeaderMap, Request, Response};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, JoinSet};
use tokio_rustls::TlsAcceptor;

use super::{Certified, LocalKey, block_on, eventually};

pub const DISCOVERY: &str = "/.well-known/openid-configuration";

#[derive(Clone)]
pub enum Page {
    /// With an ETag.
    Body(String),
    Status(u16, String),
    Redirect(String),
    /// No reply ever comes.
    Hang,
    /// The connection closes.
    Disconnect,
    /// What this server has at the same path.
    Relay(String),
}

#[derive(Clone, Debug)]
pub struct Visit {
    /// Whole, if the server was asked as a proxy.
    pub uri: String,
    pub headers: HeaderMap,
    pub is_unchanged: bool,
}

pub struct Upstream {
    pub url: String,
    content: Arc<Mutex<Content>>,
    task: JoinHandle<()>,
}

#[derive(Default)]
struct Content {
    pages: HashMap<String, Page>,
    others: Option<Page>,
    visits: Vec<Visit>,
}

impl Upstream {
    pub fn start() -> Self {
        Self::listen(None)
    }

    /// Serves HTTPS, with a certificate from this CA.
    pub fn with_tls(ca: &Certified) -> Self {
        Self::with_certificate(ca, |_| {})
    }

    pub fn with_certificate(
        ca: &Certified,
        adjust: impl FnOnce(&mut rcgen::CertificateParams),
    ) -> Self {
        let address = rcgen::SanType::IpAddress([127, 0, 0, 1].into());
        let leaf = ca.issue("upstream", |params| {
            params.subject_alt_names = vec![address];
            adjust(params);
        });
        Self::presenting(&leaf.certificate, &leaf.key)
    }

    /// Serves HTTPS with this certificate and key, both in PEM.
    pub fn presenting(certificate: &str, key: &str) -> Self {
        let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        // Unchecked, since some tests are about certificates that rustls refuses.
        let signer = provider.key_provider.load_private_key(key).unwrap();
        let certified = SingleCertAndKey::from(CertifiedKey::new(chain, signer));
        let config = rustls::ServerConfig::builder_with_provider(provider.into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        Self::listen(Some(Arc::new(config.with_cert_resolver(Arc::new(certified))).into()))
    }

    fn listen(tls: Option<TlsAcceptor>) -> Self {
        let listener = block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let content = Arc::<Mutex<Content>>::default();
        let task =
            block_on(async { Some(tokio::spawn(accept(listener, tls, content.clone()))) }).unwrap();
        Self { url, content, task }
    }

    pub fn put(&self, path: &str, page: Page) {
        self.content.lock().pages.insert(path.to_owned(), page);
    }

    /// For every path that has no page.
    pub fn put_others(&self, page: Page) {
        self.content.lock().others = Some(page);
    }

    /// Serves these keys at `/jwks.json`, and the discovery document of an issuer with [`Self::url`].
    pub fn publish(&self, keys: &[&LocalKey]) {
        self.put("/jwks.json", Page::Body(jwks_of(keys).to_string()));
        self.put_discovery(&self.url, &self.jwks_url());
    }

    pub fn put_discovery(&self, issuer: &str, jwks_uri: &str) {
        self.put(
            DISCOVERY,
            Page::Body(json!({"issuer": issuer, "jwks_uri": jwks_uri}).to_string()),
        );
    }

    pub fn jwks_url(&self) -> String {
        format!("{}/jwks.json", self.url)
    }

    /// The controller's flag that lets a namespace fetch from here.
    pub fn grant(&self, namespace: &str) -> String {
        format!("--outbound-prefix={namespace}={}", self.url)
    }

    pub fn visits(&self) -> Vec<Visit> {
        self.content.lock().visits.clone()
    }

    #[track_caller]
    pub fn wait_for_visits(&self, count: usize) {
        let wanted = self.visits().len() + count;
        eventually("more requests", || self.visits().len() >= wanted);
    }
}

impl Drop for Upstream {
    fn drop(&mut self) {
        self.task.abort();
    }
}

pub fn jwks_of(keys: &[&LocalKey]) -> Value {
    let jwk =
        |key: &&LocalKey| serde_json::from_str::<Value>(&key.jwks()).unwrap()["keys"][0].take();
    json!({"keys": keys.iter().map(jwk).collect::<Vec<_>>()})
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, content: Arc<Mutex<Content>>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        let (tls, content) = (tls.clone(), content.clone());
        connections.spawn(async move {
            match tls {
                Some(tls) => serve(tls.accept(stream).await.ok()?, content).await,
                None => serve(stream, content).await,
            }
        });
    }
}

async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    content: Arc<Mutex<Content>>,
) -> Option<()> {
    let service = service_fn(|request| answer(request, content.clone()));
    http1::Builder::new().serve_connection(TokioIo::new(stream), service).await.ok()
}

async fn answer(
    request: Request<Incoming>,
    content: Arc<Mutex<Content>>,
) -> Result<Response<String>, &'static str> {
    let (path, reply) = (request.uri().path(), Response::builder());
    let page = {
        let mut content = content.lock();
        let page = content.pages.get(path).or(content.others.as_ref()).cloned();
        let held = request.headers().get(IF_NONE_MATCH);
        let is_unchanged =
            matches!(&page, Some(Page::Body(body)) if held.is_some_and(|it| *it == etag(body)));
        content.visits.push(Visit {
            uri: request.uri().to_string(),
            headers: request.headers().clone(),
            is_unchanged,
        });
        if is_unchanged { Some(Page::Status(304, String::new())) } else { page }
    };
    let reply = match page.unwrap_or(Page::Status(404, String::new())) {
        Page::Body(body) => reply.header(ETAG, etag(&body)).body(body),
        Page::Status(status, body) => reply.status(status).body(body),
        Page::Redirect(target) => reply.status(302).header(LOCATION, target).body(String::new()),
        Page::Hang => std::future::pending().await,
        Page::Disconnect => return Err("the link is cut"),
        Page::Relay(server) => {
            let far = super::http()
                .get(format!("{server}{path}"))
                .send()
                .await
                .map_err(|_| "the server is down")?;
            reply.status(far.status()).body(far.text().await.map_err(|_| "the reply broke off")?)
        }
    };
    Ok(reply.unwrap())
}

fn etag(body: &str) -> String {
    let mut hasher = DefaultHasher::new();
    body.hash(&mut hasher);
    format!("\"{:x}\"", hasher.finish())
}
