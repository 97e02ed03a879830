//! One backend, whatever product is behind it: who may use it, what its keys are called, whether it is up, and
//! the check of all that it returns.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use aws_lc_rs::digest::{SHA256, digest};
use itertools::Itertools as _;
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::config::{Role, Settings};
use super::vault::{Transit, TransitKey};
use super::{BackendSigner, Created};
use crate::api::ObjectKey;
use crate::keys::{Algorithm, KeyKind, PublicKey, UnsignedCertificate};
use crate::outputs::KeyReference;
use crate::rotation::{BackendFault, FaultKind, Handle, Home, Key, Material};
use crate::runtime::{Share, Turns};

/// For a whole call, with its wait for a turn. The rules count on a key being created within a bounded time.
const PATIENCE: Duration = Duration::from_secs(45);
const CALLS_AT_ONCE: usize = 16;
const CALLS_FOR_A_NAMESPACE: usize = 8;
const SIGNATURES_AT_ONCE: usize = 256;
/// For a namespace, and for one of its clients.
const MOST_SIGNATURES: [usize; 2] = [128, 64];

const PROBE_WHILE_UP: Duration = Duration::from_secs(15);
const PROBE_WHILE_DOWN: Duration = Duration::from_secs(1);
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);

const LONGEST_ID: usize = 40;
/// The rest of an id is hexadecimal.
const SUFFIX_MARK: char = 'x';
/// It has spaces, so its signature is no token's.
const TEST_MESSAGE: &[u8] = b"a test signature by Keywheel";

pub struct Backend {
    name: String,
    namespaces: BTreeSet<String>,
    key_prefix: String,
    /// A digest of `key_prefix`. Without it, a change of that would make every key seem lost or deleted.
    pub(super) id_suffix: String,
    pub(super) settings_digest: String,
    /// `None` unless this replica leads, and its latest listing worked.
    pub(super) strangers: Mutex<Option<usize>>,
    pub(super) transit: Transit,
    calls: Arc<Turns>,
    pub(super) signatures: Arc<Turns>,
    state: Mutex<State>,
    suspicion: Notify,
}

#[derive(Default)]
struct State {
    /// `None` until the first probe has ended.
    probed: Option<Result<(), BackendFault>>,
    changed_at: Option<Timestamp>,
}

impl Backend {
    pub fn new(name: String, settings: Settings, role: Role) -> anyhow::Result<Self> {
        let key_prefix = settings.vault.key_prefix.clone();
        let settings_digest = settings.digest()?;
        let transit = Transit::new(settings.vault, role);
        Ok(Self {
            transit: transit.with_context(|| format!("--backends: backend {name:?}"))?,
            name,
            namespaces: settings.namespaces,
            id_suffix: id_suffix(&key_prefix),
            key_prefix,
            settings_digest,
            strangers: Mutex::default(),
            calls: Turns::new(CALLS_AT_ONCE, &[CALLS_FOR_A_NAMESPACE]),
            signatures: Turns::new(SIGNATURES_AT_ONCE, &MOST_SIGNATURES),
            state: Mutex::default(),
            suspicion: Notify::new(),
        })
    }

    pub fn is_granted_to(&self, namespace: &str) -> bool {
        self.namespaces.contains(namespace) || self.namespaces.contains("*")
    }

    /// No namespace, name or id has an underscore, so no two SigningKeys can share a key's name. A tenant can edit
    /// the id in its own Secrets, which is why that is checked.
    pub fn key_name(
        &self,
        owner: &ObjectKey,
        Handle { id, .. }: &Handle,
    ) -> Result<String, BackendFault> {
        if !(1..=LONGEST_ID).contains(&id.len()) || !id.bytes().all(|it| it.is_ascii_alphanumeric())
        {
            let cause = "a key's id has been edited: restore the Secret that names it";
            return Err(self.named(BackendFault::new(FaultKind::Refused, cause)));
        }
        if !id.ends_with(&self.id_suffix) {
            let cause = "its keyPrefix has changed since the key was made: change it back, and add a second \
                         backend for the new one";
            return Err(self.named(BackendFault::new(FaultKind::Refused, cause)));
        }
        Ok(format!("{}_{}_{}_{id}", self.key_prefix, owner.namespace, owner.name))
    }

    pub async fn create(
        &self,
        owner: &ObjectKey,
        handle: &Handle,
        kind: KeyKind,
    ) -> Result<Created, BackendFault> {
        let name = self.key_name(owner, handle)?;
        self.call(&owner.namespace, async {
            let (key, public) = self.transit.create(name, kind).await?;
            self.verified(&key, &public, kind.algorithm, TEST_MESSAGE).await?;
            let draft = UnsignedCertificate::new(&public, &owner.to_string(), Timestamp::now())?;
            let signature = self.verified(&key, &public, draft.algorithm, &draft.message).await?;
            let chain = draft.signed(&signature)?;
            Ok(Created {
                material: Material {
                    public,
                    self_signed: Some(chain.clone()),
                    chain,
                    private: None,
                },
                home: Home::Backend { handle: handle.clone(), version: key.version },
            })
        })
        .await
    }

