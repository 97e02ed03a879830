//! Watching KeyMirrors and their source sets, and whether a federated client can rely on one.
//!
//! These watches may never load: an upgrade that manages CRDs or RBAC by hand can lack those for KeyMirrors.
//! So they are no part of the [`Catalog`](super::Catalog), and nothing waits for them without a limit.

use std::{sync::Arc, time::Duration};

use kube::Client;
use tokio::time::timeout;

use super::IssuerUrl;
use super::mirror::{Mirror, MirroredSet};
use crate::api::names::role;
use crate::api::{ObjectKey, crds};
use crate::runtime::{Cache, Scope, Selection};

const FIRST_LIST: Duration = Duration::from_secs(10);

pub struct MirrorWatches {
    mirrors: Cache<Mirror>,
    /// By the ConfigMap's name.
    sets: Cache<MirroredSet>,
}

/// Why a KeyMirror authenticates nobody. Each message follows "KeyMirror NAME".
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum UnusableMirror {
    #[error(
        "cannot be read from the API server: check that Keywheel may list and watch keymirrors, and if \
         their CRD is missing, {}",
        crds::HOW_TO_INSTALL
    )]
    Unread,
    #[error("does not exist: create it, or correct auth.federated.mirror")]
    Missing,
    #[error("has no spec.issuer: set it to the iss of the client's tokens")]
    NoIssuer,
    #[error(
        "mirrors this very issuer, whose tokens could then be exchanged for new ones for ever: name \
         another in auth.federated.mirror"
    )]
    OwnIssuer,
    #[error("has no keys: its own status says why")]
    NoKeys,
    #[error("has no keys yet from its present spec.issuer: its own status says why")]
    OtherIssuersKeys,
}

impl MirrorWatches {
    /// `on_change` is given a KeyMirror's name, and must not block.
    pub fn watch(
        client: &Client,
        scope: &Scope,
        heartbeat: Duration,
        on_change: impl Fn(&ObjectKey) + Clone + Send + Sync + 'static,
    ) -> Self {
        let selection = Selection::default().heartbeat(heartbeat);
        let mirrors = Cache::watch(scope.apis(client), &selection, Mirror::read, {
            let on_change = on_change.clone();
            move |mirror, _, _| on_change(mirror)
        });
        let selection = Selection::managed(role::MIRROR).heartbeat(heartbeat);
        let sets =
            Cache::watch(scope.apis(client), &selection, MirroredSet::read, move |set, _, _| {
                ObjectKey::from_source_set(set).inspect(&on_change);
            });
        Self { mirrors, sets }
    }

    /// Waits for the first lists, but not for ever. The watches go on trying.
    pub async fn loaded_or_late(&self) {
        let loaded = async { tokio::join!(self.mirrors.loaded(), self.sets.loaded()) };
        if timeout(FIRST_LIST, loaded).await.is_err() {
            tracing::warn!(
                "cannot list KeyMirrors; going on without federated clients and confirmed.json until \
                 they can be listed"
            );
        }
    }

    /// Whether what is known of a namespace was current at most `max_age` ago.
    pub fn is_current_in(&self, namespace: &str, max_age: Duration) -> bool {
        let ages = [self.mirrors.age_in(namespace), self.sets.age_in(namespace)];
        ages.into_iter().all(|age| age.is_some_and(|age| age <= max_age))
    }

    pub fn mirror(&self, name: &ObjectKey) -> Option<Arc<Mirror>> {
        self.mirrors.get(name)
    }

    /// A set outlives its KeyMirror.
    pub fn set_of(&self, mirror: &ObjectKey) -> Option<Arc<MirroredSet>> {
        self.sets.get(&ObjectKey::new(&mirror.namespace, mirror.key_set_name()))
    }

    /// The keys that clients of the issuer at `url` may prove themselves with, as they were at most `max_age`
    /// ago. The set has an `issuer`, which is the spec's.
    pub fn trusted(
        &self,
        name: &ObjectKey,
        url: &IssuerUrl,
        max_age: Duration,
    ) -> Result<Arc<MirroredSet>, UnusableMirror> {
        if !self.is_current_in(&name.namespace, max_age) {
            return Err(UnusableMirror::Unread);
        }
        let mirror = self.mirror(name).ok_or(UnusableMirror::Missing)?;
        if mirror.issuer.as_ref().ok_or(UnusableMirror::NoIssuer)? == url.as_str() {
            return Err(UnusableMirror::OwnIssuer);
        }
        let set = self.set_of(name).ok_or(UnusableMirror::NoKeys)?;
        // After a change of spec.issuer, the last good set is still the former issuer's.
        let is_its_own = set.published.issuer == mirror.issuer;
        let set = is_its_own.then_some(set).ok_or(UnusableMirror::OtherIssuersKeys)?;
        set.as_of(&mirror.status).ok_or(UnusableMirror::NoKeys)
    }
}
