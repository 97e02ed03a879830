//! What is kept of a KeyMirror, and of its source set. A tenant may have written either.

use std::sync::Arc;

use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Resource, api::ObjectMeta};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::api::key_mirror::MirroredKeyStatus;
use crate::api::names::{annotation, annotation_of};
use crate::api::{KeyMirror, KeyMirrorStatus, ObjectKey};
use crate::outputs::{KeySetFiles, MirroredKeys};
use crate::rotation::{MAX_KEYS, MAX_KID_BYTES, MAX_SET_BYTES};

/// `spec.issuer` has at most 2,048 characters.
const MOST_ISSUER_BYTES: usize = 4 * 2048;
/// Of `status.keys`. The API server writes some characters of a kid, such as `<`, as `\u003c`.
const MOST_LIST_BYTES: usize = 6 * MAX_SET_BYTES;
/// A SHA-256 hash in base64url.
const THUMBPRINT_BYTES: usize = 43;

/// A KeyMirror as it is watched: without the fields that may be large.
#[derive(Clone, Debug, Deserialize, Resource)]
#[resource(inherit = KeyMirror)]
pub(super) struct SlimMirror {
    metadata: ObjectMeta,
    #[serde(default)]
    spec: SlimSpec,
    #[serde(default)]
    status: SlimStatus,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct SlimSpec {
    issuer: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
struct SlimStatus {
    keys: Option<Box<RawValue>>,
    revision: Option<String>,
    #[serde(default)]
    settled: bool,
}

#[derive(PartialEq)]
pub struct Mirror {
    /// The spec's.
    pub issuer: Option<String>,
    /// Only its keys, its revision and whether that has settled.
    pub status: KeyMirrorStatus,
}

/// One version of a KeyMirror's source set.
#[derive(PartialEq)]
pub struct MirroredSet {
    pub published: MirroredKeys,
    pub revision: u64,
}

impl Mirror {
    /// `None` once it is deleted, or a finalizer would keep its clients' tokens valid.
    pub(super) fn read(SlimMirror { metadata, spec, status }: SlimMirror) -> Option<Self> {
        if metadata.deletion_timestamp.is_some() {
            return None;
        }
        let revision = status.revision.and_then(|text| text.parse::<u64>().ok());
        let status = KeyMirrorStatus {
            keys: status.keys.as_deref().map(listed_keys).unwrap_or_default(),
            revision: revision.map(|revision| revision.to_string()),
            settled: status.settled,
            ..KeyMirrorStatus::default()
        };
        Some(Self { issuer: spec.issuer, status })
    }
}

impl MirroredSet {
    /// Without the keys that a later status no longer lists. This set may have refused the write that removed
    /// them, or have been restored. `None` if no key is left.
    pub(super) fn as_of(self: Arc<Self>, status: &KeyMirrorStatus) -> Option<Arc<Self>> {
        let revision = status.revision.as_ref().and_then(|text| text.parse().ok());
        if revision.is_none_or(|revision: u64| revision < self.revision) {
            return Some(self);
        }
        let listed: Vec<_> = status.keys.iter().map(MirroredKeyStatus::id).collect();
        if self.published.ids.iter().all(|id| listed.contains(id)) {
            return Some(self);
        }
        Some(Arc::new(Self { published: self.published.only(&listed)?, revision: self.revision }))
    }

    /// `None` if it is damaged, or is no source set.
    pub(super) fn read(set: ConfigMap) -> Option<Self> {
        let (mirror, files) =
            (ObjectKey::from_source_set(&ObjectKey::of(&set.metadata))?, KeySetFiles(&set));
        let fits = files.jwks().len() <= MAX_SET_BYTES
            && files.issuer().is_none_or(|issuer| issuer.len() <= MOST_ISSUER_BYTES);
        if !fits {
            tracing::warn!(%mirror, "ignoring a key set that is larger than any that Keywheel writes");
            return None;
        }
        let keys = MirroredKeys::stored_in(&set)
            .inspect_err(|cause| tracing::warn!(%mirror, %cause, "ignoring a damaged key set"));
        let revision = annotation_of(&set.metadata, annotation::REVISION);
        Some(Self {
            published: MirroredKeys { skipped: Vec::new(), ..keys.ok()? },
            revision: revision.and_then(|text| text.parse().ok()).unwrap_or_default(),
        })
    }
}

/// A list that cannot be read confirms nothing.
fn listed_keys(list: &RawValue) -> Vec<MirroredKeyStatus> {
    let text = Some(list.get()).filter(|text| text.len() <= MOST_LIST_BYTES);
    let keys: Vec<MirroredKeyStatus> =
        text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default();
    let fits = |key: &&MirroredKeyStatus| {
        key.kid.len() <= MAX_KID_BYTES && key.thumbprint.len() == THUMBPRINT_BYTES
    };
    let listed = keys.iter().filter(fits).take(MAX_KEYS);
    listed.map(|key| MirroredKeyStatus { algorithm: None, ..key.clone() }).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const JWKS: &str = r#"{"keys":[{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}]}"#;

    fn set(namespace: &str, data: Value) -> Option<MirroredSet> {
        let set =
            json!({"metadata": {"namespace": namespace, "name": "auth.eu.jwks"}, "data": data});
        MirroredSet::read(serde_json::from_value(set).unwrap())
    }

    #[test]
    fn a_set_counts_only_in_its_own_namespace_and_at_a_size_that_keywheel_writes() {
        assert!(set("auth", json!({"jwks.json": JWKS})).is_some());
        assert!(set("shop", json!({"jwks.json": JWKS})).is_none());
        assert!(set("auth", json!({"jwks.json": " ".repeat(MAX_SET_BYTES) + JWKS})).is_none());
        assert!(set("auth", json!({"jwks.json": JWKS, "issuer": "x".repeat(9_000)})).is_none());
    }

    #[test]
    fn a_padded_status_is_not_kept() {
        let kept = |count, kid_bytes| {
            let (kid, thumbprint) = ("k".repeat(kid_bytes), "t".repeat(THUMBPRINT_BYTES));
            let key = json!({"kid": kid, "thumbprint": thumbprint, "confirmed": true});
            let object = json!({"metadata": {}, "status": {"keys": vec![key; count]}}).to_string();
            Mirror::read(serde_json::from_str(&object).unwrap()).unwrap().status.keys.len()
        };
        assert_eq!([kept(2, 9), kept(99, 9), kept(9_999, 9), kept(2, 9_999)], [2, MAX_KEYS, 0, 0]);
    }
}
