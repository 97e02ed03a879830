//! What is remembered of a signer Secret or a key set as it is stored.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use aws_lc_rs::digest::{Context, SHA256};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::ObjectMeta;

use crate::api::names::{annotation, annotation_of, file, is_managed, label, label_of, role};
use crate::keys::{PublicKey, jwks};
use crate::rotation::{KeyId, Stamp};

/// How much of other tools' annotations is kept. An object has room for 256 KiB, and one that is full
/// could not take the record of a revocation.
const MOST_KEPT_BYTES: usize = 64 * 1024;

/// Enough of an output to judge it and to replace it, in a fraction of its size.
#[derive(Debug, PartialEq)]
pub struct Output {
    pub is_ours: bool,
    pub marks: Marks,
    pub keys: Arc<[KeyId]>,
    pub immutable: bool,
    /// A hash of all that Keywheel sets, but for the revision.
    pub content: Vec<u8>,
    /// The resource version, and the metadata of other tools, which a write must keep.
    pub base: ObjectMeta,
}

/// What an output says about the keyring that it came from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Marks {
    pub stamp: Option<Stamp>,
    /// Thumbprints.
    pub revoked: BTreeSet<String>,
}

impl Output {
    pub fn of_set(set: &ConfigMap) -> Self {
        let text = set.data.iter().flatten().map(|(name, text)| (name, text.as_bytes()));
        let json = set.data.as_ref().and_then(|data| data.get(file::JWKS_JSON));
        let keys = json.and_then(|json| jwks::parse(json.as_bytes()).ok()).unwrap_or_default();
        Self {
            is_ours: is_managed(&set.metadata),
            marks: Marks::of(&set.metadata),
            keys: keys.iter().map(|listed| key_id(listed.kid.as_deref(), &listed.key)).collect(),
            immutable: set.immutable == Some(true),
            content: content(&set.metadata, text.chain(files(&set.binary_data))),
            base: base(&set.metadata),
        }
    }

    pub fn of_signer(secret: &Secret, key: Option<KeyId>) -> Self {
        Self {
            is_ours: is_our_secret(&secret.metadata, role::SIGNER),
            marks: Marks::of(&secret.metadata),
            keys: key.into_iter().collect(),
            immutable: secret.immutable == Some(true),
            content: content(&secret.metadata, files(&secret.data)),
            base: base(&secret.metadata),
        }
    }

    /// Whether writing `wanted` over this would do no more than raise the revision.
    pub fn is_as_good_as(&self, wanted: &Self) -> bool {
        let revision = |output: &Self| output.marks.stamp.as_ref().map(|stamp| stamp.revision);
        self.is_ours
            && self.content == wanted.content
            && revision(self).is_some_and(|own| Some(own) <= revision(wanted))
    }
}

impl Marks {
    fn of(metadata: &ObjectMeta) -> Self {
        let stamp = || {
            Some(Stamp {
                lineage: annotation_of(metadata, annotation::LINEAGE)?.to_owned(),
                revision: annotation_of(metadata, annotation::REVISION)?.parse().ok()?,
            })
        };
        let revoked = annotation_of(metadata, annotation::REVOKED).unwrap_or_default();
        Self { stamp: stamp(), revoked: revoked.split_terminator(',').map(str::to_owned).collect() }
    }

    pub fn annotations(&self) -> BTreeMap<String, String> {
        let stamp = self.stamp.iter().flat_map(|Stamp { lineage, revision }| {
            [(annotation::LINEAGE, lineage.clone()), (annotation::REVISION, revision.to_string())]
        });
        let revoked = self.revoked.iter().map(String::as_str).collect::<Vec<_>>().join(",");
        let revoked = (!revoked.is_empty()).then_some((annotation::REVOKED, revoked));
        stamp.chain(revoked).map(|(name, value)| (name.to_owned(), value)).collect()
    }
}

/// A key is known by its thumbprint, unless it has a kid of its own.
pub fn key_id(kid: Option<&str>, key: &PublicKey) -> KeyId {
    let thumbprint = key.thumbprint();
    KeyId { kid: kid.unwrap_or(&thumbprint).to_owned(), thumbprint }
}

/// A generated client secret is Keywheel's too, and may have been given any name.
pub fn is_our_secret(metadata: &ObjectMeta, role: &str) -> bool {
    is_managed(metadata) && label_of(metadata, label::ROLE).is_none_or(|found| found == role)
}

pub fn file_of<'a>(secret: &'a Secret, name: &str) -> Option<&'a [u8]> {
    Some(&secret.data.as_ref()?.get(name)?.0)
}

fn files(data: &Option<BTreeMap<String, ByteString>>) -> impl Iterator<Item = (&String, &[u8])> {
    data.iter().flatten().map(|(name, bytes)| (name, bytes.0.as_slice()))
}

fn is_own_key(name: &str) -> bool {
    name.starts_with("keywheel.dev/")
        || [label::MANAGED_BY, label::EXCLUDE_FROM_BACKUP].contains(&name)
}

fn content<'a>(
    metadata: &'a ObjectMeta,
    files: impl Iterator<Item = (&'a String, &'a [u8])>,
) -> Vec<u8> {
    let own = metadata.labels.iter().chain(&metadata.annotations).flatten();
    let own = own.filter(|(name, _)| is_own_key(name) && *name != annotation::REVISION);
    let mut hash = Context::new(&SHA256);
    for (name, value) in own.map(|(name, value)| (name, value.as_bytes())).chain(files) {
        for part in [name.as_bytes(), value] {
            hash.update(&part.len().to_le_bytes());
            hash.update(part);
        }
    }
    hash.finish().as_ref().to_vec()
}

/// `metadata` less all that Keywheel sets.
pub fn base(metadata: &ObjectMeta) -> ObjectMeta {
    // kubectl's record of a restored Secret holds a private key, which must not outlive its use.
    let is_kept = |name: &str| !is_own_key(name) && name != annotation::LAST_APPLIED;
    let others = |map: &Option<BTreeMap<String, String>>| {
        let kept = map.iter().flatten().filter(|(name, _)| is_kept(name));
        Some(kept.map(|(name, value)| (name.clone(), value.clone())).collect())
    };
    let leaves_room = |kept: &BTreeMap<String, String>| {
        kept.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>() <= MOST_KEPT_BYTES
    };
    ObjectMeta {
        resource_version: metadata.resource_version.clone(),
        labels: others(&metadata.labels),
        annotations: others(&metadata.annotations).filter(leaves_room),
        deletion_timestamp: metadata.deletion_timestamp.clone(),
        finalizers: metadata.finalizers.clone(),
        owner_references: metadata.owner_references.clone(),
        ..ObjectMeta::default()
    }
}
