//! The signer Secret.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use zeroize::Zeroizing;

use super::key_id;
use super::metadata::{binary_files, fingerprint, render_marks, summary};
use crate::api::names::{annotation, duration_of, file, file_of, is_managed_as};
use crate::api::names::{managed_secret, role};
use crate::api::{Duration, ObjectKey};
use crate::keys::{Algorithm, Chain, KeyError, PrivateKey, Signer, keystore};
use crate::rotation::{
    DesiredSigner, Fingerprint, KeyId, Material, Materials, Output, Retention, StoredSigner,
};

/// Reads a signer Secret.
#[derive(Clone, Copy)]
pub struct SignerFiles<'a>(pub &'a Secret);

/// `key.jwk`, not yet parsed.
pub struct SignerJwk(Zeroizing<Vec<u8>>);

/// The private key in a signer Secret.
pub struct SignerKey {
    pub id: KeyId,
    pub algorithm: Algorithm,
    pub private: PrivateKey,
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

    /// The key in `key.jwk`, or if that is damaged, in `key.pem`, which does not state its algorithm.
    pub fn key(self, assumed: Algorithm) -> Option<SignerKey> {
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
        let id = key_id(kid.as_deref(), private.public());
        private.public().suits(algorithm).then_some(SignerKey { id, algorithm, private })
    }

    /// `cert.pem`, if it is this key's.
    pub fn certificate_of(self, key: &PrivateKey) -> Option<Chain> {
        let chain = Chain::from_pem(file_of(self.0, file::CERT_PEM)?).ok()?;
        (chain.leaf_key().ok()? == *key.public()).then_some(chain)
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
        let metadata = &self.0.metadata;
        let output = Output {
            is_ours: is_managed_as(metadata, role::SIGNER),
            keys: self.key(assumed).map(|key| key.id).into_iter().collect(),
            fingerprint: self.fingerprint(),
            ..summary(metadata, self.0.immutable)
        };
        let retention = Retention {
            mount_delay: self.mount_delay().map(Into::into).unwrap_or_default(),
            token_lifetime: self.max_token_lifetime().map(Into::into).unwrap_or_default(),
            ..Retention::default()
        };
        StoredSigner { output, retention }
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
    let (private, chain) = (material.private_key()?, &material.chain);
    let keystore = keystore.map(|it| it.render(private, chain)).transpose()?.flatten();
    let longest = Duration::from(retention.token_lifetime).as_secs();
    let jwk = private.to_signer_jwk(&key.id.kid, key.kind.algorithm, Some(longest))?;
    let files = [
        (file::KEY_PEM, private.to_pem().as_bytes().to_vec()),
        (file::KEY_JWK, jwk.as_bytes().to_vec()),
        (file::KID, key.id.kid.clone().into_bytes()),
        (file::CERT_PEM, chain.to_pem().into_bytes()),
    ];
    let files = files.into_iter().chain(keystore.map(|bytes| (file::KEYSTORE, bytes)));
    let mut annotations = render_marks(marks);
    let limits = [
        (annotation::MAX_TOKEN_LIFETIME, retention.token_lifetime),
        (annotation::MOUNT_DELAY, retention.mount_delay),
    ];
    annotations.extend(limits.map(|(name, wait)| (name.into(), Duration::from(wait).to_string())));
    let mut secret = managed_secret(owner.signer_name(), role::SIGNER);
    secret.metadata.annotations = Some(annotations);
    secret.data = Some(files.map(|(name, bytes)| (name.to_owned(), ByteString(bytes))).collect());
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
