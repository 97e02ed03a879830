//! What a deleted SigningKey or KeyMirror has left. One of each may share a name, and either may still exist.

use anyhow::{Context as _, anyhow, bail, ensure};
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::ObjectMeta;

use crate::api::names::{is_managed, label, label_of, role};
use crate::api::{KeyMirror, ObjectKey, SigningKey};
use crate::cli::owner::{Owner, is_mirrored};
use crate::cli::requests::{self, advise, is_forbidden};
use crate::cli::target::Target;
use crate::cli::terminal;

/// The objects of no living resource. The metadata alone, so that no private key reaches the user's machine.
pub struct Remains {
    pub copies: Vec<ObjectMeta>,
    pub source_set: Vec<ObjectMeta>,
    pub signer: Option<ObjectMeta>,
    pub keyring: Option<ObjectMeta>,
}

impl Remains {
    /// Fails if there are none.
    pub async fn find(target: &Target) -> anyhow::Result<Self> {
        let key_lives = requests::exists(&target.api::<SigningKey>(), &target.key.name).await;
        let key_lives = key_lives.map_err(advise)?;
        let mut sets = match key_sets(target).await {
            Err(_) if key_lives => return Err(still_exists::<SigningKey>(target)),
            sets => sets?,
        };
        // A user who purges a SigningKey needs no access to KeyMirrors.
        let mirror_is_gone = match sets.iter().any(may_be_a_mirrors) {
            true => check_is_deleted::<KeyMirror>(target).await,
            false => Ok(()),
        };
        let only_mirrored = !sets.is_empty() && !sets.iter().any(may_be_a_keys);
        let found = sets.len();
        sets.retain(|set| {
            !(key_lives && may_be_a_keys(set) || mirror_is_gone.is_err() && may_be_a_mirrors(set))
        });
        let kept = found - sets.len();
        let (signer, keyring) = match key_lives {
            true => (None, None),
            false => match secrets(target).await {
                // Nor does one who purges a KeyMirror need access to Secrets.
                Err(error) if only_mirrored && is_forbidden(&error) => (None, None),
                found => found.map_err(advise)?,
            },
        };
        let is_at_home = |set: &ObjectMeta| set.namespace.as_ref() == Some(&target.key.namespace);
        let (source_set, copies) = sets.into_iter().partition(is_at_home);
        let remains = Self { copies, source_set, signer, keyring };

        let obstacle =
            mirror_is_gone.err().or_else(|| key_lives.then(|| still_exists::<SigningKey>(target)));
        match (remains.describe().is_empty(), obstacle) {
            (true, Some(obstacle)) => return Err(obstacle),
            (true, None) => {
                bail!("Keywheel holds nothing for {}: check the name and -n", target.key)
            }
            (false, Some(_)) if kept > 0 => terminal::note(
                "Leaving the key sets that may belong to a resource of this name that still exists.",
            ),
            (false, _) => {}
        }
        Ok(remains)
    }

    pub fn describe(&self) -> Vec<String> {
        let secrets = self.signer.iter().chain(&self.keyring).map(describe::<Secret>);
        self.sets().map(describe::<ConfigMap>).chain(secrets).collect()
    }

    pub fn has_private_keys(&self) -> bool {
        self.signer.is_some() || self.keyring.is_some()
    }

    /// Fails if an owner has come back.
    pub async fn check_are_ownerless(&self, target: &Target) -> anyhow::Result<()> {
        if self.has_private_keys() || self.sets().any(may_be_a_keys) {
            check_is_deleted::<SigningKey>(target).await?;
        }
        if self.sets().any(may_be_a_mirrors) {
            check_is_deleted::<KeyMirror>(target).await?;
        }
        Ok(())
    }

    fn sets(&self) -> impl Iterator<Item = &ObjectMeta> {
        self.source_set.iter().chain(&self.copies)
    }
}

fn may_be_a_keys(set: &ObjectMeta) -> bool {
    is_mirrored(set) != Some(true)
}

fn may_be_a_mirrors(set: &ObjectMeta) -> bool {
    is_mirrored(set) != Some(false)
}

/// While the resource exists, the controller would put its objects back, or make a new key.
pub async fn check_is_deleted<K: Owner>(target: &Target) -> anyhow::Result<()> {
    let exists = requests::exists(&target.api::<K>(), &target.key.name).await.map_err(advise)?;
    ensure!(!exists, still_exists::<K>(target));
    Ok(())
}

fn still_exists<K: Owner>(target: &Target) -> anyhow::Error {
    let (kind, ObjectKey { namespace, name }) = (K::KIND, &target.key);
    anyhow!(
        "{kind} {namespace}/{name} still exists: delete it first, from Git or with \
         `kubectl delete {} {name} -n {namespace}`",
        kind.to_lowercase()
    )
}

async fn key_sets(target: &Target) -> anyhow::Result<Vec<ObjectMeta>> {
    let found = (target.key_sets_everywhere().await.map_err(advise))
        .context("nothing was deleted, since the copies in other namespaces cannot be found")?;
    let roles = [role::JWKS, role::MIRROR, role::COPY];
    Ok(found.into_iter().filter_map(|set| if_ours::<ConfigMap>(set.metadata, &roles)).collect())
}

/// The signer Secret and the keyring.
async fn secrets(target: &Target) -> kube::Result<(Option<ObjectMeta>, Option<ObjectMeta>)> {
    let read = async |name: String, role: &str| {
        let found = target.api::<Secret>().get_metadata_opt(&name).await?;
        Ok::<_, kube::Error>(found.and_then(|secret| if_ours::<Secret>(secret.metadata, &[role])))
    };
    let signer = read(target.key.signer_name(), role::SIGNER).await?;
    Ok((signer, read(target.key.keyring_name(), role::KEYRING).await?))
}

fn if_ours<K: k8s_openapi::Resource>(object: ObjectMeta, roles: &[&str]) -> Option<ObjectMeta> {
    let has_role = label_of(&object, label::ROLE).is_some_and(|role| roles.contains(&role));
    if is_managed(&object) && has_role {
        return Some(object);
    }
    terminal::note(&format!("Leaving {}, which Keywheel did not make.", describe::<K>(&object)));
    None
}

pub fn describe<K: k8s_openapi::Resource>(object: &ObjectMeta) -> String {
    format!("{} {}", K::KIND, ObjectKey::of(object))
}
