//! The public keys that the cluster signs ServiceAccount tokens with.
//!
//! Kubernetes lets every ServiceAccount read them. They are fetched when first needed, and again only
//! once a token by another key has passed a review, so junk causes no fetch.

use std::sync::Arc;
use std::time::{Duration, Instant};

use kube::Client;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

use crate::keys::jwks;
use crate::runtime::explain;

const PATH: &str = "/openid/v1/jwks";
const PATIENCE: Duration = Duration::from_secs(10);
/// The least time between two fetches.
const PAUSE: Duration = Duration::from_secs(30);

pub struct ClusterKeys {
    client: Client,
    known: Arc<Mutex<Known>>,
}

#[derive(Default)]
struct Known {
    keys: Arc<[jwks::Parsed]>,
    is_current: bool,
    fetched: Option<Instant>,
}

impl ClusterKeys {
    pub fn new(client: Client) -> Self {
        Self { client, known: Arc::default() }
    }

    pub async fn mark_outdated(&self) {
        self.known.lock().await.is_current = false;
    }

    /// None, on a cluster that does not give them out.
    pub async fn current(&self) -> Arc<[jwks::Parsed]> {
        let known = self.known.clone().lock_owned().await;
        if known.is_current || known.fetched.is_some_and(|at| at.elapsed() < PAUSE) {
            return known.keys.clone();
        }
        // As a task, which a caller that hangs up does not cancel.
        tokio::spawn(refresh(self.client.clone(), known)).await.unwrap_or_default()
    }
}

async fn refresh(client: Client, mut known: OwnedMutexGuard<Known>) -> Arc<[jwks::Parsed]> {
    known.fetched = Some(Instant::now());
    match fetch(&client).await {
        Ok(keys) => (known.keys, known.is_current) = (keys.into(), true),
        Err(cause) => {
            tracing::warn!(cause, "cannot read {PATH}, so few ServiceAccount tokens are reviewed");
        }
    }
    known.keys.clone()
}

async fn fetch(client: &Client) -> Result<Vec<jwks::Parsed>, String> {
    let request = http::Request::get(PATH).body(Vec::new()).map_err(|error| error.to_string())?;
    let reply = timeout(PATIENCE, client.request_text(request)).await;
    let text = reply.map_err(|_| "the API server is silent")?.map_err(|error| explain(&error))?;
    jwks::parse(text.as_bytes()).map_err(|error| error.to_string())
}
