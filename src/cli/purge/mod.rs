//! `keywheel purge`.

mod backend_keys;
mod remains;

use std::fmt::Debug;

use anyhow::{Context as _, ensure};
use futures::{StreamExt as _, stream};
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::{DeleteParams, ObjectMeta, Preconditions};
use kube::{Api, Resource, ResourceExt as _};
use serde::de::DeserializeOwned;

use self::remains::{Remains, describe};
use super::phrases;
use super::target::{self, Target};
use super::terminal::{self, Confirmation};
use crate::api::ObjectKey;
use crate::runtime::{Connection, explain, is_conflict};

const PARALLEL_DELETES: usize = 8;

pub const EXAMPLES: &str = "\
Examples:
  kubectl delete signingkey payments -n auth
  keywheel purge payments -n auth

  kubectl delete keymirror staff -n auth
  keywheel purge staff -n auth";

#[derive(clap::Args)]
pub struct Options {
    /// The name of a SigningKey or KeyMirror that has been deleted
    #[arg(value_parser = target::name)]
    name: String,
    #[command(flatten)]
    confirmation: Confirmation,
    #[command(flatten)]
    backends: backend_keys::Options,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let key = &target.key;
    let remains = Remains::find(&target).await?;
    let objects = remains.describe();
    let effect = match remains.has_private_keys() {
        true => format!("destroys the keys of {key} for good"),
        false => format!("deletes the key sets of {key}"),
    };
    terminal::note(&format!(
        "This {effect}. Pods that mount these will no longer start:\n  {}",
        objects.join("\n  ")
    ));
    for line in remains.keyring.iter().flat_map(|it| options.backends.describe(it)) {
        terminal::note(&line);
    }
    options.confirmation.ask("Delete them?")?;
    remains.check_are_ownerless(&target).await?;

    let outcome =
        if remains.keyring.is_some() { "the keyring is kept" } else { "the purge has stopped" };
    delete_all(&target, &remains, &options.backends).await.context(outcome)?;
    terminal::print(&format!("Purged {key}: deleted {}.", phrases::count(objects.len(), "object")))
}

async fn delete_all(
    target: &Target,
    remains: &Remains,
    backends: &backend_keys::Options,
) -> anyhow::Result<()> {
    // Once the source set has gone, a resource of the other kind that waits for the name writes its own.
    delete::<ConfigMap>(target, &remains.copies).await?;
    delete::<ConfigMap>(target, &remains.source_set).await?;
    delete::<Secret>(target, remains.signer.as_slice()).await?;
    // The keyring goes last: until then, applying the SigningKey again undoes a failed purge. It is also
    // the only record of the keys in a backend.
    let Some(keyring) = &remains.keyring else { return Ok(()) };
    delete::<Secret>(target, &[backends.delete(target, keyring).await?]).await
}

/// Tries them all, and then fails if any is left.
async fn delete<K>(target: &Target, objects: &[ObjectMeta]) -> anyhow::Result<()>
where
    K: Resource<Scope = NamespaceResourceScope, DynamicType = ()> + k8s_openapi::Resource,
    K: Clone + Debug + DeserializeOwned,
{
    let delete_one = async |object: &ObjectMeta| {
        let ObjectKey { namespace, name } = ObjectKey::of(object);
        // Whatever has taken the name or rewritten the object since the user was asked may be its owner now.
        let (uid, resource_version) = (object.uid.clone(), object.resource_version.clone());
        let same = Preconditions { uid, resource_version };
        let api = Api::<K>::namespaced(target.client.clone(), &namespace);
        let deleted = api.delete_opt(&name, &DeleteParams::default().preconditions(same)).await;
        let cause = match deleted {
            // The API server returns an object whose deletion has only begun.
            Ok(reply) => held_by_finalizers(reply?.left()?.finalizers())?,
            Err(error) if is_conflict(&error) => "it has changed since it was listed".to_owned(),
            Err(error) => explain(&error),
        };
        Some(format!("{}: {cause}", describe::<K>(object)))
    };
    let results = stream::iter(objects).map(delete_one).buffered(PARALLEL_DELETES);
    let failures: Vec<_> = results.filter_map(std::future::ready).collect().await;
    ensure!(
        failures.is_empty(),
        "these could not be deleted:\n  {}\nMend that, and run {} again.",
        failures.join("\n  "),
        target.command("purge")
    );
    Ok(())
}

fn held_by_finalizers(finalizers: &[String]) -> Option<String> {
    (!finalizers.is_empty()).then(|| format!("it is held by finalizers: {}", finalizers.join(", ")))
}
