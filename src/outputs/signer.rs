//! The signer Secret.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::key_id;
use super::metadata::{binary_files, fingerprint, render_marks, summary};
use crate::api::names::{annotation, duration_of, file, file_of, is_managed_as};
use crate::api::names::{managed_secret, role};
use crate::api::{Duration, ObjectKey};
use crate::keys::{Algorithm, Chain, KeyError, PrivateKey, PublicKey, Signer, keystore};
use crate::rotation::{
    DesiredSigner, Fingerprint, Home, KeyId, Material, Materials, Output, Retention, StoredSigner,
};

/// Reads a signer Secret.
#[derive(Clone, Copy)]
pub struct SignerFiles<'a>(pub &'a Secret);

/// `key.jwk`, not yet parsed.
pub struct SignerJwk(Zeroizing<Vec<u8>>);

/// `backend.json`, which a signer Secret has in place of a private key that is not kept in Secrets.
#[derive(Serialize, Deserialize)]
pub struct KeyReference {
    pub kid: String,
    pub algorithm: Algorithm,
    pub public: PublicKey,
    pub home: Home,
}

/// What a signer Secret gives to sign with.
pub enum SignerSource {
    Jwk(SignerJwk),
    Reference(KeyReference),
}

/// The key in a signer Secret.
pub struct SignerKey {
    pub id: KeyId,
    pub algorithm: Algorithm,
    pub public: PublicKey,
    pub private: Option<PrivateKey>,
    pub home: Home,
}

/// What `spec.keystore` asks for.
pub struct Keystore<'a> {
    pub alias: &'a str,
    /// `None` if its Secret is unusable.
    pub password: Option<&'a str>,
    /// The `keystore.p12` that is stored now, if the stored Secret holds the same key.
    pub stored: Option<&'a [u8]>,
}

impl<'a> SignerFiles<'a> {
    pub fn jwk(self) -> Option<SignerJwk> {
        Some(SignerJwk(file_of(self.0, file::KEY_JWK)?.to_vec().into()))
    }

    pub fn source(self) -> Option<SignerSource> {
        self.reference().map(SignerSource::Reference).or_else(|| self.jwk().map(SignerSource::Jwk))
    }

    /// The key that `backend.json` names, or the one in `key.jwk`, or if that is damaged, the one in `key.pem`,
    /// which does not state its algorithm.
    pub fn key(self, assumed: Algorithm) -> Option<SignerKey> {
        if let Some(KeyReference { kid, algorithm, public, home }) = self.reference() {
            let id = key_id(Some(&kid), &public);
            return Some(SignerKey { id, algorithm, public, private: None, home });
        }
        let from_jwk = || {
            let jwk = PrivateKey::from_jwk(file_of(self.0, file::KEY_JWK)?).ok()?;
            Some((jwk.key, jwk.kid, jwk.algorithm?))
        };
        let from_pem = || {
            let key = PrivateKey::from_pem(file_of(self.0, file::KEY_PEM)?).ok()?;
            let kid = file_of(self.0, file::KID).and_then(|kid| str::from_utf8(kid).ok());
            Some((key, kid.map(str::to_owned), assumed))
        };
        let (private, kid, algorithm) = from_jwk().or_else(from_pem)?;
        let (id, public) = (key_id(kid.as_deref(), private.public()), private.public().clone());
        let key = SignerKey { id, algorithm, public, private: Some(private), home: Home::Secret };
        key.public.suits(algorithm).then_some(key)
    }

    /// `cert.pem`, if it is this key's.
    pub fn certificate_of(self, key: &PublicKey) -> Option<Chain> {
        let chain = Chain::from_pem(file_of(self.0, file::CERT_PEM)?).ok()?;
        (chain.leaf_key().ok()? == *key).then_some(chain)
    }

