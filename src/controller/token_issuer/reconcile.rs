//! One pass over one TokenIssuer.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::{Patch, PatchParams, PostParams};
use kube::{Api, Client};
use serde_json::json;

use super::status::{self, Evidence, Fault, ShortSecret};
use crate::api::conditions::{Finding, Health, Reason};
use crate::api::names::{file, is_managed, managed_secret, role};
use crate::api::{ObjectKey, SigningKey, TokenIssuerStatus, UncheckedIssuer};
use crate::controller::{events::Events, secret};
use crate::issuers::{self, Catalog, Credential, Entry, Issuer, MirrorWatches, UnusableMirror};
use crate::keys::encoding::base64url;
use crate::runtime::{
    Guarded, Reconciler, Requeue, already_exists, explain, is_conflict, is_not_found,
};

type Keys = Box<dyn Fn(&ObjectKey) -> Option<Arc<SigningKey>> + Send + Sync>;

pub struct Context {
    pub client: Client,
    pub catalog: Arc<Catalog>,
    pub mirrors: Arc<MirrorWatches>,
    pub events: Events,
    pub keys: Keys,
}

impl Reconciler for Context {
    const NAME: &'static str = "token_issuer";
    const WORKERS: usize = 4;
    type State = ();

    async fn reconcile(&self, name: &ObjectKey, (): &mut ()) -> Requeue {
        let Some(entry) = self.catalog.entry(name) else { return Requeue::Never };
        let evidence = self.observe(&entry).await;
        let (health, warning) = (status::health(&evidence), status::warning(name, &evidence));
        let status = status::status(&entry, &evidence, &health, warning.as_ref(), Timestamp::now());
        match self.report(name, &entry, &status, &health, warning).await {
            // Someone else changed the TokenIssuer first, and the watch will queue it again.
            Err(error) if is_conflict(&error) || is_not_found(&error) => Requeue::Never,
            Err(error) => {
                let (ObjectKey { namespace, name }, cause) = (name, explain(&error));
                tracing::warn!(namespace, name, cause, "cannot write a TokenIssuer's status");
                Requeue::Backoff
            }
            Ok(()) if evidence.may_pass() => Requeue::Backoff,
            Ok(()) => Requeue::Never,
        }
    }
}

