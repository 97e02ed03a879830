//! Rendering the key-set ConfigMap.

use std::collections::BTreeMap;

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::ResourceExt;

use super::{IssuerFiles, KeySetFiles};
use crate::api::names::{annotation, file, label, managed_metadata, role};
use crate::api::{ObjectKey, SigningKeySpec};
use crate::keys::jwks::{self, Entry};
use crate::keys::{KeyError, KeyKind, keystore};
use crate::outputs::key_id;
use crate::outputs::metadata::{binary_files, render_marks};
use crate::rotation::{DesiredSet, KeyId, MAX_SET_BYTES, Material, Materials};

/// Renders one SigningKey's sets. The same keys give the same bytes.
#[derive(Clone, Copy)]
pub struct KeySetRenderer<'a> {
    pub spec: &'a SigningKeySpec,
    pub materials: &'a Materials,
    pub owner: &'a ObjectKey,
    pub issuer: Option<&'a IssuerFiles>,
}

impl KeySetRenderer<'_> {
    /// The source set, and then its copy. The keys that `desired` keeps are taken from `base`.
    pub fn source_and_copy(
        self,
        desired: &DesiredSet,
        base: Option<&ConfigMap>,
    ) -> Result<[ConfigMap; 2], KeyError> {
        let copy = self.copy(desired, base)?;
        let (mut source, times) = (copy.clone(), &self.spec.rotation);
        source.labels_mut().insert(label::ROLE.into(), role::JWKS.into());
        let for_the_server = [
            (annotation::ANNOUNCE, times.announce),
            (annotation::MAX_TOKEN_LIFETIME, times.max_token_lifetime),
        ];
        source
            .annotations_mut()
            .extend(for_the_server.map(|(name, it)| (name.into(), it.to_string())));
        Ok([source, copy])
    }

    /// Whether the spec asks for a truststore that this set lacks, as a kid cannot be an alias in one.
    pub fn lacks_truststore(self, set: &ConfigMap) -> bool {
        let has_it = binary_files(&set.binary_data).any(|(name, _)| name == file::TRUSTSTORE);
        self.spec.keystore.is_some() && !has_it
    }

    fn copy(self, desired: &DesiredSet, base: Option<&ConfigMap>) -> Result<ConfigMap, KeyError> {
        let stored = base.map(|base| KeySetFiles(base).certified_keys()).unwrap_or_default();
        let kept = stored.iter().filter_map(|(parsed, chain)| {
            let (kid, algorithm, key) = (parsed.kid.as_deref()?, parsed.algorithm?, &parsed.key);
            let is_kept = desired.kept.contains(&key_id(Some(kid), key));
            is_kept.then_some(Entry { kid, algorithm, key, chain: chain.as_ref() })
        });
        let mut entries: Vec<_> = kept.collect();
        for key in &desired.keys {
            if entries.iter().all(|entry| entry.kid != key.id.kid) {
                entries.push(entry(&key.id, key.kind, Material::of(key, self.materials)?));
            }
        }
        let active = entries.iter().find(|entry| Some(entry.kid) == desired.active.as_deref());
        let active = active.or(entries.last()).ok_or(KeyError::Missing("keys"))?;

        let certified: Vec<_> =
            entries.iter().filter_map(|entry| Some((entry.kid, entry.chain?))).collect();
        let json = self.jwks(&entries);
        let text = [
            (file::JWKS, Some(json.clone())),
            (file::JWKS_JSON, Some(json)),
            (file::PUBLIC_PEM, Some(active.key.to_pem())),
            (file::CERTS_PEM, Some(certified.iter().map(|(_, chain)| chain.leaf_pem()).collect())),
            (file::ISSUER, self.issuer.map(|files| files.issuer.clone())),
            (file::CA_CRT, self.issuer.and_then(|files| files.ca_crt.clone())),
        ];
        // The other files must not wait for this one.
        let truststore =
            self.spec.keystore.as_ref().and_then(|_| keystore::truststore(&certified).ok());
        let binary = [
            (file::PUBLIC_CER, active.chain.map(|chain| ByteString(chain.leaf_der().to_vec()))),
            (file::TRUSTSTORE, truststore.map(ByteString)),
        ];

        let mut set = ConfigMap {
            metadata: managed_metadata(self.owner.key_set_name(), role::COPY),
            data: Some(present(text)),
            binary_data: Some(present(binary)),
            immutable: None,
        };
        set.labels_mut().insert(label::EXCLUDE_FROM_BACKUP.into(), "true".into());
        set.annotations_mut().extend(render_marks(&desired.marks));
        Ok(set)
    }

    /// Certificates are left out if they would make the set too large for some verifiers to read.
    fn jwks(self, entries: &[Entry]) -> String {
        let with_chains = self.spec.publishes_x5c().then(|| jwks::render(entries));
        with_chains.filter(|json| json.len() <= MAX_SET_BYTES).unwrap_or_else(|| {
            let bare: Vec<_> =
                entries.iter().map(|entry| Entry { chain: None, ..*entry }).collect();
            jwks::render(&bare)
        })
    }
}

fn present<T, const N: usize>(files: [(&str, Option<T>); N]) -> BTreeMap<String, T> {
    files.into_iter().filter_map(|(name, content)| Some((name.to_owned(), content?))).collect()
}

/// How much a key adds to a JWKS that has certificates.
pub fn jwk_bytes(id: &KeyId, kind: KeyKind, material: &Material) -> usize {
    jwks::render(&[entry(id, kind, material)]).len() - jwks::render(&[]).len()
}

fn entry<'a>(id: &'a KeyId, kind: KeyKind, material: &'a Material) -> Entry<'a> {
    Entry {
        kid: &id.kid,
        algorithm: kind.algorithm,
        key: &material.public,
        chain: Some(&material.chain),
    }
}
