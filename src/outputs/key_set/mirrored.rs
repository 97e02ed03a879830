//! A KeyMirror's key set: choosing its keys from a source's, rendering it, and reading it back.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;
use serde_json::json;

use super::{KeySetFiles, MOST_LISTED_KEYS};
use crate::api::ObjectKey;
use crate::api::names::{file, label, managed_metadata, role};
use crate::keys::KeyError;
use crate::keys::encoding::base64url;
use crate::keys::jwks::{self, Parsed};
use crate::keys::public_file::{self, Form, Listing};
use crate::outputs::key_id;
use crate::outputs::metadata::render_marks;
use crate::rotation::{DesiredSet, KeyId, MAX_KEYS, MAX_KID_BYTES, MAX_SET_BYTES};

/// Public signing keys of known types, in an order that depends on nothing else. Never empty.
#[derive(Debug, PartialEq)]
pub struct MirroredKeys {
    /// The `iss` of their tokens.
    pub issuer: Option<String>,
    pub keys: Vec<Parsed>,
    /// Of those keys, in the same order.
    pub ids: Arc<[KeyId]>,
    /// A digest of the files that they give.
    pub content: String,
    /// The source's other keys, by their place in its list, which starts at 1.
    pub skipped: Vec<(usize, KeyError)>,
}

/// Why a whole set is not mirrored. No variant quotes it.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum RefusedKeys {
    #[error(transparent)]
    Unusable(KeyError),
    #[error(
        "it is no JWKS, which looks like {{\"keys\": [...]}}; check that it is not a web page or a single key"
    )]
    NoJwks,
    #[error(
        "it has {0} signing keys, and a key set may have {MAX_KEYS}; have its owner remove unused ones"
    )]
    TooMany(usize),
    #[error(
        "its signing keys take {0} bytes, and a key set may take {MAX_SET_BYTES}; have its owner remove unused ones"
    )]
    TooLarge(usize),
    #[error("one of its kids is longer than {MAX_KID_BYTES} bytes")]
    LongKid,
}

impl From<KeyError> for RefusedKeys {
    fn from(error: KeyError) -> Self {
        match error {
            KeyError::Missing(what) if what.starts_with("JWK") => Self::NoJwks,
            KeyError::TextAroundJson => Self::NoJwks,
            error => Self::Unusable(error),
        }
    }
}

impl MirroredKeys {
    /// Some verifiers reject a whole set for one key that they do not know, so those are left out. No signing
    /// key is ever left out to make a set fit.
    pub fn choose(file: &[u8], issuer: Option<&str>) -> Result<Self, RefusedKeys> {
        Self::among(public_file::read(file, MOST_LISTED_KEYS, issuer)?, issuer)
    }

    /// The same for a server's reply, which must be a set. An error page may show a certificate, and a key that
    /// is served alone cannot overlap with the next.
    pub fn choose_from_reply(body: &[u8], issuer: Option<&str>) -> Result<Self, RefusedKeys> {
        match public_file::read(body, MOST_LISTED_KEYS, issuer) {
            Ok(listing) if listing.form == Form::Set => Self::among(listing, issuer),
            Ok(_) | Err(KeyError::Missing(_) | KeyError::Container(_)) => Err(RefusedKeys::NoJwks),
            Err(cause) => Err(cause.into()),
        }
    }

    fn among(listing: Listing, issuer: Option<&str>) -> Result<Self, RefusedKeys> {
        let listed = listing.strong_and_bare().keys;
        let skipped = (1..)
            .zip(&listed)
            .filter_map(|(place, key)| Some((place, key.as_ref().err()?.why.clone())));
        let skipped = skipped.collect();
        let mut keys = jwks::usable(listed).map_err(|skipped| skipped.why)?;
        let id = |it: &Parsed| key_id(it.kid.as_deref(), &it.key);
        keys.sort_by_cached_key(|it| {
            (id(it).names(), it.kid.is_some(), it.algorithm.map(|it| it.name()))
        });
        keys.dedup();
        if keys.len() > MAX_KEYS {
            return Err(RefusedKeys::TooMany(keys.len()));
        }
        if keys.iter().flat_map(|key| &key.kid).any(|kid| kid.len() > MAX_KID_BYTES) {
            return Err(RefusedKeys::LongKid);
        }
        let ids = keys.iter().map(id).collect();
        let json = jwks::render_parsed(&keys).to_string();
        if json.len() > MAX_SET_BYTES {
            return Err(RefusedKeys::TooLarge(json.len()));
        }
        let content = content_of(&json, issuer);
        Ok(Self { issuer: issuer.map(str::to_owned), keys, ids, content, skipped })
    }

    /// The first skipped key that seems to be meant for signatures of a known type.
    pub fn damaged(&self) -> Option<&(usize, KeyError)> {
        self.skipped.iter().find(|(_, why)| !why.is_of_another_kind())
    }

    /// Without the keys that are not among `ids`, for checking tokens. `None` if none is left.
    pub fn only(&self, ids: &[KeyId]) -> Option<Self> {
        let kept = self.keys.iter().zip(&*self.ids).filter(|(_, id)| ids.contains(id));
        let (keys, ids): (Vec<_>, Vec<_>) = kept.map(|(key, id)| (key.clone(), id.clone())).unzip();
        let (issuer, content, skipped) = (self.issuer.clone(), String::new(), Vec::new());
        (!keys.is_empty()).then(|| Self { issuer, keys, ids: ids.into(), content, skipped })
    }

    /// Those of a stored set.
    pub fn stored_in(set: &ConfigMap) -> Result<Self, RefusedKeys> {
        Self::choose(KeySetFiles(set).jwks().as_bytes(), KeySetFiles(set).issuer())
    }

    /// The source set, and then its copy.
    pub fn source_and_copy(&self, owner: &ObjectKey, desired: &DesiredSet) -> [ConfigMap; 2] {
        let json = jwks::render_parsed(&self.keys).to_string();
        let files = [(file::JWKS, &json), (file::JWKS_JSON, &json)].into_iter();
        let files = files.chain(self.issuer.iter().map(|issuer| (file::ISSUER, issuer)));
        [(role::MIRROR, &desired.marks), (role::COPY, &desired.marks_of_copy())].map(
            |(role, marks)| {
                let mut set = ConfigMap {
                    metadata: managed_metadata(owner.key_set_name(), role),
                    data: Some(
                        files.clone().map(|(name, text)| (name.into(), text.clone())).collect(),
                    ),
                    ..ConfigMap::default()
                };
                set.labels_mut().insert(label::EXCLUDE_FROM_BACKUP.into(), "true".into());
                set.annotations_mut().extend(render_marks(marks));
                set
            },
        )
    }
}

pub(super) fn content_of(jwks: &str, issuer: Option<&str>) -> String {
    base64url(&digest(&SHA256, json!([jwks, issuer]).to_string().as_bytes()).as_ref()[..18])
}
