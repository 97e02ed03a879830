//! Writing the keyring and the signer Secret.

use std::sync::Arc;

use futures::{FutureExt as _, TryFutureExt as _};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;

use super::{Objects, Pass, Rendered, Work, hash_of};
use crate::api::names::{annotation, file, file_of, managed_secret, render_handles, role};
use crate::controller::store::{self, failed, write_error};
use crate::outputs::{SignerFiles, preserved_secret_metadata, with_revocations};
use crate::rotation::{DamagedBytes, Draft, KeyringFile, WriteError};

impl Pass<'_> {
    /// Gives the Secret's new resource version.
    pub(super) fn put_keyring(
        &self,
        draft: &Draft,
        objects: &Objects,
    ) -> impl Future<Output = Result<String, WriteError>> + use<> {
        let stored = |name| file_of(objects.keyring.as_ref()?, name);
        let damaged = match draft.damaged_bytes {
            DamagedBytes::None => None,
            DamagedBytes::Replaced => stored(file::KEYRING),
            DamagedBytes::Unchanged => stored(file::DAMAGED_KEYRING),
        };
        let put = KeyringFile::encode(&draft.keyring, self.materials).map(|encoded| {
            let files = [(file::KEYRING, encoded.as_slice())].into_iter();
            let files = files.chain(damaged.map(|bytes| (file::DAMAGED_KEYRING, bytes)));
            let data = files.map(|(name, bytes)| (name.into(), ByteString(bytes.into()))).collect();
            let mut empty = managed_secret(self.key.keyring_name(), role::KEYRING);
            // So that they can be told from strangers, and purged, without reading a private key.
            let handles = render_handles(draft.keyring.handles());
            empty.metadata.annotations =
                handles.map(|it| [(annotation::BACKEND_KEYS.into(), it)].into());
            self.put_secret(Secret { data: Some(data), ..empty }, objects.keyring.as_ref(), objects)
        });
        async {
            let stored = put.map_err(|error| failed(error.to_string()))?.await?;
            Ok(stored.resource_version().unwrap_or_default())
        }
    }

    pub(super) fn put_signer(&self, rendered: &Rendered, objects: &Objects) -> Option<Work> {
        let (secret, found) = (rendered.signer.clone()?, objects.signer.as_ref());
        let content =
            (SignerFiles(&secret).fingerprint_of_keys(), found.map(Secret::resource_version));
        let fingerprint = SignerFiles(&secret).fingerprint();
        let work = self.put_secret(secret, found, objects).map(move |stored| {
            store::check_unchanged(SignerFiles(&stored?).fingerprint(), fingerprint)
        });
        Some((hash_of(content), work.boxed()))
    }

    pub(super) fn record_in_signer(&self, rendered: &Rendered, objects: &Objects) -> Option<Work> {
        let (revoked, found) = (&rendered.desired.as_ref()?.revoked, objects.signer.as_ref()?);
        let secret =
            Secret { metadata: with_revocations(&found.metadata, revoked), ..found.clone() };
        let work = self.put_secret(secret, Some(found), objects).map_ok(drop);
        Some((hash_of((revoked, found.resource_version())), work.boxed()))
    }

    fn put_secret(
        &self,
        new: Secret,
        found: Option<&Secret>,
        objects: &Objects,
    ) -> impl Future<Output = Result<Secret, WriteError>> + use<> {
        let choices = objects.metadata_choices.clone();
        let preserved = found.map(|found| preserved_secret_metadata(&found.metadata));
        let (api, versions) = (self.api(), self.keys.watches.secrets.clone());
        async move {
            let stored = match preserved {
                Some(preserved) => store::update(&api, new, preserved).await?,
                None => store::create(&api, &new, &choices, false)
                    .await
                    .map_err(|it| write_error(&it))?,
            };
            // So that the watch does not take this write for a change that needs another pass.
            versions.record(&stored.metadata, Arc::new(stored.resource_version()));
            Ok(stored)
        }
    }
}
