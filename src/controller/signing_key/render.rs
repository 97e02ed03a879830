//! What the signer Secret and the key sets should hold. The same keys give the same bytes.

use std::collections::BTreeMap;

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::ObjectMeta;

use super::output::Marks;
use crate::api::names::{annotation, file, label, managed_metadata, role};
use crate::api::{Duration, ObjectKey, SigningKeySpec};
use crate::controller::token_issuer::Publication;
use crate::keys::jwks::{self, Entry};
use crate::keys::{KeyError, keystore};
use crate::rotation::{Debt, Key, Keyring, MAX_SET_BYTES, Material, Vault};

/// How many of the latest revocations each output carries.
const REVOCATIONS_MARKED: usize = 64;
/// By how much a new key's JWK may exceed those in the set: RSA-4096 with a certificate, after P-256.
const GROWTH_OF_A_KEY: usize = 2_304;

pub fn marks(keyring: &Keyring) -> Marks {
    let latest = keyring.revoked.iter().rev().take(REVOCATIONS_MARKED);
    Marks {
        stamp: Some(keyring.stamp.clone()),
        revoked: latest.map(|key| key.thumbprint.clone()).collect(),
    }
}

pub fn signer(
    owner: &ObjectKey,
    (key, material): (&Key, &Material),
    keystore: Option<Vec<u8>>,
    debt: Debt,
    marks: &Marks,
) -> Result<Secret, KeyError> {
    let private = material.private.as_ref().ok_or(KeyError::Missing("private key"))?;
    let files = [
        (file::KEY_PEM, private.to_pem().as_bytes().to_vec()),
        (file::KEY_JWK, private.to_jwk(&key.id.kid, key.kind.algorithm)?.as_bytes().to_vec()),
        (file::KID, key.id.kid.clone().into_bytes()),
        (file::CERT_PEM, material.chain.to_pem().into_bytes()),
    ];
    let files = files.into_iter().chain(keystore.map(|bytes| (file::KEYSTORE, bytes)));
    let mut annotations = marks.annotations();
    let limits = [
        (annotation::MAX_TOKEN_LIFETIME, debt.token_lifetime),
        (annotation::MOUNT_DELAY, debt.mount_delay),
    ];
    annotations.extend(limits.map(|(name, wait)| (name.into(), Duration::from(wait).to_string())));
    Ok(Secret {
        metadata: ObjectMeta {
            annotations: Some(annotations),
            ..managed_metadata(owner.signer_name(), role::SIGNER)
        },
        type_: Some("Opaque".to_owned()),
        data: Some(files.map(|(name, bytes)| (name.to_owned(), ByteString(bytes))).collect()),
        ..Secret::default()
    })
}

/// The key set in the SigningKey's own namespace.
pub fn source_set(
    owner: &ObjectKey,
    vault: &Vault,
    spec: &SigningKeySpec,
    publication: Option<Publication>,
) -> Result<ConfigMap, KeyError> {
    let mut metadata = managed_metadata(owner.key_set_name(), role::JWKS);
    metadata
        .labels
        .get_or_insert_default()
        .insert(label::EXCLUDE_FROM_BACKUP.into(), "true".into());
    let annotations = metadata.annotations.insert(marks(&vault.keyring).annotations());
    annotations.insert(annotation::ANNOUNCE.into(), spec.rotation.announce.to_string());
    let token_lifetime = spec.rotation.max_token_lifetime.to_string();
    annotations.insert(annotation::MAX_TOKEN_LIFETIME.into(), token_lifetime);

    let mut data = BTreeMap::new();
    if let Some(Publication { issuer, ca_crt }) = publication {
        data.insert(file::ISSUER.to_owned(), issuer);
        data.extend(ca_crt.map(|pem| (file::CA_CRT.to_owned(), pem)));
    }
    let mut set = ConfigMap { metadata, data: Some(data), ..ConfigMap::default() };
    list_keys(&mut set, &entries(vault), &vault.keyring.active.key.id.kid, spec)?;
    Ok(set)
}

pub fn copy_of(source: &ConfigMap) -> ConfigMap {
    let mut copy = source.clone();
    copy.metadata.labels.get_or_insert_default().insert(label::ROLE.into(), role::COPY.into());
    let annotations = copy.metadata.annotations.get_or_insert_default();
    for only_for_the_server in [annotation::ANNOUNCE, annotation::MAX_TOKEN_LIFETIME] {
        annotations.remove(only_for_the_server);
    }
    copy
}

/// Sets every file of a key set that holds a key. `active` is the kid for the files that hold one.
pub fn list_keys(
    set: &mut ConfigMap,
    entries: &[Entry],
    active: &str,
    spec: &SigningKeySpec,
) -> Result<(), KeyError> {
    let active = entries.iter().find(|entry| entry.kid == active).or(entries.last());
    let active = active.ok_or(KeyError::Missing("keys"))?;
    // Without its certificates, a set that is too large for some verifiers still serves them.
    let with_chains = spec.publishes_x5c().then(|| jwks::render(entries));
    let json = with_chains.filter(|json| json.len() <= MAX_SET_BYTES);
    let json = json.unwrap_or_else(|| without_chains(entries));
    let certified: Vec<_> =
        entries.iter().filter_map(|entry| Some((entry.kid, entry.chain?))).collect();

    let text = [
        (file::JWKS, json.clone()),
        (file::JWKS_JSON, json),
        (file::PUBLIC_PEM, active.key.to_pem()),
        (file::CERTS_PEM, certified.iter().map(|(_, chain)| chain.leaf_pem()).collect()),
    ];
    set.data.get_or_insert_default().extend(text.map(|(name, text)| (name.to_owned(), text)));
    let truststore =
        spec.keystore.as_ref().map(|_| keystore::truststore(&certified)).transpose()?;
    let binary = [
        (file::PUBLIC_CER, active.chain.map(|chain| chain.leaf_der().to_vec())),
        (file::TRUSTSTORE, truststore),
    ];
    let present = |(name, bytes): (&str, Option<_>)| Some((name.to_owned(), ByteString(bytes?)));
    set.binary_data = Some(binary.into_iter().filter_map(present).collect());
    Ok(())
}

/// Whether one more key might take the JWKS past its limit.
pub fn is_out_of_bytes(vault: &Vault, spec: &SigningKeySpec) -> bool {
    // Without certificates, even the largest set of the largest keys fits.
    if !spec.publishes_x5c() {
        return false;
    }
    let entries = entries(vault);
    let largest = entries.chunks(1).map(|entry| jwks::render(entry).len()).max().unwrap_or(0);
    jwks::render(&entries).len() + largest + GROWTH_OF_A_KEY > MAX_SET_BYTES
}

pub fn entry<'a>((key, material): (&'a Key, &'a Material)) -> Entry<'a> {
    Entry {
        kid: &key.id.kid,
        algorithm: key.kind.algorithm,
        key: &material.public,
        chain: Some(&material.chain),
    }
}

fn entries(vault: &Vault) -> Vec<Entry<'_>> {
    vault.keys().map(entry).collect()
}

fn without_chains(entries: &[Entry]) -> String {
    jwks::render(&entries.iter().map(|entry| Entry { chain: None, ..*entry }).collect::<Vec<_>>())
}