impl Context {
    /// Also generates absent secrets, so that they are there by the time that the issuer is Ready.
    async fn observe<'a>(&self, entry: &'a Entry) -> Evidence<'a> {
        let issuer = match &entry.issuer {
            Ok(issuer) => issuer,
            Err(cause) => return Evidence::Unserved(cause.clone()),
        };
        if let Some(conflict) = self.catalog.conflict(issuer) {
            return Evidence::Unserved(status::lost(issuer, &conflict));
        }
        let (mut faults, mut short_secrets) = (Vec::new(), Vec::new());
        for client in issuer.clients.values() {
            match self.provide_for(entry, issuer, client).await {
                Ok(short) => short_secrets.extend(short),
                Err(fault) => faults.push(fault),
            }
        }
        let name = issuer.reservation.signing_key();
        let key = (self.keys)(name);
        let has_served = if entry.status.has_served == Some(true)
            || key.as_deref().is_some_and(status::has_active_key)
        {
            Some(true)
        } else {
            self.has_key_set(name).await
        };
        Evidence::Served { issuer, key, has_served, faults, short_secrets }
    }

    /// The server serves the set of a SigningKey that is stalled or deleted, like any other.
    async fn has_key_set(&self, key: &ObjectKey) -> Option<bool> {
        let api = Api::<ConfigMap>::namespaced(self.client.clone(), &key.namespace);
        let found = api.get_metadata_opt(&key.key_set_name()).await.inspect_err(|error| {
            tracing::warn!(%key, cause = explain(error), "cannot read a TokenIssuer's key set");
        });
        Some(found.ok()?.is_some_and(|set| is_managed(&set.metadata)))
    }

    async fn provide_for<'a>(
        &self,
        entry: &Entry,
        issuer: &Issuer,
        client: &'a issuers::Client,
    ) -> Result<Option<ShortSecret<'a>>, Fault> {
        let fault = |cause, is_transient| Fault { client: client.id.clone(), cause, is_transient };
        let secret = match &client.credential {
            Credential::Secret(secret) => secret,
            Credential::Federated(federation) => {
                let mirror = &federation.mirror;
                let keys = self.mirrors.trusted(mirror, &issuer.reservation.url, Duration::MAX);
                return keys.map(|_| None).map_err(|cause| {
                    // A first list that lacks the KeyMirror brings no change to wait for.
                    let is_transient = cause == UnusableMirror::Unread;
                    fault(format!("KeyMirror {} {cause}", mirror.name), is_transient)
                });
            }
            Credential::Unusable(cause) => return Err(fault(cause.clone(), false)),
            _ => return Ok(None),
        };
        let (name, key) = (&secret.name, file::CLIENT_SECRET);
        match self.catalog.secrets.get(secret, Duration::MAX).await {
            Ok(Some(found)) if found.is_empty() => Err(fault(
                format!(
                    "Secret {name} has no text under the key {key}: add it, or delete the Secret to have one generated"
                ),
                false,
            )),
            Ok(Some(found)) => Ok(found.short_entry.map(|entry| ShortSecret {
                client: &client.id,
                secret: name,
                entry,
            })),
            Ok(None) => {
                let failed = |cause| fault(format!("cannot create Secret {name}: {cause}"), true);
                self.generate(entry, secret).await.map(|()| None).map_err(failed)
            }
            Err(unread) => Err(fault(format!("Secret {name} {unread}"), true)),
        }
    }

    /// Creates the Secret and never updates it, so that one which the cache has yet to see is not replaced.
    async fn generate(&self, entry: &Entry, name: &ObjectKey) -> Result<(), String> {
        let mut random = [0; 32];
        aws_lc_rs::rand::fill(&mut random).map_err(|_| "there is no source of randomness")?;
        let files = [(file::CLIENT_SECRET, base64url(random))];
        let secret =
            secret::with_files(managed_secret(name.name.clone(), role::CLIENT_SECRET), files);
        let api = Api::<Secret>::namespaced(self.client.clone(), &name.namespace);
        match api.create(&PostParams::default(), &secret).await {
            Ok(_) => {
                let message = format!("generated a client secret in Secret {}", name.name);
                self.events
                    .normal(&entry.reference, &Finding::new(Reason::SecretGenerated, message));
                Ok(())
            }
            Err(error) if already_exists(&error) => Ok(()),
            Err(error) => Err(explain(&error)),
        }
    }

    async fn report(
        &self,
        name: &ObjectKey,
        entry: &Entry,
        status: &TokenIssuerStatus,
        health: &Health,
        warning: Option<Finding>,
    ) -> kube::Result<()> {
        if *status == entry.status {
            return Ok(());
        }
        let mut patch = json!({"metadata": {"resourceVersion": entry.version}, "status": status});
        // A merge patch removes only what it sets to null, which indexing does for an absent field.
        for (field, _) in json!(entry.status).as_object().into_iter().flatten() {
            patch["status"][field] = patch["status"][field].take();
        }
        let api = Api::<Guarded<UncheckedIssuer>>::namespaced(self.client.clone(), &name.namespace);
        api.patch_status(&name.name, &PatchParams::default(), &Patch::Merge(patch)).await?;

        let is_new = |finding: &Finding| {
            entry.status.conditions.iter().all(|old| old.message != finding.message)
        };
        match (health, health.trouble()) {
            (Health::Ready(ready), _) if is_new(ready) => {
                self.events.normal(&entry.reference, ready)
            }
            (_, Some(cause)) if is_new(cause) => self.events.warning(&entry.reference, cause),
            _ => {}
        }
        if let Some(warning) = warning.filter(|_| status.warnings != entry.status.warnings) {
            self.events.warning(&entry.reference, &warning);
        }
        Ok(())
    }
}
