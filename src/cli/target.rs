//! The SigningKey that a command is about.

use anyhow::anyhow;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::{ListParams, Patch, PatchParams};
use kube::{Api, Client, Resource};
use serde_json::Value;

use super::requests::{self, advise, is_unknown_kind};
use crate::api::conditions::{self, READY};
use crate::api::names::{KEYWHEEL, is_managed};
use crate::api::{ObjectKey, SigningKey, SigningKeyStatus};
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

    /// The objects of one kind in the SigningKey's namespace.
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.client.clone(), &self.key.namespace)
    }

    pub async fn get(&self) -> anyhow::Result<SigningKey> {
        match self.api().get(&self.key.name).await {
            Ok(resource) => Ok(resource),
            Err(error) if is_not_found(&error) && !is_unknown_kind(&error) => {
                Err(self.not_found().await)
            }
            Err(error) => Err(advise(error)),
        }
    }

    pub async fn patch(&self, changes: Value) -> kube::Result<SigningKey> {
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

    /// A command on this SigningKey, to quote in a message.
    pub fn command(&self, verb: &str) -> String {
        format!("`keywheel {verb} {} -n {}`", self.key.name, self.key.namespace)
    }

    /// Looks for what the user may have meant: the name elsewhere, or another name here.
    async fn not_found(&self) -> anyhow::Error {
        let ObjectKey { namespace, name } = &self.key;
        let everywhere = Api::<SigningKey>::all(self.client.clone());
        let homes = runtime::list(everywhere, requests::named(name), |found| {
            Some(format!("-n {}", found.metadata.namespace?))
        });
        let here = self.api::<SigningKey>();
        let neighbours = runtime::list(here, ListParams::default(), |found| found.metadata.name);
        let (homes, neighbours) = tokio::join!(homes, neighbours);
        let few = |names: &[String], and| names[..names.len().min(MOST_HINTS)].join(and);
        let hint = match (homes.unwrap_or_default(), neighbours.unwrap_or_default()) {
            (homes, _) if !homes.is_empty() => format!("try {}", few(&homes, " or ")),
            (_, names) if !names.is_empty() => format!("it has {}", few(&names, ", ")),
            _ => "name another with -n, or list all keys with `keywheel status -A`".to_owned(),
        };
        anyhow!("there is no SigningKey {name} in namespace {namespace}: {hint}")
    }
}

pub fn status_of(resource: &SigningKey) -> SigningKeyStatus {
    resource.status.clone().unwrap_or_default()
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

/// Parses a SigningKey's name, which becomes part of a request's path.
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
