//! What both kinds of output have in common: their marks, their fingerprint, and other tools' metadata.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use aws_lc_rs::digest::{Context, SHA256};
use k8s_openapi::ByteString;
use kube::api::ObjectMeta;

use super::{encoded_key::could_hold_a_key, user_metadata::RECORDS};
use crate::api::OutputMetadata;
use crate::api::names::{OWN_PREFIX, annotation, annotation_of, label};
use crate::api::output_metadata::is_reserved;
use crate::rotation::{Fingerprint, Marks, Output, Stamp};

/// How much of other tools' annotations is kept. An object has room for 256 KiB, and one that is full
/// could not take the record of a revocation.
const MOST_KEPT_BYTES: usize = 64 * 1024;
/// Of one annotation. Keywheel writes under half as many.
const MOST_NAMES: usize = 2_048;

pub fn parse_marks(metadata: &ObjectMeta) -> Marks {
    let stamp = || {
        Some(Stamp {
            lineage: annotation_of(metadata, annotation::LINEAGE)?.to_owned(),
            revision: annotation_of(metadata, annotation::REVISION)?.parse().ok()?,
        })
    };
    let unescape = |name: &str| name.replace("%2C", ",").replace("%25", "%");
    let names = |annotation| {
        let list = annotation_of(metadata, annotation).unwrap_or_default();
        list.split_terminator(',').take(MOST_NAMES).map(unescape).collect()
    };
    Marks {
        stamp: stamp(),
        asked_at: annotation_of(metadata, annotation::ASKED_AT).and_then(|it| it.parse().ok()),
        revoked: names(annotation::REVOKED),
        emergency: names(annotation::EMERGENCY_KEYS),
        is_announcement_broken: annotation_of(metadata, annotation::ANNOUNCE_AGAIN).is_some(),
    }
}

/// As annotations.
pub fn render_marks(marks: &Marks) -> BTreeMap<String, String> {
    let stamp = marks.stamp.iter().flat_map(|Stamp { lineage, revision }| {
        [(annotation::LINEAGE, lineage.clone()), (annotation::REVISION, revision.to_string())]
    });
    // An imported key's kid can be any text.
    let escape = |name: &String| name.replace('%', "%25").replace(',', "%2C");
    let list = |annotation, names: &BTreeSet<String>| {
        let list = names.iter().map(escape).collect::<Vec<_>>().join(",");
        (!list.is_empty()).then_some((annotation, list))
    };
    let others = [
        marks.asked_at.map(|at| (annotation::ASKED_AT, at.to_string())),
        list(annotation::REVOKED, &marks.revoked),
        list(annotation::EMERGENCY_KEYS, &marks.emergency),
        marks.is_announcement_broken.then(|| (annotation::ANNOUNCE_AGAIN, "true".to_owned())),
    ];
    stamp
        .chain(others.into_iter().flatten())
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
}

/// The name, labels and annotations that Keywheel has given an output, with these added to its record.
pub fn with_revocations(metadata: &ObjectMeta, revoked: &BTreeSet<String>) -> ObjectMeta {
    let own = |map: &Option<BTreeMap<String, String>>| {
        let mut own = map.clone().unwrap_or_default();
        own.retain(|name, _| is_set_by_keywheel(name));
        own
    };
    let (mut marks, mut annotations) = (parse_marks(metadata), own(&metadata.annotations));
    // If someone has padded the record, the new names must still be among those that are read.
    marks.revoked = marks.revoked.into_iter().take(MOST_NAMES / 2).chain(revoked.clone()).collect();
    annotations.extend(render_marks(&marks));
    ObjectMeta {
        name: metadata.name.clone(),
        labels: Some(own(&metadata.labels)),
        annotations: Some(annotations),
        ..ObjectMeta::default()
    }
}

/// For comparisons within one process. Another release may give another hash, so it is never stored.
pub fn hash_of(content: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    hasher.finish()
}

/// What an output's metadata says of it.
pub fn summary(metadata: &ObjectMeta, immutable: Option<bool>) -> Output {
    Output {
        is_terminating: metadata.deletion_timestamp.is_some(),
        is_immutable: immutable == Some(true),
        has_finalizers: metadata.finalizers.as_ref().is_some_and(|all| !all.is_empty()),
        marks: parse_marks(metadata),
        ..Output::default()
    }
}

pub fn fingerprint<'a>(
    metadata: &'a ObjectMeta,
    files: impl Iterator<Item = (&'a String, &'a [u8])>,
) -> Fingerprint {
    let own = metadata.labels.iter().chain(&metadata.annotations).flatten();
    let is_of_revision = |name: &str| [annotation::REVISION, annotation::ASKED_AT].contains(&name);
    let own = own.filter(|(name, _)| is_set_by_keywheel(name) && !is_of_revision(name));
    let mut hash = Context::new(&SHA256);
    for (name, value) in own.map(|(name, value)| (name, value.as_bytes())).chain(files) {
        for part in [name.as_bytes(), value] {
            hash.update(&part.len().to_le_bytes());
            hash.update(part);
        }
    }
    let mut fingerprint = Fingerprint::default();
    fingerprint.copy_from_slice(hash.finish().as_ref());
    fingerprint
}

pub fn binary_files(
    data: &Option<BTreeMap<String, ByteString>>,
) -> impl Iterator<Item = (&String, &[u8])> {
    data.iter().flatten().map(|(name, bytes)| (name, bytes.0.as_slice()))
}

/// What a write must keep of a stored object: its resource version, its `outputMetadata`, and what other tools
/// have set.
pub fn preserved_metadata(metadata: &ObjectMeta) -> ObjectMeta {
    preserved(metadata, |_| true)
}

/// The same for a Secret that holds private keys. Deployment tools keep a copy of the object in an
/// annotation, where a key would outlive its use.
pub fn preserved_secret_metadata(metadata: &ObjectMeta) -> ObjectMeta {
    preserved(metadata, |annotation| !could_hold_a_key(annotation))
}

fn preserved(metadata: &ObjectMeta, is_harmless: fn(&str) -> bool) -> ObjectMeta {
    let others = |map: &Option<BTreeMap<String, String>>, is_kept: fn(&str) -> bool| {
        // kubectl's record of what it applied is reserved too. It is untrue after this write, and as large as the object.
        let kept =
            map.iter().flatten().filter(|(name, value)| !is_reserved(name) && is_kept(value));
        Some(kept.map(|(name, value)| (name.clone(), value.clone())).collect())
    };
    let leaves_room = |kept: &BTreeMap<String, String>| {
        kept.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>() <= MOST_KEPT_BYTES
    };
    let mut kept = ObjectMeta {
        resource_version: metadata.resource_version.clone(),
        labels: others(&metadata.labels, |_| true),
        annotations: others(&metadata.annotations, is_harmless).filter(leaves_room),
        deletion_timestamp: metadata.deletion_timestamp.clone(),
        finalizers: metadata.finalizers.clone(),
        owner_references: metadata.owner_references.clone(),
        ..ObjectMeta::default()
    };
    let from_spec = OutputMetadata::found_on(metadata);
    if from_spec.fits_a_spec() {
        from_spec.put_on(&mut kept);
    }
    kept
}

/// Whether Keywheel sets this label or annotation each time that it writes keys.
fn is_set_by_keywheel(label_or_annotation: &str) -> bool {
    label_or_annotation.starts_with(OWN_PREFIX) && !RECORDS.contains(&label_or_annotation)
        || [label::MANAGED_BY, label::EXCLUDE_FROM_BACKUP].contains(&label_or_annotation)
}
