//! Reading a snapshot.

use std::collections::BTreeMap;
use std::{sync::Arc, time::Duration};

use itertools::Itertools as _;
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use serde_json::json;
use tokio::time::timeout;

use super::{
    inputs::Inputs,
    pass::Pass,
    watches::{has_revocation_pending, is_revoking, slim},
};
use crate::api::history::{former_keys, revocation_notes};
use crate::api::names::{annotation, annotation_of, file, file_of, is_managed_as, role};
use crate::api::signing_key::Import;
use crate::api::{OutputMetadata, SigningKey, SigningKeyStatus};
use crate::controller::distribution::{PodNamespaces, StoredSets};
use crate::controller::status::{self, digest_of};
use crate::outputs::{IssuerFiles, KeySetFiles, SignerFiles};
use crate::rotation::{
    Carried, Freshness, KeyringContent, KeyringFile, Policy, Retention, RotateRequest,
};
use crate::rotation::{MAX_KEYS, Reported, Snapshot, Spec, StoredKeyring, Target, Unreadable};
use crate::runtime::explain;

/// How long to wait for the keyring when the signer Secret has already failed, and perhaps hung.
const PATIENCE_AFTER_A_FAULT: Duration = Duration::from_secs(2);

/// The objects behind a snapshot, which its writes need.
pub struct Objects {
    pub inputs: Inputs,
    pub signer: Option<Secret>,
    pub sets: StoredSets,
    pub keyring: Option<Secret>,
    /// For an object that is created: the spec's `outputMetadata`, and then what the Secrets have accepted.
    pub metadata_choices: Vec<OutputMetadata>,
}

impl Pass<'_> {
    /// `None` if the SigningKey turns out to be gone.
    pub async fn read(
        &mut self,
        freshness: Freshness,
        carried: &Carried,
    ) -> kube::Result<Option<(Snapshot, Objects)>> {
        let _turn = self.shared.turn_to_read(&self.key.namespace, freshness).await;
        let (read_at, key, distribution) = (Timestamp::now(), self.key, &self.shared.distribution);
        if freshness != Freshness::Cached {
            let Some(live) = self.api().get_opt(&key.name).await? else { return Ok(None) };
            self.resource = Arc::new(slim(live));
        }
        let (spec, secrets) = (&self.resource.spec, self.api::<Secret>());
        let signer_name = key.signer_name();
        let (inputs, signer) =
            tokio::join!(Inputs::read(&secrets, spec), secrets.get_opt(&signer_name));
        let signer = signer.map_err(|error| explain(&error));

        let selector =
            spec.publish.as_ref().and_then(|publish| publish.namespace_selector.as_ref());
        let (sets, placement) =
            distribution.read(key, selector, freshness, carried.blocked_namespaces()).await?;
        let asked = spec_of(&self.resource);
        let stuck = carried.stuck_namespaces(&asked.reported, &key.namespace);
        // With nothing published yet, no pod can have read a key, so none needs to be read live.
        let is_published = !matches!(signer, Ok(None)) || !sets.is_empty() || !stuck.is_empty();
        let of_pods = if is_published { freshness } else { Freshness::Cached };
        let is_urgent = freshness == Freshness::Exhaustive || is_revoking(&self.resource);
        let served = placement.wanted.iter().chain([&key.namespace]).collect();
        let namespaces = PodNamespaces { served, stuck: stuck.iter().collect() };
        let has_immutable_output = sets.values().any(|set| set.summary.is_immutable)
            || signer.iter().flatten().any(|secret| secret.immutable == Some(true));
        distribution.pods.set_has_immutable_output(key, has_immutable_output);
        let (pods, pods_fault) =
            distribution.pods.using(key, namespaces, of_pods, &asked.policy, is_urgent).await;

        let patience = if signer.is_ok() { Duration::MAX } else { PATIENCE_AFTER_A_FAULT };
        let keyring = match timeout(patience, secrets.get_opt(&key.keyring_name())).await {
            Ok(read) => read.map_err(|error| explain(&error)),
            Err(_) => Err("the API server did not answer".to_owned()),
        };
        // A revocation must reach the sets even if no Secret can be read, as when their encryption fails.
        let mut read_faults = BTreeMap::new();
        let [signer, keyring] =
            [(Target::Signer, signer), (Target::Keyring, keyring)].map(|(target, read)| {
                read.map_err(|cause| read_faults.insert(target, cause)).unwrap_or_default()
            });
        self.issuer = self.issuer_files().await?;
        let (mirror, backends) = (self.keys.mirrors.get(key), &self.keys.backends);
        let snapshot = Snapshot {
            read_at,
            freshness,
            nonce: format!("{:012x}", fastrand::u64(..1 << 48)),
            namespace: key.namespace.clone(),
            spec: asked,
            input_fault: inputs.fault(),
            read_faults,
            issuer_files: IssuerFiles::hash(self.issuer.as_ref()),
            signer: signer.as_ref().map(|secret| SignerFiles(secret).summary(spec.algorithm)),
            sets: sets.iter().map(|(at, set)| (at.clone(), set.summary.clone())).collect(),
            placement,
            pods,
            pods_fault: pods_fault.as_ref().map(explain),
            answers: self.confirmations.answers(self.keys, key, spec),
            backends: backends.view(key, spec.backend.as_deref()),
            upstream: None,
            has_rival: mirror
                .is_some_and(|it| it.status.as_ref().is_some_and(|it| !it.keys.is_empty())),
            keyring: keyring.as_ref().map(|secret| StoredKeyring {
                version: secret.resource_version().unwrap_or_default(),
                content: self.open_keyring(secret, &inputs),
            }),
        };
        let accepted =
            keyring.iter().chain(&signer).map(|it| OutputMetadata::found_on(&it.metadata));
        let wanted = self.resource.spec.output_metadata().clone();
        let metadata_choices = [wanted].into_iter().chain(accepted).unique().collect();
        Ok(Some((snapshot, Objects { inputs, signer, sets, keyring, metadata_choices })))
    }

    /// While the server's certificate cannot be read, the sets keep the `ca.crt` that the source set has.
    /// If that cannot be read either, only a revocation is worth their losing the file.
    async fn issuer_files(&self) -> kube::Result<Option<IssuerFiles>> {
        let Some(mut files) = self.keys.issuers.files_for(self.key) else { return Ok(None) };
        if !self.keys.issuers.knows_ca_crt() {
            let source = match self.api().get_opt(&self.key.key_set_name()).await {
                Err(_) if has_revocation_pending(&self.resource) => None,
                read => read?,
            };
            files.ca_crt =
                source.as_ref().and_then(|set| KeySetFiles(set).ca_crt()).map(str::to_owned);
        }
        Ok(Some(files))
    }

    /// Keeps the key material for this pass, and returns the rest.
    pub fn open_keyring(&mut self, secret: &Secret, inputs: &Inputs) -> KeyringContent {
        if !is_managed_as(&secret.metadata, role::KEYRING) {
            return KeyringContent::Foreign;
        }
        let bytes = file_of(secret, file::KEYRING).ok_or(Unreadable::Absent);
        let KeyringFile { keyring, material } = match bytes.and_then(KeyringFile::decode) {
            Ok(file) => file,
            Err(cause) => return KeyringContent::Unreadable(cause),
        };
        self.materials.extend(material);
        let certificates = self.certificates(keyring.keys(), inputs);
        KeyringContent::Readable(Box::new(keyring), certificates)
    }
}

