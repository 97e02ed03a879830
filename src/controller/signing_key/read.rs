//! Reading a snapshot.

use std::collections::BTreeSet;
use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;

use super::{inputs::Inputs, pass::Pass, watches::slim};
use crate::api::SigningKey;
use crate::api::names::{annotation, annotation_of, file, file_of, is_managed_as, role};
use crate::controller::distribution::StoredSets;
use crate::keys::encoding::base64url;
use crate::outputs::SignerFiles;
use crate::rotation::{Freshness, KeyringContent, KeyringFile, Policy, Retention, RotateRequest};
use crate::rotation::{Snapshot, Spec, StoredKeyring, Unreadable};

/// The objects behind a snapshot, which its writes need.
pub struct Objects {
    pub inputs: Inputs,
    pub signer: Option<Secret>,
    pub sets: StoredSets,
    pub keyring: Option<Secret>,
}

impl Pass<'_> {
    /// `None` if the SigningKey turns out to be gone.
    pub async fn read(
        &mut self,
        freshness: Freshness,
        blocked: BTreeSet<&String>,
    ) -> kube::Result<Option<(Snapshot, Objects)>> {
        let (read_at, key, distribution) = (Timestamp::now(), self.key, &self.shared.distribution);
        if freshness == Freshness::Live {
            let Some(live) = self.api().get_opt(&key.name).await? else { return Ok(None) };
            self.resource = Arc::new(slim(live));
        }
        let (spec, secrets) = (&self.resource.spec, self.api::<Secret>());
        let inputs = Inputs::read(&secrets, spec).await;
        let signer = secrets.get_opt(&key.signer_name()).await?;

        let selector = spec.publish.as_ref().and_then(|publish| publish.namespace_selector.clone());
        let (sets, placement) = distribution.read(key, selector, freshness, blocked).await?;
        // With nothing published yet, no pod can have read a key, so none needs to be read live.
        let is_published = signer.is_some() || !sets.is_empty();
        let of_pods = if is_published { freshness } else { Freshness::Cached };
        let served = placement.wanted.iter().chain([&key.namespace]).collect();
        let pods = distribution.pods.using(key, served, of_pods).await?;

        let keyring = secrets.get_opt(&key.keyring_name()).await?;
        let snapshot = Snapshot {
            read_at,
            freshness,
            nonce: format!("{:012x}", fastrand::u64(..1 << 48)),
            namespace: key.namespace.clone(),
            spec: spec_of(&self.resource),
            input_fault: inputs.fault(),
            signer: signer.as_ref().map(|secret| SignerFiles(secret).summary(spec.algorithm)),
            sets: sets.iter().map(|(at, set)| (at.clone(), set.summary.clone())).collect(),
            placement,
            pods,
            keyring: keyring.as_ref().map(|secret| StoredKeyring {
                version: secret.resource_version().unwrap_or_default(),
                content: self.open_keyring(secret, &inputs),
            }),
        };
        Ok(Some((snapshot, Objects { inputs, signer, sets, keyring })))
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
            id: request_id(value),
            force: value.starts_with(annotation::FORCE_PREFIX),
        }),
        refresh: request(annotation::REFRESH).map(request_id),
    };
    Spec {
        policy,
        revoked: spec.revoked.clone(),
        has_import: spec.import.is_some(),
        recover: request(annotation::RECOVER).map(str::to_owned),
        offered_recovery: resource.status.as_ref().and_then(|status| status.recover_with.clone()),
    }
}

/// A request's value may be of any length, and the keyring must stay small.
fn request_id(value: &str) -> String {
    base64url(&digest(&SHA256, value.as_bytes()).as_ref()[..12])
}
