//! The published key sets, ready to serve.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::Duration;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::Client;
use parking_lot::Mutex;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::discovery;
use super::document::Document;
use crate::api::names::role;
use crate::api::{self, ObjectKey};
use crate::issuers::Issuer;
use crate::keys::Algorithm;
use crate::keys::KeyError;
use crate::keys::jwks::{self, Parsed};
use crate::outputs::{KeySetFiles, key_id, parse_marks};
use crate::rotation::KeyId;
use crate::runtime::{Cache, Scope, Selection};

/// kube-apiserver takes no new key until `max-age` ends, and proxies hide a revocation as long.
const LONGEST_MAX_AGE: u64 = 60;

/// Never empty, and never with a private key.
pub struct KeySet {
    pub jwks: Document,
    pub max_token_lifetime: Option<api::Duration>,
    keys: Vec<KeyId>,
    algorithms: Vec<Algorithm>,
    max_age: u64,
    /// The document of the key's one issuer, which lists the algorithms and so goes with the set.
    discovery: Mutex<Option<Discovery>>,
}

#[derive(Deserialize, Serialize)]
struct Listed {
    keys: Vec<Box<RawValue>>,
}

struct Discovery {
    issuer: Weak<Issuer>,
    document: Document,
}

/// One version of a source set.
#[derive(PartialEq)]
pub struct SourceSet {
    /// `None` if the set is damaged.
    pub keys: Option<Arc<KeySet>>,
    pub revoked: BTreeSet<String>,
}

/// Watches the set in each SigningKey's own namespace.
pub fn watch(
    client: &Client,
    scope: &Scope,
    heartbeat: Duration,
    on_change: impl Fn(&ObjectKey, Option<&SourceSet>) + Send + Sync + 'static,
) -> Cache<SourceSet> {
    let selection = Selection::managed(role::JWKS).heartbeat(heartbeat);
    Cache::watch(scope.apis(client), &selection, SourceSet::read, move |config_map, _, new| {
        ObjectKey::from_source_set(config_map).inspect(|signing_key| on_change(signing_key, new));
    })
}

impl SourceSet {
    pub fn read(config_map: ConfigMap) -> Option<Self> {
        let key = ObjectKey::from_source_set(&ObjectKey::of(&config_map.metadata))?;
        let files = KeySetFiles(&config_map);
        let (max_age, lifetime) = (max_age(files.announce()), files.max_token_lifetime());
        // Its bytes are served as they are, so they must be plain JSON.
        let is_plain = serde_json::from_str::<IgnoredAny>(files.jwks()).is_ok()
            && files.jwks().trim_start().starts_with('{');
        let keys = files
            .keys()
            .and_then(|keys| is_plain.then_some(keys).ok_or(KeyError::Missing("plain JWKS")));
        let keys = keys
            .map(|keys| KeySet::new(files.jwks().to_owned(), &keys, max_age, lifetime))
            .inspect_err(|cause| tracing::warn!(%key, %cause, "ignoring a damaged key set"));
        let revoked = parse_marks(&config_map.metadata).revoked;
        Some(Self { keys: keys.ok().map(Arc::new), revoked })
    }
}

impl KeySet {
    fn new(
        json: String,
        keys: &[Parsed],
        max_age: u64,
        max_token_lifetime: Option<api::Duration>,
    ) -> Self {
        let is_used =
            |algorithm: &Algorithm| keys.iter().any(|key| key.algorithm == Some(*algorithm));
        Self {
            jwks: Document::new(json, max_age),
            max_token_lifetime,
            algorithms: Algorithm::ALL.into_iter().filter(is_used).collect(),
            keys: keys.iter().map(id_of).collect(),
            max_age,
            discovery: Mutex::default(),
        }
    }

    pub fn holds(&self, kid: &str) -> bool {
        self.keys.iter().any(|held| held.kid == kid)
    }

    /// The set less each key whose kid or thumbprint `is_revoked`, or `None` if no key is left.
    pub fn without(self: &Arc<Self>, is_revoked: impl Fn(&str) -> bool) -> Option<Arc<Self>> {
        let stays = |key: &KeyId| !is_revoked(&key.kid) && !is_revoked(&key.thumbprint);
        if self.keys.iter().all(stays) {
            return Some(self.clone());
        }
        // Each key keeps its bytes, so the result is the set that the controller would have written.
        let Listed { mut keys } = serde_json::from_slice(self.jwks.body()).ok()?;
        keys.retain(|jwk| {
            let parsed = jwks::parse(jwk.get().as_bytes());
            parsed.is_ok_and(|parsed| parsed.iter().all(|key| stays(&id_of(key))))
        });
        let json = serde_json::to_string(&Listed { keys }).ok()?;
        let keys = jwks::parse(json.as_bytes()).ok()?;
        Some(Arc::new(Self::new(json, &keys, self.max_age, self.max_token_lifetime)))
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
        self.jwks == other.jwks && self.max_token_lifetime == other.max_token_lifetime
    }
}

fn id_of(listed: &Parsed) -> KeyId {
    key_id(listed.kid.as_deref(), &listed.key)
}

/// Well under `announce`, and never zero: SmallRye caches what it is told not to for an hour.
fn max_age(announce: Option<api::Duration>) -> u64 {
    announce.map_or(0, |announce| announce.as_secs() / 10).clamp(1, LONGEST_MAX_AGE)
}
