//! Keeps Keywheel's own CA in the Secret `NAME-ca`, and the server's certificate in `NAME`.
//!
//! Each pass reads both live and writes by compare-and-swap, so two controllers agree.

use std::{collections::BTreeSet, time::Duration};

use anyhow::{Context as _, anyhow, ensure};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::{Api, ResourceExt, api::PostParams};

use super::certificate::{Certificate, Identity};
use super::plan::{self, Serving, Step};
use super::{bundle, secret};
use crate::api::ObjectKey;
use crate::api::names::{annotation, annotation_of, file, is_managed, managed_secret, role};
use crate::runtime::{Reconciler, Requeue, explain};

/// Timers stand still while a machine is suspended, and certificates do not.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

pub struct Keeper {
    api: Api<Secret>,
    pub authority_name: String,
    serving_name: String,
    names: BTreeSet<String>,
}

impl Reconciler for Keeper {
    const NAME: &'static str = "tls";
    const WORKERS: usize = 1;
    type State = ();

    async fn reconcile(&self, _: &ObjectKey, (): &mut ()) -> Requeue {
        let now = Timestamp::now();
        match self.step(now).await {
            Ok(until) => {
                let wait = now.duration_until(until).try_into().unwrap_or(Duration::ZERO);
                Requeue::After(wait.min(LONGEST_SLEEP))
            }
            Err(error) => {
                tracing::warn!(
                    cause = format!("{error:#}"),
                    "cannot keep the serving certificate: check --namespace and --tls-secret, or bring \
                     your own with the chart's tls.secretName (--own-tls=false)"
                );
                Requeue::Backoff
            }
        }
    }
}

impl Keeper {
    pub fn new(api: Api<Secret>, secret: &str, names: BTreeSet<String>) -> Self {
        Self { api, authority_name: format!("{secret}-ca"), serving_name: secret.to_owned(), names }
    }

    /// Takes one step, and says when the next is due.
    async fn step(&self, now: Timestamp) -> anyhow::Result<Timestamp> {
        let mut stored = self.read(&self.serving_name, role::SERVING_CERTIFICATE).await?;
        let authority = self.authority(now).await?;
        match plan::next_step(&authority.certificate, serving(&stored), &self.names, now) {
            Step::Wait { until } => Ok(until.min(plan::authority_due(&authority.certificate))),
            Step::Write { reissue, trusted, ca_changed_at } => {
                if reissue {
                    let issued = authority.issue(&self.names, now, plan::CERTIFICATE_LIFE)?;
                    stored = with_identity(stored, &issued);
                }
                let (authorities, changed_at) = (trusted.len(), format!("{ca_changed_at:.0}"));
                stored.annotations_mut().insert(annotation::CA_CHANGED_AT.to_owned(), changed_at);
                self.write(&secret::with_files(stored, [(file::CA_CRT, bundle(trusted))])).await?;
                let secret = &self.serving_name;
                tracing::info!(secret, reissue, authorities, "updated the serving certificate");
                Ok(now)
            }
        }
    }

    /// The CA, which is replaced if it is absent, unreadable or near its end.
    async fn authority(&self, now: Timestamp) -> anyhow::Result<Identity> {
        let stored = self.read(&self.authority_name, role::CA).await?;
        let is_current = |found: &Identity| now < plan::authority_due(&found.certificate);
        if let Some(authority) = identity(&stored).filter(is_current) {
            return Ok(authority);
        }
        let authority = Identity::new_authority(now, plan::AUTHORITY_LIFE)?;
        self.write(&with_identity(stored, &authority)).await?;
        tracing::info!(secret = self.authority_name, "made a new CA");
        Ok(authority)
    }

    /// The Secret, or a blank one in its place.
    async fn read(&self, name: &str, role: &str) -> anyhow::Result<Secret> {
        let found = self.api.get_opt(name).await.map_err(|error| anyhow!(explain(&error)));
        let found = found.with_context(|| format!("cannot read Secret {name}"))?;
        let found = found.unwrap_or_else(|| managed_secret(name.to_owned(), role));
        ensure!(
            is_managed(&found.metadata),
            "Secret {name} is not Keywheel's, and is left alone: set the chart's tls.secretName \
             (--own-tls=false) to serve with your own certificate, or name another Secret in --tls-secret"
        );
        Ok(found)
    }

    async fn write(&self, secret: &Secret) -> anyhow::Result<()> {
        let (name, params) = (secret.name_any(), PostParams::default());
        let written = match secret.resource_version() {
            Some(_) => self.api.replace(&name, &params, secret).await,
            None => self.api.create(&params, secret).await,
        };
        written
            .map(drop)
            .map_err(|error| anyhow!("cannot write Secret {name}: {}", explain(&error)))
    }
}

fn serving(stored: &Secret) -> Serving {
    let changed_at = annotation_of(&stored.metadata, annotation::CA_CHANGED_AT);
    Serving {
        certificate: identity(stored).map(|identity| identity.certificate),
        trusted: Certificate::read_all(secret::file(stored, file::CA_CRT)),
        ca_changed_at: changed_at.and_then(|text| text.parse().ok()),
    }
}

fn identity(stored: &Secret) -> Option<Identity> {
    Identity::read(secret::file(stored, file::TLS_CRT), secret::file(stored, file::TLS_KEY))
}

fn with_identity(stored: Secret, Identity { certificate, key }: &Identity) -> Secret {
    let files =
        [(file::TLS_CRT, certificate.pem.clone()), (file::TLS_KEY, key.to_pem().to_string())];
    secret::with_files(stored, files)
}
