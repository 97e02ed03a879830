//! The one writer: of the keyring, the outputs and the pods, in a stall as on any other day.

use std::sync::Arc;

use futures::{FutureExt, Stream, StreamExt, stream};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::{Resource, ResourceExt};

use super::{pass::Pass, read::Objects, render::Rendered};
use crate::api::names::{file, file_of, managed_secret, role};
use crate::controller::distribution::{RenderedSet, Retries, StoredSet, WRITES_AT_ONCE};
use crate::controller::store::{self, failed};
use crate::outputs::preserved_secret_metadata;
use crate::rotation::{Action, DamagedBytes, DesiredSet, Draft, KeyringFile, Outcome, PodWrite};
use crate::rotation::{Target, Write, WriteError};

impl Pass<'_> {
    /// Returns the Secret's new resource version.
    pub async fn save_keyring(
        &mut self,
        draft: &Draft,
        objects: &Objects,
    ) -> Result<String, WriteError> {
        let encoded = KeyringFile::encode(&draft.keyring, &self.materials);
        let encoded = encoded.map_err(|error| failed(error.to_string()))?;
        let stored = |name| file_of(objects.keyring.as_ref()?, name);
        let damaged = match draft.damaged_bytes {
            DamagedBytes::None => None,
            DamagedBytes::Replaced => stored(file::KEYRING),
            DamagedBytes::Unchanged => stored(file::DAMAGED_KEYRING),
        };
        let files = [(file::KEYRING, encoded.as_slice())].into_iter();
        let files = files.chain(damaged.map(|bytes| (file::DAMAGED_KEYRING, bytes)));
        let data = files.map(|(name, bytes)| (name.into(), ByteString(bytes.into()))).collect();
        let secret =
            Secret { data: Some(data), ..managed_secret(self.key.keyring_name(), role::KEYRING) };
        let saved = self.put_secret(secret, objects.keyring.as_ref()).await;
        // A stall may follow, which must not publish a certificate that was renewed but never stored.
        if let (Err(_), Some(stored)) = (&saved, &objects.keyring) {
            self.open_keyring(stored, &objects.inputs);
        }
        saved
    }

    /// Yields the outcome of each write as it ends.
    pub fn write<'a>(
        &'a self,
        writes: Vec<Write>,
        rendered: &'a Rendered,
        objects: &'a Objects,
        retries: &'a mut Retries,
    ) -> impl Stream<Item = Outcome<'a>> {
        let (retried, others): (Vec<_>, Vec<_>) = writes.into_iter().partition(|it| it.is_retry);
        let write = move |write: Write| async move {
            let result = self.write_one(&write, rendered, objects).await;
            Outcome::Wrote(write, result)
        };
        let others = stream::iter(others).map(write).buffer_unordered(WRITES_AT_ONCE);

        let retry = |write: &Write| {
            let (result, write) = (self.put_or_delete_set(write, rendered, objects), write.clone());
            async move { (write, result.await) }
        };
        let (queue, key) = (self.shared.queue.clone(), self.key.clone());
        let content = rendered.copy.as_ref().map(|copy| copy.fingerprint);
        let finished =
            retries.run(content, retried.iter().map(retry).collect(), move || queue.push(key));
        let retried = finished.map(|finished| {
            let finished =
                finished.into_iter().map(|(write, result)| Outcome::Wrote(write, result));
            stream::iter(
                retried.into_iter().map(Outcome::Retrying).chain(finished).collect::<Vec<_>>(),
            )
        });
        stream::select(others, retried.flatten_stream())
    }

    pub fn update_pods(&self, writes: Vec<PodWrite>) -> impl Stream<Item = Outcome<'_>> {
        self.shared.distribution.pods.update(writes).map(|(write, update)| {
            if let Some(rolled) = &update.rolled {
                self.shared.events.normal(&self.resource.object_ref(&()), rolled);
            }
            Outcome::UpdatedPod(write, update.result)
        })
    }

    async fn write_one(
        &self,
        write: &Write,
        rendered: &Rendered,
        objects: &Objects,
    ) -> Result<(), WriteError> {
        let Target::Set(namespace) = &write.target else {
            let signer = rendered.signer.clone().ok_or_else(not_rendered)?;
            return self.put_secret(signer, objects.signer.as_ref()).await.map(drop);
        };
        match rendered.edits.get(namespace) {
            Some(edit) => self.edit_set(namespace, edit, objects).await,
            None => self.put_or_delete_set(write, rendered, objects).await,
        }
    }

    /// The future borrows nothing, so that a retry can outlive its pass.
    fn put_or_delete_set(
        &self,
        write: &Write,
        rendered: &Rendered,
        objects: &Objects,
    ) -> impl Future<Output = Result<(), WriteError>> + use<> {
        let namespace = write.target.namespace(&self.key.namespace).to_owned();
        let set = if namespace == self.key.namespace { &rendered.source } else { &rendered.copy };
        let (set, found) = (set.clone(), objects.sets.get(&namespace).cloned());
        let (sets, name, action) =
            (self.shared.distribution.sets.clone(), self.key.key_set_name(), write.action);
        async move {
            match (action, found.as_deref()) {
                (Action::Delete, Some(found)) => sets.delete(&namespace, &name, found).await,
                (Action::Delete, None) => Ok(()),
                (Action::Put | Action::Repair, found) => {
                    sets.put(&namespace, &*set.ok_or_else(not_rendered)?, found).await
                }
            }
        }
    }

    async fn edit_set(
        &self,
        namespace: &str,
        edit: &DesiredSet,
        objects: &Objects,
    ) -> Result<(), WriteError> {
        let sets = &self.shared.distribution.sets;
        let set = sets.get(namespace, &self.key.key_set_name()).await?;
        let found = StoredSet::of(&set);
        if objects
            .sets
            .get(namespace)
            .is_none_or(|read| !found.summary.has_same_keys_as(&read.summary))
        {
            return Err(WriteError::Conflict);
        }
        let edited = self.set_renderer().with_keys(&set, edit);
        let edited = edited.map_err(|error| failed(error.to_string()))?;
        sets.put(namespace, &RenderedSet::new(edited), Some(&found)).await
    }

    async fn put_secret(&self, new: Secret, found: Option<&Secret>) -> Result<String, WriteError> {
        let preserved = found.map(|found| preserved_secret_metadata(&found.metadata));
        let stored = store::put(&self.api(), new, preserved).await?;
        // So that the watch does not take this write for a change that needs another pass.
        self.shared.watches.secrets.record(&stored.metadata, Arc::new(stored.resource_version()));
        Ok(stored.resource_version().unwrap_or_default())
    }
}

fn not_rendered() -> WriteError {
    failed("it has not been rendered")
}
