//! The public keys that the cluster signs ServiceAccount tokens with.
//!
//! Kubernetes lets every ServiceAccount read them. They are fetched when first needed, and again only
//! once a token by another key has passed a review, or is proved to be a KeyMirror's, so junk causes no fetch.

use std::sync::Arc;
use std::time::{Duration, Instant};

use kube::Client;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::timeout;

use crate::keys::jwks;
use crate::runtime::explain;

const PATH: &str = "/openid/v1/jwks";
const PATIENCE: Duration = Duration::from_secs(10);
/// The least time between two fetches.
const PAUSE: Duration = Duration::from_secs(30);

pub struct ClusterKeys {
    client: Client,
    /// `None` until the first fetch has ended.
    keys: watch::Sender<Option<Arc<[jwks::Parsed]>>>,
    fetched: Mutex<Option<Instant>>,
    /// Held for the length of a fetch.
    fetching: Arc<tokio::sync::Mutex<()>>,
}

impl ClusterKeys {
    pub fn new(client: Client) -> Self {
        let (fetched, fetching) = Default::default();
        Self { client, keys: watch::Sender::new(None), fetched, fetching }
    }

    /// None, on a cluster that does not give them out. Only the first fetch is waited for.
    pub async fn known(&self) -> Arc<[jwks::Parsed]> {
        if self.keys.borrow().as_ref().is_none_or(|keys| keys.is_empty()) {
            self.refresh();
        }
        let mut keys = self.keys.subscribe();
        keys.wait_for(Option::is_some).await.ok().and_then(|keys| keys.clone()).unwrap_or_default()
    }

    /// The same after a [`Self::refresh`], which is waited for.
    pub async fn latest(&self) -> Arc<[jwks::Parsed]> {
        self.refresh();
        drop(self.fetching.lock().await);
        self.known().await
    }

    /// Fetches them in the background, unless that was done a moment ago.
    pub fn refresh(&self) {
        let mut fetched = self.fetched.lock();
        if fetched.is_some_and(|at| at.elapsed() < PAUSE) {
            return;
        }
        *fetched = Some(Instant::now());
        let (client, keys) = (self.client.clone(), self.keys.clone());
        let fetching = self.fetching.clone().try_lock_owned();
        tokio::spawn(async move {
            let found = fetch(&client).await.inspect_err(|cause| {
                tracing::warn!(cause, "cannot read {PATH}, so even a forged ServiceAccount token costs a TokenReview before it is refused");
            });
            let found = found.ok().map(Arc::from);
            keys.send_modify(|keys| *keys = Some(found.or(keys.take()).unwrap_or_default()));
            drop(fetching);
        });
    }
}

async fn fetch(client: &Client) -> Result<Vec<jwks::Parsed>, String> {
    let request = http::Request::get(PATH).body(Vec::new()).map_err(|error| error.to_string())?;
    let reply = timeout(PATIENCE, client.request_text(request)).await;
    let text = reply.map_err(|_| "the API server is silent")?.map_err(|error| explain(&error))?;
    jwks::parse(text.as_bytes()).map_err(|error| error.to_string())
}
