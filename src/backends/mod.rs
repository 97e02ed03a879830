//! Where private keys are made and used: in this process, for keys that are kept in Secrets, or in a backend
//! that the administrator has granted. [`Backends`] makes keys of both kinds, and a [`Signer`] signs with either.

mod config;
mod metrics;
mod outside;
mod secrets;
mod signer;
mod vault;

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::join_all;
use jiff::Timestamp;

use crate::api::ObjectKey;
use crate::keys::{Chain, KeyError, KeyKind};
use crate::outputs::SignerSource;
use crate::rotation::{
    BackendFault, BackendView, FaultKind, Handle, Home, Key, Material, Priority,
};
pub use config::{Options, Role};
use outside::Backend;
use secrets::KeyGenerator;
pub use signer::{BackendSigner, Signer};

pub struct Backends {
    pub generator: KeyGenerator,
    named: BTreeMap<String, Arc<Backend>>,
}

/// Where to make a key.
#[derive(Clone, Copy)]
pub enum Site<'a> {
    Secret(Priority),
    /// The key is made in this process, and its private half is destroyed at once.
    Placeholder(Priority),
    /// Doing so again gives the same key.
    Backend(&'a Handle),
}

/// A key that has been seen to sign. Its certificate is self-signed.
pub struct Created {
    pub material: Material,
    pub home: Home,
}

impl Backends {
    /// Asks nothing of any backend.
    pub fn load(options: &Options, role: Role) -> anyhow::Result<Arc<Self>> {
        let backend = |(name, settings): (String, _)| {
            Ok((name.clone(), Arc::new(Backend::new(name, settings, role)?)))
        };
        let named = options.read()?.into_iter().map(backend).collect::<anyhow::Result<_>>()?;
        Ok(Arc::new(Self { generator: KeyGenerator::new(), named }))
    }

    /// Keeps each login fresh, and finds out when a backend goes down or comes back. It never returns.
    pub async fn keep(&self, on_change: impl Fn()) {
        join_all(self.named.values().map(|backend| backend.keep(&on_change))).await;
        std::future::pending().await
    }

    /// What `rotation::decide` is told, for a SigningKey that names this backend.
    pub fn view(&self, owner: &ObjectKey, backend: Option<&str>) -> BackendView {
        let granted = backend.map(|backend| self.granted(owner, backend)).transpose();
        BackendView {
            id_suffix: granted.iter().flatten().map(|it| it.id_suffix.as_str()).collect(),
            fault: granted.err(),
            changed_at: self.named.values().filter_map(|backend| backend.changed_at()).max(),
        }
    }

    pub async fn create(
        &self,
        owner: &ObjectKey,
        kind: KeyKind,
        site: Site<'_>,
    ) -> Result<Created, BackendFault> {
        let (priority, home) = match site {
            Site::Secret(priority) => (priority, Home::Secret),
            Site::Placeholder(priority) => (priority, Home::Placeholder),
            Site::Backend(handle) => {
                return self.granted(owner, &handle.backend)?.create(owner, handle, kind).await;
            }
        };
        let private = self.generator.generate(&owner.namespace, kind, priority).await?;
        let chain = Chain::self_signed(&private, &owner.to_string(), Timestamp::now())?;
        let (public, private) = (private.public().clone(), home.is_secret().then_some(private));
        let self_signed = private.is_none().then(|| chain.clone());
        Ok(Created { material: Material { public, chain, private, self_signed }, home })
    }

    /// For the key in the signer Secret of `owner`.
    pub fn signer(&self, owner: &ObjectKey, source: &SignerSource) -> Result<Signer, BackendFault> {
        let reference = match source {
            SignerSource::Jwk(jwk) => {
                let damaged =
                    |error| BackendFault::new(FaultKind::KeyLost, format!("key.jwk: {error}"));
                return jwk.signer().map(Signer::Here).map_err(damaged);
            }
            SignerSource::Reference(reference) => reference,
        };
        let Home::Backend { handle, version } = &reference.home else {
            let cause = "its key is a placeholder until its backend has made a real one";
            return Err(BackendFault::new(FaultKind::Unavailable, cause));
        };
        let backend = self.granted(owner, &handle.backend)?;
        backend.signer(owner, handle, *version, reference).map(Signer::InBackend)
    }

    /// Verifies a test signature. A key in a Secret is checked whenever it is read.
    pub async fn check(&self, owner: &ObjectKey, key: &Key) -> Result<(), BackendFault> {
        let Home::Backend { handle, version } = &key.home else { return Ok(()) };
        self.granted(owner, &handle.backend)?.check(owner, handle, *version, key).await
    }

    /// Succeeds once the key has been seen to be gone.
    pub async fn delete(&self, owner: &ObjectKey, handle: &Handle) -> Result<(), BackendFault> {
        self.granted(owner, &handle.backend)?.delete(owner, handle).await
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.named.keys().map(String::as_str)
    }

    /// The names of the keys in this backend that start with its `keyPrefix`, whoever made them.
    pub async fn list(&self, backend: &str) -> Result<Vec<String>, BackendFault> {
        self.named.get(backend).ok_or_else(|| not_granted(backend, "any namespace"))?.list().await
    }

    /// What the key is called in its backend, if there is such a backend.
    pub fn key_name(&self, owner: &ObjectKey, handle: &Handle) -> Option<String> {
        self.named.get(&handle.backend)?.key_name(owner, handle).ok()
    }

    fn granted(&self, owner: &ObjectKey, backend: &str) -> Result<&Arc<Backend>, BackendFault> {
        let found = self.named.get(backend).filter(|it| it.is_granted_to(&owner.namespace));
        found.ok_or_else(|| not_granted(backend, &format!("namespace {}", owner.namespace)))
    }
}

/// The same whether or not the backend exists, so that a tenant learns nothing of others' backends.
fn not_granted(backend: &str, to: &str) -> BackendFault {
    let name = &backend[..backend.floor_char_boundary(config::LONGEST_NAME)];
    let cause = format!(
        "no backend {name:?} is granted to {to}: correct the name, or ask the administrator to grant it in \
         the chart's backends (--backends)"
    );
    BackendFault::new(FaultKind::NotGranted, cause)
}

impl From<KeyError> for BackendFault {
    fn from(error: KeyError) -> Self {
        Self::new(FaultKind::Refused, error.to_string())
    }
}