fn spec_of(resource: &SigningKey) -> Spec {
    let (spec, times) = (&resource.spec, &resource.spec.rotation);
    let request = |name| annotation_of(&resource.metadata, name);
    let policy = Policy {
        kind: spec.key_kind(),
        backend: spec.backend.clone(),
        forgotten_backend: request(annotation::FORGET_BACKEND).map(str::to_owned),
        every: times.every.into(),
        announce: times.announce.into(),
        retention: Retention {
            mount_delay: times.mount_delay.into(),
            token_lifetime: times.max_token_lifetime.into(),
            clock_skew: times.clock_skew.into(),
        },
        max_hold: times.max_hold.map(Into::into),
        suspend: spec.suspend,
        revoked: spec.revoked.iter().cloned().collect(),
        rotate: request(annotation::ROTATE).map(|value| RotateRequest {
            id: digest_of(value),
            force: value.starts_with(annotation::FORCE_PREFIX),
        }),
        refresh: request(annotation::REFRESH).map(digest_of),
        confirm_at: spec.confirm_at().to_vec(),
    };
    Spec {
        policy,
        revoked: spec.revoked.clone(),
        revocation_notes: revocation_notes(&resource.metadata),
        import: spec.import.as_ref().map(import_digest),
        recover: request(annotation::RECOVER).map(str::to_owned),
        reported: resource.status.as_ref().map(reported).unwrap_or_default(),
    }
}

/// Keyrings store this, so the same field must give the same digest in every release.
fn import_digest(import: &Import) -> String {
    digest_of(&json!(import).to_string())
}

fn reported(status: &SigningKeyStatus) -> Reported {
    Reported {
        recover_with: status.recover_with.clone(),
        revoked: status.revoked.clone(),
        history: former_keys(&status.history),
        keys: status.keys.iter().take(MAX_KEYS).map(Into::into).collect(),
        urls_in_doubt: (status.confirm_at.iter())
            .filter_map(|it| Some((it.url.clone(), it.may_serve_revoked_since.as_ref()?.0)))
            .collect(),
        ..status::reported(status.memo.as_deref(), &status.lingering)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_digest_of_an_import_is_the_one_that_stored_keyrings_have() {
        let least = json!({"secretRef": {"name": "a"}});
        let most = json!({
            "secretRef": {"name": "a", "key": "b"}, "kid": "c", "alias": "d",
            "passwordSecretRef": {"name": "e"}, "keyPasswordSecretRef": {"name": "f", "key": "g"},
        });
        let digests = [least, most].map(|it| import_digest(&serde_json::from_value(it).unwrap()));
        assert_eq!(digests, ["pecyPeXjdlqyoupJ", "0u4oHWs9O3f4U-FF"]);
    }
}
