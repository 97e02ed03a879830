//! `keywheel purge`.

use std::fmt::Debug;

use anyhow::{Context as _, bail, ensure};
use futures::{StreamExt as _, stream};
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::{DeleteParams, ObjectMeta, Preconditions};
use kube::{Api, Resource, ResourceExt as _};
use serde::de::DeserializeOwned;

use super::phrases;
use super::requests::advise;
use super::target::{self, Target};
use super::terminal::{self, Confirmation};
use crate::api::names::{is_managed, label, label_of, role};
use crate::api::{ObjectKey, SigningKey};
use crate::runtime::{Connection, explain, is_not_found};

const PARALLEL_DELETES: usize = 8;

pub const EXAMPLES: &str = "\
Example:
  kubectl delete signingkey payments -n auth
  keywheel purge payments -n auth";

#[derive(clap::Args)]
pub struct Options {
    /// The name of a SigningKey that has been deleted
    #[arg(value_parser = target::name)]
    name: String,
    #[command(flatten)]
    confirmation: Confirmation,
}

pub async fn run(options: Options, connection: Connection) -> anyhow::Result<()> {
    let target = Target::new(&options.name, &connection).await?;
    let key = &target.key;
    check_is_deleted(&target).await?;
    let key_sets = key_sets(&target).await?;
    let signer = secret(&target, &key.signer_name(), role::SIGNER).await?;
    let keyring = secret(&target, &key.keyring_name(), role::KEYRING).await?;
    let objects: Vec<_> = (key_sets.iter().map(describe::<ConfigMap>))
        .chain(signer.iter().chain(&keyring).map(describe::<Secret>))
        .collect();
    ensure!(!objects.is_empty(), "Keywheel holds nothing for {key}: check the name and -n");

    terminal::note(&format!(
        "This destroys the keys of {key} for good. Pods that mount these will no longer start:\n  {}",
        objects.join("\n  ")
    ));
    options.confirmation.ask("Delete them?")?;
    check_is_deleted(&target).await?;

    // The keyring goes last: until then, applying the SigningKey again undoes a failed purge.
    delete::<ConfigMap>(&target, &key_sets).await?;
    delete::<Secret>(&target, signer.as_slice()).await?;
    delete::<Secret>(&target, keyring.as_slice()).await?;
    terminal::print(&format!("Purged {key}: deleted {}.", phrases::count(objects.len(), "object")))
}

/// While the SigningKey exists, the controller would put its objects back, or make a new key.
async fn check_is_deleted(target: &Target) -> anyhow::Result<()> {
    let ObjectKey { namespace, name } = &target.key;
    match target.api::<SigningKey>().get_metadata(name).await {
        Ok(_) => bail!(
            "SigningKey {namespace}/{name} still exists: delete it first, from Git or with \
             `kubectl delete signingkey {name} -n {namespace}`"
        ),
        // Also when the CRD itself is gone, as after an uninstall.
        Err(error) if is_not_found(&error) => Ok(()),
        Err(error) => Err(advise(error)),
    }
}

async fn key_sets(target: &Target) -> anyhow::Result<Vec<ObjectMeta>> {
    let found = (target.key_sets_everywhere().await.map_err(advise))
        .context("nothing was deleted, since the copies in other namespaces cannot be found")?;
    let ours = |set: ConfigMap| if_ours::<ConfigMap>(set.metadata, &[role::JWKS, role::COPY]);
    Ok(found.into_iter().filter_map(ours).collect())
}

/// Reads metadata alone, so that no private key reaches the user's machine.
async fn secret(target: &Target, name: &str, role: &str) -> anyhow::Result<Option<ObjectMeta>> {
    let found = target.api::<Secret>().get_metadata_opt(name).await.map_err(advise)?;
    Ok(found.and_then(|secret| if_ours::<Secret>(secret.metadata, &[role])))
}

fn if_ours<K: k8s_openapi::Resource>(object: ObjectMeta, roles: &[&str]) -> Option<ObjectMeta> {
    let has_role = label_of(&object, label::ROLE).is_some_and(|role| roles.contains(&role));
    if is_managed(&object) && has_role {
        return Some(object);
    }
    terminal::note(&format!("Leaving {}, which Keywheel did not make.", describe::<K>(&object)));
    None
}

fn describe<K: k8s_openapi::Resource>(object: &ObjectMeta) -> String {
    format!("{} {}", K::KIND, ObjectKey::of(object))
}

/// Tries them all, and then fails if any is left.
async fn delete<K>(target: &Target, objects: &[ObjectMeta]) -> anyhow::Result<()>
where
    K: Resource<Scope = NamespaceResourceScope, DynamicType = ()> + k8s_openapi::Resource,
    K: Clone + Debug + DeserializeOwned,
{
    let delete_one = async |object: &ObjectMeta| {
        let ObjectKey { namespace, name } = ObjectKey::of(object);
        // Whatever has taken the name since the user was asked is not ours to delete.
        let same = Preconditions { uid: object.uid.clone(), resource_version: None };
        let api = Api::<K>::namespaced(target.client.clone(), &namespace);
        let deleted = api.delete_opt(&name, &DeleteParams::default().preconditions(same)).await;
        let cause = match deleted {
            // The API server returns an object whose deletion has only begun.
            Ok(reply) => held_by_finalizers(reply?.left()?.finalizers())?,
            Err(error) => explain(&error),
        };
        Some(format!("{}: {cause}", describe::<K>(object)))
    };
    let results = stream::iter(objects).map(delete_one).buffered(PARALLEL_DELETES);
    let failures: Vec<_> = results.filter_map(std::future::ready).collect().await;
    ensure!(
        failures.is_empty(),
        "the keyring is kept, since these could not be deleted:\n  {}\nMend that, and run {} again.",
        failures.join("\n  "),
        target.command("purge")
    );
    Ok(())
}

fn held_by_finalizers(finalizers: &[String]) -> Option<String> {
    (!finalizers.is_empty()).then(|| format!("it is held by finalizers: {}", finalizers.join(", ")))
}