    pub fn keystore(self) -> Option<&'a [u8]> {
        file_of(self.0, file::KEYSTORE)
    }

    /// The longest token that the keyring has accounted for.
    pub fn max_token_lifetime(self) -> Option<Duration> {
        duration_of(&self.0.metadata, annotation::MAX_TOKEN_LIFETIME)
    }

    /// How long the key may still sign once it has been replaced.
    pub fn mount_delay(self) -> Option<Duration> {
        duration_of(&self.0.metadata, annotation::MOUNT_DELAY)
    }

    pub fn fingerprint(self) -> Fingerprint {
        fingerprint(&self.0.metadata, binary_files(&self.0.data))
    }

    /// The same without the keystore, whose bytes differ each time that it is made.
    pub fn fingerprint_of_keys(self) -> Fingerprint {
        let files = binary_files(&self.0.data).filter(|(name, _)| *name != file::KEYSTORE);
        fingerprint(&self.0.metadata, files)
    }

    /// What `rotation::decide` is told about it. `assumed` is as for [`Self::key`].
    pub fn summary(self, assumed: Algorithm) -> StoredSigner {
        let (metadata, key) = (&self.0.metadata, self.key(assumed));
        let output = Output {
            is_ours: is_managed_as(metadata, role::SIGNER),
            keys: key.iter().map(|key| key.id.clone()).collect(),
            fingerprint: self.fingerprint(),
            ..summary(metadata, self.0.immutable)
        };
        let retention = Retention {
            mount_delay: self.mount_delay().map(Into::into).unwrap_or_default(),
            token_lifetime: self.max_token_lifetime().map(Into::into).unwrap_or_default(),
            ..Retention::default()
        };
        StoredSigner { output, retention, home: key.map(|key| key.home).unwrap_or_default() }
    }

    fn reference(self) -> Option<KeyReference> {
        let found: KeyReference = serde_json::from_slice(file_of(self.0, file::BACKEND)?).ok()?;
        (found.public.suits(found.algorithm) && !found.home.is_secret()).then_some(found)
    }
}

impl SignerJwk {
    pub fn signer(&self) -> Result<Signer, KeyError> {
        Signer::from_jwk(&self.0)
    }
}

/// The same key gives the same bytes. With a keystore, this takes several milliseconds.
pub fn render_signer(
    owner: &ObjectKey,
    DesiredSigner { key, retention, marks }: &DesiredSigner,
    materials: &Materials,
    keystore: Option<Keystore>,
) -> Result<Secret, KeyError> {
    let material = Material::of(key, materials)?;
    let (kid, algorithm, chain) = (&key.id.kid, key.kind.algorithm, &material.chain);
    let mut files =
        vec![(file::KID, kid.clone().into_bytes()), (file::CERT_PEM, chain.to_pem().into_bytes())];
    if key.home.is_secret() {
        let private = material.private_key()?;
        let keystore = keystore.map(|it| it.render(private, chain)).transpose()?.flatten();
        let longest = Duration::from(retention.token_lifetime).as_secs();
        let jwk = private.to_signer_jwk(kid, algorithm, Some(longest))?;
        files.push((file::KEY_PEM, private.to_pem().as_bytes().to_vec()));
        files.push((file::KEY_JWK, jwk.as_bytes().to_vec()));
        files.extend(keystore.map(|bytes| (file::KEYSTORE, bytes)));
    } else {
        let (kid, public, home) = (kid.clone(), material.public.clone(), key.home.clone());
        files.push((
            file::BACKEND,
            serde_json::to_vec(&KeyReference { kid, algorithm, public, home })?,
        ));
    }
    let mut annotations = render_marks(marks);
    let limits = [
        (annotation::MAX_TOKEN_LIFETIME, retention.token_lifetime),
        (annotation::MOUNT_DELAY, retention.mount_delay),
    ];
    annotations.extend(limits.map(|(name, wait)| (name.into(), Duration::from(wait).to_string())));
    let mut secret = managed_secret(owner.signer_name(), role::SIGNER);
    secret.metadata.annotations = Some(annotations);
    let files = files.into_iter().map(|(name, bytes)| (name.to_owned(), ByteString(bytes)));
    secret.data = Some(files.collect());
    Ok(secret)
}

impl Keystore<'_> {
    /// A keystore's bytes differ each time that it is made, so the stored ones are kept if they will do.
    fn render(self, key: &PrivateKey, chain: &Chain) -> Result<Option<Vec<u8>>, KeyError> {
        let Self { alias, password, stored } = self;
        let Some(password) = password else { return Ok(stored.map(<[u8]>::to_vec)) };
        match stored.filter(|stored| keystore::holds(stored, key, chain, alias, password)) {
            Some(stored) => Ok(Some(stored.to_vec())),
            None => keystore::keystore(key, chain, alias, password).map(Some),
        }
    }
}