    pub async fn check(
        &self,
        owner: &ObjectKey,
        handle: &Handle,
        version: u32,
        published: &Key,
    ) -> Result<(), BackendFault> {
        let key = TransitKey { name: self.key_name(owner, handle)?, version };
        self.call(&owner.namespace, async {
            let public = self.transit.public_key(&key).await?;
            if public.thumbprint() != published.id.thumbprint {
                return Err(another_key(&key));
            }
            self.verified(&key, &public, published.kind.algorithm, TEST_MESSAGE).await.map(drop)
        })
        .await
    }

    pub async fn delete(&self, owner: &ObjectKey, handle: &Handle) -> Result<(), BackendFault> {
        let name = self.key_name(owner, handle)?;
        self.call(&owner.namespace, self.transit.delete(&name)).await
    }

    pub async fn list(&self) -> Result<Vec<String>, BackendFault> {
        let (mut names, prefix) =
            (self.call("", self.transit.list()).await?, format!("{}_", self.key_prefix));
        names.retain(|name| name.starts_with(&prefix));
        Ok(names)
    }

    pub fn signer(
        self: &Arc<Self>,
        owner: &ObjectKey,
        handle: &Handle,
        version: u32,
        reference: &KeyReference,
    ) -> Result<BackendSigner, BackendFault> {
        let key = TransitKey { name: self.key_name(owner, handle)?, version };
        BackendSigner::new(self.clone(), key, reference)
    }

    pub async fn keep(&self, on_change: impl Fn()) {
        loop {
            let probed = self.probe().await.map_err(|fault| self.named(fault));
            let pause = match probed {
                Ok(()) => {
                    self.transit.until_renewal().unwrap_or(PROBE_WHILE_UP).min(PROBE_WHILE_UP)
                }
                Err(_) => PROBE_WHILE_DOWN,
            };
            if self.record(probed) {
                on_change();
            }
            sleep(SHORTEST_PAUSE).await;
            let _ = timeout(pause.saturating_sub(SHORTEST_PAUSE), self.suspicion.notified()).await;
        }
    }

    pub fn changed_at(&self) -> Option<Timestamp> {
        self.state.lock().changed_at
    }

    pub fn is_up(&self) -> Option<bool> {
        self.state.lock().probed.as_ref().map(Result::is_ok)
    }

    /// While the backend is down, nobody waits for it. Only the probe says so, and not a failed call, or one
    /// tenant's slow key could stop all others.
    pub fn check_is_reachable(&self) -> Result<(), BackendFault> {
        match &self.state.lock().probed {
            Some(Err(fault)) if fault.kind == FaultKind::Unavailable => Err(fault.clone()),
            _ => Ok(()),
        }
    }

    /// For every fault that leaves this module.
    pub fn failed(&self, fault: BackendFault) -> BackendFault {
        if fault.kind == FaultKind::Unavailable {
            self.suspicion.notify_one();
        }
        self.named(fault)
    }

    fn named(&self, fault: BackendFault) -> BackendFault {
        BackendFault { cause: format!("backend {}: {}", self.name, fault.cause), ..fault }
    }

    async fn call<T>(
        &self,
        namespace: &str,
        work: impl Future<Output = Result<T, BackendFault>>,
    ) -> Result<T, BackendFault> {
        self.check_is_reachable()?;
        let in_turn = async {
            let _turn = self.calls.take(Share::of(namespace), 1).await;
            work.await
        };
        let late = |_| Err(BackendFault::new(FaultKind::Unavailable, "it is too slow to answer"));
        timeout(PATIENCE, in_turn).await.unwrap_or_else(late).map_err(|fault| self.failed(fault))
    }

    async fn verified(
        &self,
        key: &TransitKey,
        public: &PublicKey,
        algorithm: Algorithm,
        message: &[u8],
    ) -> Result<Vec<u8>, BackendFault> {
        let signature = self.transit.sign(key, algorithm, &[message]).await?.pop();
        signature.filter(|it| public.verify(algorithm, message, it)).ok_or_else(|| another_key(key))
    }

    /// The name is no key's, and is under any policy that covers the first granted namespace.
    async fn probe(&self) -> Result<(), BackendFault> {
        let namespace = self.namespaces.iter().find(|it| *it != "*").map_or("any", String::as_str);
        self.transit.probe(&format!("{}_{namespace}_probe", self.key_prefix)).await
    }

    /// Returns whether the backend has gone down or come back.
    fn record(&self, probed: Result<(), BackendFault>) -> bool {
        let mut state = self.state.lock();
        let before = state.probed.replace(probed.clone());
        match &probed {
            _ if before.as_ref() == Some(&probed) => {}
            Ok(()) => tracing::info!(backend = self.name, "the backend answers"),
            Err(fault) => tracing::warn!(backend = self.name, "cannot sign with {fault}"),
        }
        let has_changed = before.is_none_or(|before| before.is_ok()) != probed.is_ok();
        if has_changed {
            state.changed_at = Some(Timestamp::now());
        }
        has_changed
    }
}

fn id_suffix(key_prefix: &str) -> String {
    let hash = digest(&SHA256, key_prefix.as_bytes());
    format!("{SUFFIX_MARK}{:02x}", hash.as_ref()[..2].iter().format(""))
}

pub fn another_key(TransitKey { name, version }: &TransitKey) -> BackendFault {
    let cause = format!("version {version} of key {name} is not the key that was published");
    BackendFault::new(FaultKind::KeyLost, cause)
}
