//! The SigningKey or KeyMirror that a command is about.

use anyhow::{anyhow, bail};
use itertools::EitherOrBoth;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{ListParams, Patch, PatchParams};
use kube::{Api, Client, Resource};
use serde_json::Value;

use super::owner::{Owner, status_of};
use super::phrases;
use super::requests::{self, advise, is_forbidden, is_unknown_kind};
use crate::api::conditions::{self, READY};
use crate::api::names::{KEYWHEEL, is_managed};
use crate::api::{KeyMirror, ObjectKey, SigningKey, SigningKeyStatus};
use crate::runtime::{self, Connection, is_not_found};

/// How many names a hint lists.
const MOST_HINTS: usize = 10;

pub struct Target {
    pub client: Client,
    pub key: ObjectKey,
}

impl Target {
    pub async fn new(name: &str, connection: &Connection) -> anyhow::Result<Self> {
        let client = connection.client().await?;
        Ok(Self { key: ObjectKey::new(client.default_namespace(), name), client })
    }

    /// The objects of one kind in its namespace.
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.client.clone(), &self.key.namespace)
    }

    /// The SigningKey. If the name is a KeyMirror's, fails with `not_for_mirrors`: why not, and what to do.
    pub async fn get(&self, not_for_mirrors: &str) -> anyhow::Result<SigningKey> {
        if let Some(resource) = self.signing_key().await.map_err(advise)? {
            return Ok(resource);
        }
        if matches!(self.mirror().await, Ok(Some(_))) {
            bail!(
                "{} is a KeyMirror, which holds only the public keys of an issuer elsewhere. \
                 {not_for_mirrors}. {} shows where its keys come from.",
                self.key,
                self.command("status")
            );
        }
        Err(self.not_found("").await)
    }

    /// The SigningKey, the KeyMirror, or both. Access to one kind is enough to find that one.
    pub async fn get_any(&self) -> anyhow::Result<EitherOrBoth<SigningKey, KeyMirror>> {
        match tokio::join!(self.signing_key(), self.mirror()) {
            (Ok(Some(key)), Ok(Some(mirror))) => Ok(EitherOrBoth::Both(key, mirror)),
            (Ok(Some(key)), _) => Ok(EitherOrBoth::Left(key)),
            (Ok(None), Ok(Some(mirror))) => Ok(EitherOrBoth::Right(mirror)),
            (Err(error), Ok(Some(mirror))) if is_forbidden(&error) => {
                Ok(EitherOrBoth::Right(mirror))
            }
            (Err(error), _) => Err(advise(error)),
            (Ok(None), Err(error)) if !is_forbidden(&error) => Err(advise(error)),
            (Ok(None), mirror) => Err(self.not_found(phrases::nor_a_mirror(mirror.is_ok())).await),
        }
    }

    /// Fails without the CRD, since Keywheel is then not installed at all.
    async fn signing_key(&self) -> kube::Result<Option<SigningKey>> {
        match self.api().get(&self.key.name).await {
            Err(error) if is_not_found(&error) && !is_unknown_kind(&error) => Ok(None),
            reply => reply.map(Some),
        }
    }

    async fn mirror(&self) -> kube::Result<Option<KeyMirror>> {
        requests::found(self.api().get(&self.key.name).await)
    }

    pub async fn patch<K: Owner>(&self, changes: Value) -> kube::Result<K> {
        let params =
            PatchParams { field_manager: Some(KEYWHEEL.to_owned()), ..PatchParams::default() };
        self.api().patch(&self.key.name, &params, &Patch::Merge(changes)).await
    }

    /// The key set in the SigningKey's own namespace, if Keywheel has made one.
    pub async fn key_set(&self) -> kube::Result<Option<ConfigMap>> {
        let found = self.api::<ConfigMap>().get_opt(&self.key.key_set_name()).await?;
        Ok(found.filter(|set| is_managed(&set.metadata)))
    }

    /// Every ConfigMap in the cluster that has the key set's name, whoever made it.
    pub async fn key_sets_everywhere(&self) -> kube::Result<Vec<ConfigMap>> {
        let everywhere = Api::all(self.client.clone());
        runtime::list(everywhere, requests::named(&self.key.key_set_name()), Some).await
    }

    /// A command on this name, to quote in a message.
    pub fn command(&self, verb: &str) -> String {
        format!("`keywheel {verb} {} -n {}`", self.key.name, self.key.namespace)
    }

    /// Looks for what the user may have meant: the name elsewhere, or another name here.
    async fn not_found(&self, nor: &str) -> anyhow::Error {
        let ObjectKey { namespace, name } = &self.key;
        let ((mut homes, mut neighbours), (more_homes, more_neighbours)) =
            tokio::join!(self.near_misses::<SigningKey>(), self.near_misses::<KeyMirror>());
        homes.extend(more_homes);
        neighbours.extend(more_neighbours);
        let few = |names: &[String], and| names[..names.len().min(MOST_HINTS)].join(and);
        let hint = match (homes, neighbours) {
            (homes, _) if !homes.is_empty() => format!("try {}", few(&homes, " or ")),
            (_, names) if !names.is_empty() => format!("it has {}", few(&names, ", ")),
            _ => "name another with -n, or list all keys with `keywheel status -A`".to_owned(),
        };
        anyhow!("there is no SigningKey {name} in namespace {namespace}{nor}: {hint}")
    }

    async fn near_misses<K: Owner>(&self) -> (Vec<String>, Vec<String>) {
        let everywhere = Api::<K>::all(self.client.clone());
        let homes = runtime::list(everywhere, requests::named(&self.key.name), |found| {
            Some(format!("-n {}", found.meta().namespace.as_ref()?))
        });
        let neighbours =
            runtime::list(self.api::<K>(), ListParams::default(), |it| it.meta().name.clone());
        let (homes, neighbours) = tokio::join!(homes, neighbours);
        (homes.unwrap_or_default(), neighbours.unwrap_or_default())
    }
}

/// Why the SigningKey is not Ready, if a controller has said so.
pub fn why_unready(status: &SigningKeyStatus) -> Option<String> {
    let ready = conditions::find(&status.conditions, READY)?;
    (ready.status != "True").then(|| ready.message.clone())
}

/// Whether a controller has seen the spec as it is now.
pub fn is_observed(resource: &SigningKey) -> bool {
    conditions::current_ready(&status_of(resource).conditions, resource.metadata.generation)
        .is_some()
}

/// Parses a resource's name, which becomes part of a request's path.
pub fn name(text: &str) -> Result<String, String> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || matches!(c, '-' | '.');
    if text.contains('/') {
        return Err("give the name alone, and its namespace with -n".to_owned());
    }
    if text.len() > 253 || !text.starts_with(char::is_alphanumeric) || !text.chars().all(allowed) {
        return Err("a name is at most 253 lower-case letters, digits, dashes and dots".to_owned());
    }
    Ok(text.to_owned())
}
