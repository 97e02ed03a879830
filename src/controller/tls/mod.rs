//! The server's certificate: Keywheel's own, kept renewed, or a user's, which is only read.

mod certificate;
mod keeper;
mod plan;

use std::{collections::BTreeSet, sync::Arc};

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client};
use parking_lot::Mutex;

use super::secret;
use crate::api::{ObjectKey, names::file};
use crate::runtime::{Cache, Queue, Selection, Workers};
use certificate::Certificate;
pub use certificate::host_name;
use keeper::Keeper;

pub struct Tls {
    watches: Vec<Cache<TlsSecret>>,
    /// Kept when its Secret is deleted, so that replacing the Secret does not rewrite every key set twice.
    ca_crt: Arc<Mutex<Option<String>>>,
    keeper: Option<Arc<Keeper>>,
    queue: Arc<Queue>,
}

#[derive(PartialEq)]
struct TlsSecret {
    version: Option<String>,
    ca_crt: Option<String>,
}

impl Tls {
    /// With `own_names`, the certificate is Keywheel's own, and is for those names.
    pub fn watch(
        client: &Client,
        secret: &str,
        own_names: Option<BTreeSet<String>>,
        on_new_ca_crt: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let api = Api::<Secret>::default_namespaced(client.clone());
        let keeper = own_names.map(|names| Arc::new(Keeper::new(api.clone(), secret, names)));
        let (ca_crt, queue) = (Arc::<Mutex<Option<String>>>::default(), Queue::new());

        let (known, wake) = (ca_crt.clone(), waker(&queue));
        let serving =
            Cache::watch(vec![api.clone()], &Selection::name(secret), digest, move |_, _, new| {
                wake();
                let Some(TlsSecret { ca_crt, .. }) = new else { return };
                if std::mem::replace(&mut *known.lock(), ca_crt.clone()) != *ca_crt {
                    on_new_ca_crt();
                }
            });
        let authority = keeper.as_ref().map(|keeper| {
            let (selection, wake) = (Selection::name(&keeper.authority_name), waker(&queue));
            Cache::watch(vec![api], &selection, digest, move |_, _, _| wake())
        });
        Self { watches: [serving].into_iter().chain(authority).collect(), ca_crt, keeper, queue }
    }

    pub async fn loaded(&self) {
        for watch in &self.watches {
            watch.loaded().await;
        }
    }

    /// What a client needs to trust the server, unless that is a public CA.
    pub fn ca_crt(&self) -> Option<String> {
        self.ca_crt.lock().clone()
    }

    /// Keeps Keywheel's own certificate until it is dropped.
    pub async fn keep(&self, workers: &Workers) {
        let Some(keeper) = &self.keeper else { return };
        waker(&self.queue)();
        workers.run(&self.queue, keeper.clone()).await;
    }
}

/// One pass looks after both Secrets, so they share one place in the queue.
fn waker(queue: &Arc<Queue>) -> impl Fn() + use<> {
    let queue = queue.clone();
    move || queue.push(ObjectKey::new("", "tls"))
}

/// Only certificates are taken, so a key that was pasted into `ca.crt` reaches no ConfigMap.
fn digest(found: Secret) -> Option<TlsSecret> {
    let ca_crt = bundle(Certificate::read_all(secret::file(&found, file::CA_CRT)));
    let ca_crt = (!ca_crt.is_empty()).then_some(ca_crt);
    Some(TlsSecret { version: found.metadata.resource_version, ca_crt })
}

fn bundle(certificates: Vec<Certificate>) -> String {
    certificates.into_iter().map(|certificate| certificate.pem).collect()
}
