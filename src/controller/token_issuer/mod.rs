//! TokenIssuers: their statuses and generated secrets, and the certificate that they are served with.

mod reconcile;
mod status;

use std::{sync::Arc, time::Duration};

use futures::FutureExt as _;
use kube::Client;

use super::events::Events;
use super::tls::{self, Tls};
use crate::api::signing_key_status::FindingStatus;
use crate::api::{ObjectKey, SigningKey};
use crate::issuers::{self, AllowedUrls, Catalog, Change, MirrorWatches};
use crate::outputs::IssuerFiles;
use crate::runtime::{Queue, Scope, Workers};

#[derive(Clone, Debug, clap::Args)]
#[group(id = "controller-issuers")]
pub struct Options {
    #[command(flatten)]
    shared: issuers::Options,
    /// Keep a CA, and a certificate from it in --tls-secret. Turn this off to bring your own Secret
    #[arg(long, value_name = "BOOL", default_value_t = true, action = clap::ArgAction::Set)]
    own_tls: bool,
    /// A DNS name or IP address for that certificate, beside the hosts of the issuers. Repeatable
    #[arg(long, value_name = "HOST", value_parser = tls::host_name)]
    tls_name: Vec<String>,
}

impl Options {
    pub fn allowed_urls(&self) -> anyhow::Result<AllowedUrls> {
        AllowedUrls::new(&self.shared.urls)
    }
}

pub struct Issuers {
    client: Client,
    catalog: Arc<Catalog>,
    mirrors: Arc<MirrorWatches>,
    tls: Tls,
    queue: Arc<Queue>,
}

impl Issuers {
    /// Starts the caches. A SigningKey is pushed on `keys` whenever its [`IssuerFiles`] may have changed.
    pub fn watch(
        client: Client,
        scope: &Scope,
        options: &Options,
        keys: Arc<Queue>,
    ) -> anyhow::Result<Arc<Self>> {
        let (allowed_urls, queue) = (options.allowed_urls()?, Queue::new());
        let names =
            allowed_urls.hosts().map(str::to_owned).chain(options.tls_name.clone()).collect();
        let catalog = Arc::new(Catalog::watch(&client, scope, allowed_urls, Duration::MAX, {
            let (issuers, keys) = (queue.clone(), keys.clone());
            move |change| match change {
                Change::Issuer(issuer) => issuers.push(issuer.clone()),
                Change::SigningKey(key) => keys.push(key.clone()),
            }
        }));
        let mirrors = Arc::new(MirrorWatches::watch(&client, scope, Duration::MAX, {
            let (catalog, issuers) = (catalog.clone(), queue.clone());
            move |mirror| catalog.issuers_trusting(mirror).for_each(|issuer| issuers.push(issuer))
        }));
        let tls =
            Tls::watch(&client, &options.shared.tls_secret, options.own_tls.then_some(names), {
                let catalog = catalog.clone();
                move || catalog.signing_keys().for_each(|key| keys.push(key))
            });
        Ok(Arc::new(Self { client, catalog, mirrors, tls, queue }))
    }

    pub async fn loaded(&self) {
        self.catalog.loaded().await;
        self.tls.loaded().await;
    }

    /// Enough for [`Self::files_for`], apart from its `ca_crt`.
    pub async fn loaded_without_secrets(&self) {
        self.catalog.loaded_without_secrets().await;
    }

    pub fn knows_ca_crt(&self) -> bool {
        self.tls.loaded().now_or_never().is_some()
    }

    pub fn view_age(&self) -> Option<Duration> {
        self.catalog.age()
    }

    pub fn files_for(&self, key: &ObjectKey) -> Option<IssuerFiles> {
        let issuer = self.catalog.served_for(key)?.reservation.url.to_string();
        Some(IssuerFiles { issuer, ca_crt: self.tls.ca_crt() })
    }

    /// Those in the statuses of the TokenIssuers that name this SigningKey.
    pub fn warnings_for(&self, key: &ObjectKey) -> Vec<FindingStatus> {
        let entries =
            self.catalog.issuers_of(key).into_iter().filter_map(|it| self.catalog.entry(&it));
        entries.flat_map(|entry| entry.status.warnings.clone()).collect()
    }

    /// To be called when a SigningKey's spec or status changes, or it goes.
    pub fn key_changed(&self, key: &ObjectKey) {
        self.catalog.issuers_of(key).into_iter().for_each(|issuer| self.queue.push(issuer));
    }

    /// Does the leader's work until it is dropped.
    pub async fn run(
        self: Arc<Self>,
        workers: &Workers,
        events: Events,
        keys: impl Fn(&ObjectKey) -> Option<Arc<SigningKey>> + Send + Sync + 'static,
    ) {
        self.loaded().await;
        // Passes that were under way when an earlier term ended have left the queue.
        self.catalog.names().for_each(|issuer| self.queue.push(issuer));
        let context = Arc::new(reconcile::Context {
            client: self.client.clone(),
            catalog: self.catalog.clone(),
            mirrors: self.mirrors.clone(),
            events,
            keys: Box::new(keys),
        });
        let reconcile = async {
            // Otherwise each start would report the federated clients as unusable for a moment.
            self.mirrors.loaded_or_late().await;
            workers.run(&self.queue, context).await
        };
        tokio::join!(reconcile, self.tls.keep(workers));
    }
}
