//! The keys that sign, and how long each may still be trusted to.
//!
//! A replaced key stays published for `mountDelay` + `maxTokenLifetime`. So a token that ends within
//! that long of when its key was last known to be Active cannot outlive the key.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::{key_sets::KeySet, unix_now};
use crate::api::names::{file, file_of, role};
use crate::api::{self, ObjectKey};
use crate::backends::{Backends, Signer};
use crate::outputs::{LifetimeLimits, SignerFiles, SignerSource, parse_marks};
use crate::rotation::{BackendFault, Fingerprint};
use crate::runtime::{Cache, Scope, Selection, Share, Turns};

/// The least time between two live reads of one Secret.
const REREAD_PAUSE: Duration = Duration::from_millis(100);
/// How long a request waits for such a read.
const REREAD_PATIENCE: Duration = Duration::from_secs(2);
const REREADS_AT_ONCE: usize = 16;
const REREADS_FOR_A_NAMESPACE: usize = 4;

pub struct Signers {
    pub cache: Cache<SignerSecret>,
    reread_turns: Arc<Turns>,
    client: Client,
}

/// One version of a signer Secret.
pub struct SignerSecret {
    pub kid: Option<String>,
    pub revoked: BTreeSet<String>,
    /// `None` if the Secret is damaged.
    key: Option<Arc<ActiveKey>>,
    /// Compared in place of the resource version, which a restored etcd gives out a second time.
    fingerprint: Fingerprint,
}

pub struct ActiveKey {
    max_token_lifetime: api::Duration,
    mount_delay: Duration,
    source: SignerSource,
    /// Parsed on first use, since many keys have no clients.
    signer: OnceLock<Result<Arc<Signer>, BackendFault>>,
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
    pub fn watch(
        client: &Client,
        scope: &Scope,
        heartbeat: Duration,
        on_change: impl Fn(&ObjectKey, Option<&SignerSecret>) + Send + Sync + 'static,
    ) -> Self {
        let selection = Selection::managed(role::SIGNER).heartbeat(heartbeat);
        let digest = |secret| Some(SignerSecret::read(&secret));
        let cache = Cache::watch(scope.apis(client), &selection, digest, move |secret, _, new| {
            ObjectKey::from_signer_name(&secret.namespace, &secret.name)
                .inspect(|signing_key| on_change(signing_key, new));
        });
        let reread_turns = Turns::new(REREADS_AT_ONCE, &[REREADS_FOR_A_NAMESPACE]);
        Self { cache, reread_turns, client: client.clone() }
    }

    /// The Active key in a signer Secret, and the latest `exp` that it is sure to outlive.
    ///
    /// A watch is shown to be current only now and then. Where that would shorten the `wanted`
    /// lifetime, as it does with a `mountDelay` of seconds, the Secret is read from the API server.
    pub async fn for_token(
        self: &Arc<Self>,
        secret: &ObjectKey,
        set: &KeySet,
        wanted: api::Duration,
    ) -> Option<(Arc<ActiveKey>, u64)> {
        let (key, covered_until) = self.covered(secret)?;
        if covered_until >= (unix_now() + key.lifetime(set, wanted)).as_secs() {
            return Some((key, covered_until));
        }
        // Boxed, as are all the rare paths of a token request: the others then copy and allocate less.
        Box::pin(self.confirm(secret, key)).await;
        self.covered(secret)
    }

    async fn confirm(self: &Arc<Self>, secret: &ObjectKey, key: Arc<ActiveKey>) {
        let Rereads { ended, is_failing, .. } = *key.rereads.lock();
        if ended.is_none_or(|ended| ended.elapsed() >= REREAD_PAUSE)
            && let Ok(rereading) = key.rereading.clone().try_lock_owned()
        {
            let reread = self.clone().reread(secret.clone(), key.clone());
            tokio::spawn(async move { (reread.await, rereading) });
        }
        // In an outage no request waits: it gets what lifetime is left.
        if !is_failing && timeout(REREAD_PATIENCE, key.rereading.lock()).await.is_err() {
            key.rereads.lock().is_failing = true;
        }
    }

    fn covered(&self, secret: &ObjectKey) -> Option<(Arc<ActiveKey>, u64)> {
        // In this order, the key was Active no earlier than the three together say.
        let (now, watched, key) = (
            unix_now(),
            self.cache.age_in(&secret.namespace)?,
            self.cache.get(secret)?.key.clone()?,
        );
        let age = key.rereads.lock().confirmed.map_or(watched, |at| at.elapsed().min(watched));
        let until =
            now.saturating_sub(age) + key.mount_delay + Duration::from(key.max_token_lifetime);
        Some((key, until.as_secs()))
    }

    async fn reread(self: Arc<Self>, name: ObjectKey, key: Arc<ActiveKey>) {
        let _turn = self.reread_turns.take(Share::of(&name.namespace), 1).await;
        let asked = Instant::now();
        let api = Api::<Secret>::namespaced(self.client.clone(), &name.namespace);
        let found = api.get(&name.name).await.ok();
        if let Some(secret) = &found {
            let live = Arc::new(SignerSecret::read(secret));
            let cached = self.cache.get(&name).filter(|cached| *cached == live);
            if let Some(confirmed) = &cached.as_ref().unwrap_or(&live).key {
                confirmed.rereads.lock().confirmed = Some(asked);
            }
            if cached.is_none() {
                self.cache.record_and_report(&secret.metadata, live);
            }
        }
        let mut rereads = key.rereads.lock();
        (rereads.ended, rereads.is_failing) = (Some(Instant::now()), found.is_none());
    }
}

impl SignerSecret {
    pub fn read(secret: &Secret) -> Self {
        let kid = file_of(secret, file::KID).and_then(|kid| str::from_utf8(kid).ok());
        Self {
            kid: kid.map(str::to_owned),
            revoked: parse_marks(&secret.metadata).revoked,
            key: ActiveKey::read(secret).map(Arc::new),
            fingerprint: SignerFiles(secret).fingerprint(),
        }
    }
}

impl PartialEq for SignerSecret {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl ActiveKey {
    fn read(secret: &Secret) -> Option<Self> {
        let files = SignerFiles(secret);
        Some(Self {
            max_token_lifetime: files.max_token_lifetime()?,
            mount_delay: files.mount_delay()?.into(),
            source: files.source()?,
            signer: OnceLock::new(),
            rereads: Mutex::default(),
            rereading: Arc::default(),
        })
    }

    /// How long a token may live, if `wanted` is asked for.
    pub fn lifetime(&self, set: &KeySet, wanted: api::Duration) -> Duration {
        let (spec, signer) = (set.max_token_lifetime, Some(self.max_token_lifetime));
        LifetimeLimits { spec, signer }.cap(wanted).into()
    }

    pub fn signer(
        &self,
        backends: &Backends,
        owner: &ObjectKey,
    ) -> Result<Arc<Signer>, BackendFault> {
        self.signer.get_or_init(|| backends.signer(owner, &self.source).map(Arc::new)).clone()
    }
}
