//! Watching the Secrets that clients authenticate with.
//!
//! Generated ones carry a label, and share one watch. A user's own needs no label, so it gets a watch
//! by name. No other Secret is ever listed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};
use std::time::Duration;

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::client_secret::ClientSecret;
use crate::api::ObjectKey;
use crate::api::names::{label, role};
use crate::runtime::{Cache, Scope, Selection};

/// How long a caller waits for the first read of a Secret.
const FIRST_READ: Duration = Duration::from_secs(3);
/// Time for the controller to generate a new client's Secret, which then needs no watch by name.
const GENERATION: Duration = Duration::from_millis(300);
/// For one namespace. Each such watch takes a connection.
const MOST_BY_NAME: usize = 200;

/// Why it is not known whether a Secret exists.
#[derive(Debug, thiserror::Error)]
pub enum Unread {
    #[error("cannot be read from the API server")]
    Silence,
    #[error(
        "is not read, since its namespace has {MOST_BY_NAME} client Secrets without the label {}={}: add it to some",
        label::ROLE,
        role::CLIENT_SECRET
    )]
    TooMany,
}

pub struct SecretWatches {
    pub(super) labelled: Cache<ClientSecret>,
    wanted: Mutex<BTreeMap<ObjectKey, Wanted>>,
    /// Some wanted Secret may be in neither kind of watch.
    unwatched: Notify,
    client: Client,
    heartbeat: Duration,
    /// Called with each TokenIssuer that names a Secret which changed.
    on_change: Box<dyn Fn(&ObjectKey) + Send + Sync>,
    this: Weak<Self>,
}

#[derive(Default)]
struct Wanted {
    issuers: BTreeSet<ObjectKey>,
    by_name: Option<Arc<Cache<ClientSecret>>>,
}

impl SecretWatches {
    pub(super) fn watch(
        client: &Client,
        scope: &Scope,
        heartbeat: Duration,
        on_change: impl Fn(&ObjectKey) + Send + Sync + 'static,
    ) -> Arc<Self> {
        let selection = Selection::labels(format!("{}={}", label::ROLE, role::CLIENT_SECRET));
        Arc::new_cyclic(|this| Self {
            labelled: Self::cache(this, scope.apis(client), &selection.heartbeat(heartbeat)),
            wanted: Mutex::default(),
            unwatched: Notify::new(),
            client: client.clone(),
            heartbeat,
            on_change: Box::new(on_change),
            this: this.clone(),
        })
    }

    /// Reads the Secrets that nobody has asked for yet, one at a time.
    pub async fn read_ahead(&self) {
        let is_unwatched = |(secret, wanted): &(&ObjectKey, &Wanted)| {
            wanted.by_name.is_none() && self.labelled.get(secret).is_none()
        };
        let unwatched: Vec<_> = self
            .wanted
            .lock()
            .iter()
            .filter(is_unwatched)
            .map(|(secret, _)| secret.clone())
            .collect();
        for secret in unwatched {
            let _ = self.get(&secret, Duration::MAX).await;
        }
    }

    /// Goes on reading ahead as clients are added, and never returns.
    pub async fn keep_ahead(&self) {
        loop {
            self.unwatched.notified().await;
            sleep(GENERATION).await;
            self.read_ahead().await;
        }
    }

    /// Takes in which Secrets a TokenIssuer named before and after a change.
    pub(super) fn update(
        &self,
        issuer: &ObjectKey,
        old: &BTreeSet<&ObjectKey>,
        new: &BTreeSet<&ObjectKey>,
    ) {
        let mut all = self.wanted.lock();
        for &secret in old.symmetric_difference(new) {
            let wanted = all.entry(secret.clone()).or_default();
            if new.contains(secret) {
                wanted.issuers.insert(issuer.clone());
                self.unwatched.notify_one();
            } else if wanted.issuers.remove(issuer) && wanted.issuers.is_empty() {
                all.remove(secret);
            }
        }
    }

    /// A Secret that some TokenIssuer names as it was at most `max_age` ago, or `None` if it is absent.
    pub async fn get(
        &self,
        secret: &ObjectKey,
        max_age: Duration,
    ) -> Result<Option<Arc<ClientSecret>>, Unread> {
        if let Some(found) = self.labelled.get(secret) {
            return Ok(Some(found));
        }
        let Some(cache) = self.watch_by_name(secret)? else {
            return self.labelled.get(secret).map(Some).ok_or(Unread::Silence);
        };
        let age = match cache.age() {
            None => Box::pin(timeout(FIRST_READ, cache.loaded())).await.ok().and(cache.age()),
            known => known,
        };
        age.filter(|age| *age <= max_age).map(|_| cache.get(secret)).ok_or(Unread::Silence)
    }

    /// `None` if the Secret is no longer wanted, or the labelled watch has just got it.
    fn watch_by_name(
        &self,
        secret: &ObjectKey,
    ) -> Result<Option<Arc<Cache<ClientSecret>>>, Unread> {
        let mut all = self.wanted.lock();
        match all.get(secret).filter(|_| self.labelled.get(secret).is_none()) {
            Some(Wanted { by_name: None, .. }) => {}
            other => return Ok(other.and_then(|wanted| wanted.by_name.clone())),
        }
        let neighbours = all.range(ObjectKey::new(&secret.namespace, "")..);
        let neighbours = neighbours.take_while(|(other, _)| other.namespace == secret.namespace);
        if neighbours.filter(|(_, wanted)| wanted.by_name.is_some()).count() >= MOST_BY_NAME {
            return Err(Unread::TooMany);
        }
        let api = Api::namespaced(self.client.clone(), &secret.namespace);
        let selection = Selection::name(&secret.name).heartbeat(self.heartbeat);
        let cache = Arc::new(Self::cache(&self.this, vec![api], &selection));
        all.entry(secret.clone()).or_default().by_name = Some(cache.clone());
        Ok(Some(cache))
    }

    fn changed(&self, secret: &ObjectKey) {
        let mut all = self.wanted.lock();
        let Some(wanted) = all.get_mut(secret) else { return };
        match self.labelled.get(secret) {
            Some(_) => wanted.by_name = None,
            None => self.unwatched.notify_one(),
        }
        wanted.issuers.iter().for_each(&self.on_change);
    }

    fn cache(
        this: &Weak<Self>,
        apis: Vec<Api<Secret>>,
        selection: &Selection,
    ) -> Cache<ClientSecret> {
        let this = this.clone();
        Cache::watch(apis, selection, ClientSecret::read, move |secret, _, _| {
            this.upgrade().inspect(|this| this.changed(secret));
        })
    }
}
