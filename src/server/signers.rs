//! The keys that sign, and how long each may still be trusted to.
//!
//! A replaced key stays published for `mountDelay` + `maxTokenLifetime`. So a token that ends within
//! that long of when its key was last known to be Active cannot outlive the key.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client};
use parking_lot::Mutex;
use tokio::time::timeout;
use zeroize::Zeroizing;

use super::{key_sets::KeySet, unix_now};
use crate::api::ObjectKey;
use crate::api::names::{annotation, duration_of, file, role};
use crate::keys::{KeyError, Signer};
use crate::runtime::{Cache, Scope, Selection};

/// The least time between two live reads of one Secret.
const REREAD_PAUSE: Duration = Duration::from_millis(100);
/// How long a request waits for such a read.
const REREAD_PATIENCE: Duration = Duration::from_secs(2);

pub struct Signers {
    pub cache: Cache<ActiveKey>,
    client: Client,
}

/// One version of a signer Secret.
pub struct ActiveKey {
    pub max_token_lifetime: Duration,
    pub last_key_set: Mutex<Option<Arc<KeySet>>>,
    mount_delay: Duration,
    version: Option<String>,
    jwk: Zeroizing<Vec<u8>>,
    /// Parsed on first use, since many keys have no clients.
    signer: OnceLock<Result<Arc<Signer>, KeyError>>,
    rereads: Mutex<Rereads>,
    /// Held for the length of a live read.
    rereading: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone, Copy, Default)]
struct Rereads {
    confirmed: Option<Instant>,
    ended: Option<Instant>,
    is_failing: bool,
}

impl Signers {
    pub fn watch(client: &Client, scope: &Scope, heartbeat: Duration) -> Self {
        let selection = Selection::managed(role::SIGNER).heartbeat(heartbeat);
        let digest = |mut secret| ActiveKey::read(&mut secret);
        let cache = Cache::watch(scope.apis(client), &selection, digest, |_, _, _| {});
        Self { cache, client: client.clone() }
    }

    pub fn get(&self, signing_key: &ObjectKey) -> Option<Arc<ActiveKey>> {
        self.cache.get(&secret_of(signing_key))
    }

    /// The Active key, and the latest `exp` that it is sure to outlive.
    ///
    /// A quiet watch proves itself only now and then. Where that would shorten a token of `lifetime`,
    /// as it does with a `mountDelay` of seconds, the Secret is read live.
    pub async fn for_token(
        self: &Arc<Self>,
        signing_key: &ObjectKey,
        lifetime: Duration,
    ) -> Option<(Arc<ActiveKey>, u64)> {
        let (key, covered_until) = self.covered(signing_key)?;
        if covered_until >= (unix_now() + lifetime.min(key.max_token_lifetime)).as_secs() {
            return Some((key, covered_until));
        }
        let Rereads { ended, is_failing, .. } = *key.rereads.lock();
        if ended.is_none_or(|ended| ended.elapsed() >= REREAD_PAUSE)
            && let Ok(rereading) = key.rereading.clone().try_lock_owned()
        {
            let reread = self.clone().reread(secret_of(signing_key), key.clone());
            tokio::spawn(async move { (reread.await, rereading) });
        }
        // In an outage no request waits: it gets what lifetime is left.
        if !is_failing && timeout(REREAD_PATIENCE, key.rereading.lock()).await.is_err() {
            key.rereads.lock().is_failing = true;
        }
        self.covered(signing_key)
    }

    fn covered(&self, signing_key: &ObjectKey) -> Option<(Arc<ActiveKey>, u64)> {
        // In this order, the key was Active no earlier than the three together say.
        let (now, watched, key) =
            (unix_now(), self.cache.age_in(&signing_key.namespace)?, self.get(signing_key)?);
        let age = key.rereads.lock().confirmed.map_or(watched, |at| at.elapsed().min(watched));
        let until = now.saturating_sub(age) + key.mount_delay + key.max_token_lifetime;
        Some((key, until.as_secs()))
    }

    async fn reread(self: Arc<Self>, name: ObjectKey, key: Arc<ActiveKey>) {
        let asked = Instant::now();
        let api = Api::<Secret>::namespaced(self.client.clone(), &name.namespace);
        let found = api.get(&name.name).await.ok();
        let found = found.and_then(|mut secret| Some((ActiveKey::read(&mut secret)?, secret)));
        let mut rereads = key.rereads.lock();
        (rereads.ended, rereads.is_failing) = (Some(Instant::now()), found.is_none());
        match found {
            Some((live, _)) if live == *key => rereads.confirmed = Some(asked),
            Some((live, secret)) => {
                live.rereads.lock().confirmed = Some(asked);
                self.cache.record(&secret.metadata, Arc::new(live));
            }
            None => {}
        }
    }
}

impl ActiveKey {
    fn read(secret: &mut Secret) -> Option<Self> {
        let duration = |name| duration_of(&secret.metadata, name).map(Duration::from);
        Some(Self {
            max_token_lifetime: duration(annotation::MAX_TOKEN_LIFETIME)?,
            mount_delay: duration(annotation::MOUNT_DELAY)?,
            version: secret.metadata.resource_version.clone(),
            jwk: secret.data.as_mut()?.remove(file::KEY_JWK)?.0.into(),
            signer: OnceLock::new(),
            last_key_set: Mutex::default(),
            rereads: Mutex::default(),
            rereading: Arc::default(),
        })
    }

    pub fn signer(&self) -> Result<Arc<Signer>, KeyError> {
        self.signer.get_or_init(|| Signer::from_jwk(&self.jwk).map(Arc::new)).clone()
    }
}

impl PartialEq for ActiveKey {
    fn eq(&self, other: &Self) -> bool {
        self.version == other.version
    }
}

fn secret_of(signing_key: &ObjectKey) -> ObjectKey {
    ObjectKey::new(&signing_key.namespace, signing_key.signer_name())
}
