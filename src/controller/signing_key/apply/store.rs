//! Writing the keyring and the outputs, each by compare-and-swap.

use std::{fmt::Debug, sync::Arc, time::Duration};

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::{DeleteParams, ObjectMeta, PostParams, Preconditions};
use kube::{Api, Resource, ResourceExt};
use serde::{Serialize, de::DeserializeOwned};
use tokio::time::timeout;

use crate::api::names::{KEYWHEEL, file, managed_metadata, role};
use crate::controller::signing_key::decide::Draft;
use crate::controller::signing_key::gather::seen::Seen;
use crate::controller::signing_key::halt::{Halt, Stall, WriteError};
use crate::controller::signing_key::output::{self, Output, file_of};
use crate::controller::signing_key::pass::Pass;
use crate::controller::signing_key::shared::Keys;
use crate::controller::signing_key::words;
use crate::keys::KeyError;
use crate::rotation::{Policy, Vault};
use crate::runtime::{explain, is_conflict, is_not_found};

/// Half the client's own deadline, so that a namespace whose webhook hangs is soon set aside.
const SET_DEADLINE: Duration = Duration::from_secs(5);

impl Pass {
    /// Stores the draft if it has changed, and returns the keyring as it is now stored.
    pub async fn save(&self, draft: Draft, seen: &Seen, policy: &Policy) -> Result<Vault, Halt> {
        let Draft { mut vault, is_changed, news } = draft;
        if !is_changed {
            return Ok(vault);
        }
        let sealed = vault.seal().map_err(|_| KeyError::Failed("encode the keyring"))?;
        let files = [(file::KEYRING, sealed.as_slice())].into_iter().chain(damaged(seen, &vault));
        let data =
            files.map(|(name, bytes)| (name.to_owned(), ByteString(bytes.to_vec()))).collect();
        let secret = Secret {
            metadata: managed_metadata(self.key.keyring_name(), role::KEYRING),
            type_: Some("Opaque".to_owned()),
            data: Some(data),
            ..Secret::default()
        };
        let base = seen.keyring.as_ref().map(|old| output::base(&old.metadata));
        let stored = match self.put_secret(secret, base).await {
            Err(WriteError::Denied(cause)) => return Err(Stall::unwritable(cause, seen, policy)),
            outcome => outcome?,
        };
        self.memory.lock().vouched_keyring = stored.metadata.resource_version;
        news.iter().for_each(|news| self.announce(news));
        Ok(vault)
    }

    pub async fn put_signer(&self, wanted: Secret, seen: &Seen) -> Result<(), WriteError> {
        let found = seen.signer.as_ref().map(|signer| &signer.output);
        check_ours::<Secret>(found, &self.key.signer_name())?;
        self.put_secret(wanted, found.map(|found| found.base.clone())).await.map(drop)
    }

    async fn put_secret(
        &self,
        new: Secret,
        base: Option<ObjectMeta>,
    ) -> Result<Secret, WriteError> {
        let stored = put(&self.api(), new, base).await?;
        let version = Arc::new(stored.metadata.resource_version.clone());
        self.keys.watches.secrets.record(&stored.metadata, version);
        Ok(stored)
    }
}

impl Keys {
    /// `wanted` is the digest of `set`, which is the same for many namespaces.
    pub async fn put_set(
        &self,
        namespace: &str,
        set: &ConfigMap,
        wanted: &Output,
        found: Option<&Output>,
    ) -> Result<(), WriteError> {
        let name = set.name_any();
        check_ours::<ConfigMap>(found, &name)?;
        let mut base = found.map(|found| found.base.clone());
        if let Some(immutable) = found.filter(|found| found.immutable) {
            self.remove_set(namespace, &name, immutable).await?;
            base = None;
        }
        let api = Api::namespaced(self.client.clone(), namespace);
        let stored = timeout(SET_DEADLINE, put(&api, set.clone(), base)).await;
        let failed = |cause| WriteError::Failed(words::write_failed("ConfigMap", &name, cause));
        let stored = stored.map_err(|_| failed("the API server did not answer in time"))??;
        if self.record_set(&stored).content != wanted.content {
            return Err(failed("a webhook or a policy changes what is written"));
        }
        Ok(())
    }

    pub async fn remove_set(
        &self,
        namespace: &str,
        name: &str,
        found: &Output,
    ) -> Result<(), WriteError> {
        let resource_version = found.base.resource_version.clone();
        let params =
            DeleteParams::default().preconditions(Preconditions { resource_version, uid: None });
        let api = Api::<ConfigMap>::namespaced(self.client.clone(), namespace);
        api.delete(name, &params).await.map(drop).map_err(|error| judge::<ConfigMap>(name, &error))
    }
}

/// The unreadable keyring that a recovery replaced. Someone may yet get a key out of it, but it holds
/// private keys, and so goes when another key starts to sign.
fn damaged<'a>(seen: &'a Seen, vault: &Vault) -> Option<(&'static str, &'a [u8])> {
    let old = seen.keyring.as_ref()?;
    let bytes = if vault.keyring.stamp.revision == 1 {
        file_of(old, file::KEYRING).filter(|bytes| Vault::decode(bytes).is_err())
    } else {
        let signing = seen.own_signer().and_then(|signer| signer.key_id());
        let has_moved_on = signing.is_some_and(|key| *key != vault.keyring.active.key.id);
        file_of(old, file::DAMAGED_KEYRING).filter(|_| !has_moved_on)
    };
    Some((file::DAMAGED_KEYRING, bytes?))
}

/// Replaces the object that `base` was taken from, or without one, creates.
async fn put<K>(api: &Api<K>, mut new: K, base: Option<ObjectMeta>) -> Result<K, WriteError>
where
    K: Resource<DynamicType = ()> + Clone + Debug + Serialize + DeserializeOwned,
{
    let name = new.name_any();
    let params = PostParams { field_manager: Some(KEYWHEEL.to_owned()), ..PostParams::default() };
    let stored = match base {
        None => api.create(&params, &new).await,
        Some(base) => {
            let own = std::mem::replace(new.meta_mut(), base);
            new.meta_mut().name = own.name;
            new.labels_mut().extend(own.labels.unwrap_or_default());
            new.annotations_mut().extend(own.annotations.unwrap_or_default());
            api.replace(&name, &params, &new).await
        }
    };
    stored.map_err(|error| judge::<K>(&name, &error))
}

fn check_ours<K: Resource<DynamicType = ()>>(
    found: Option<&Output>,
    name: &str,
) -> Result<(), WriteError> {
    match found {
        Some(found) if !found.is_ours => {
            Err(WriteError::Denied(words::name_taken(&K::kind(&()), name)))
        }
        _ => Ok(()),
    }
}

fn judge<K: Resource<DynamicType = ()>>(name: &str, error: &kube::Error) -> WriteError {
    let cause = words::write_failed(&K::kind(&()), name, &explain(error));
    match error {
        _ if is_conflict(error) || is_not_found(error) => WriteError::Overtaken,
        kube::Error::Api(status) if matches!(status.code, 400 | 403 | 422) => {
            WriteError::Denied(cause)
        }
        _ => WriteError::Failed(cause),
    }
}
