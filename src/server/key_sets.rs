//! The published key sets, ready to serve.

use std::sync::{Arc, Weak};
use std::time::Duration;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::Client;
use parking_lot::Mutex;

use super::discovery;
use super::document::Document;
use crate::api::names::role;
use crate::api::{self, ObjectKey};
use crate::issuers::Issuer;
use crate::keys::Algorithm;
use crate::outputs::KeySetFiles;
use crate::runtime::{Cache, Scope, Selection};

/// kube-apiserver takes no new key until `max-age` ends, and proxies hide a revocation as long.
const LONGEST_MAX_AGE: u64 = 60;

/// Never empty, and never with a private key.
#[derive(Clone)]
pub struct KeySet {
    pub jwks: Document,
    pub max_token_lifetime: Option<api::Duration>,
    kids: Vec<String>,
    algorithms: Vec<Algorithm>,
    max_age: u64,
    /// The document of the key's one issuer, which lists the algorithms and so goes with the set.
    discovery: Arc<Mutex<Option<Discovery>>>,
}

struct Discovery {
    issuer: Weak<Issuer>,
    document: Document,
}

/// Watches the set in each SigningKey's own namespace. `on_loss` is given one that went or went bad.
pub fn watch(
    client: &Client,
    scope: &Scope,
    heartbeat: Duration,
    on_loss: impl Fn(&ObjectKey, &KeySet) + Send + Sync + 'static,
) -> Cache<KeySet> {
    let selection = Selection::managed(role::JWKS).heartbeat(heartbeat);
    Cache::watch(scope.apis(client), &selection, KeySet::read, move |config_map, old, new| {
        if let (Some(signing_key), Some(lost), None) = (source_of(config_map), old, new) {
            on_loss(&signing_key, lost);
        }
    })
}

/// A namespace speaks for its own SigningKeys alone, whatever it calls a ConfigMap.
fn source_of(config_map: &ObjectKey) -> Option<ObjectKey> {
    ObjectKey::from_key_set_name(&config_map.name)
        .filter(|key| key.namespace == config_map.namespace)
}

impl KeySet {
    fn read(config_map: ConfigMap) -> Option<Self> {
        let key = source_of(&ObjectKey::of(&config_map.metadata))?;
        let files = KeySetFiles(&config_map);
        let keys = (files.keys())
            .inspect_err(|cause| tracing::warn!(%key, %cause, "ignoring a damaged key set"))
            .ok()?;
        let max_age = max_age(files.announce());
        let is_used =
            |algorithm: &Algorithm| keys.iter().any(|key| key.algorithm == Some(*algorithm));
        Some(Self {
            jwks: Document::new(files.jwks().to_owned(), max_age),
            max_token_lifetime: files.max_token_lifetime(),
            algorithms: Algorithm::ALL.into_iter().filter(is_used).collect(),
            kids: keys.into_iter().filter_map(|key| key.kid).collect(),
            max_age,
            discovery: Arc::default(),
        })
    }

    pub fn holds(&self, kid: &str) -> bool {
        self.kids.iter().any(|held| held == kid)
    }

    /// Rendered once for each version of the set and of the issuer.
    pub fn discovery(&self, issuer: &Arc<Issuer>) -> Document {
        let mut slot = self.discovery.lock();
        slot.take_if(|rendered| rendered.issuer.as_ptr() != Arc::as_ptr(issuer));
        let render = || Discovery {
            issuer: Arc::downgrade(issuer),
            document: Document::new(discovery::render(issuer, &self.algorithms), self.max_age),
        };
        slot.get_or_insert_with(render).document.clone()
    }
}

impl PartialEq for KeySet {
    fn eq(&self, other: &Self) -> bool {
        self.jwks == other.jwks
    }
}

/// Well under `announce`, and never zero: SmallRye caches what it is told not to for an hour.
fn max_age(announce: Option<api::Duration>) -> u64 {
    announce.map_or(0, |announce| announce.as_secs() / 10).clamp(1, LONGEST_MAX_AGE)
}
