//! A signer Secret as it was found.

use k8s_openapi::api::core::v1::Secret;

use crate::api::names::{annotation, duration_of, file};
use crate::controller::signing_key::output::{Output, file_of, key_id};
use crate::keys::{Algorithm, Chain, PrivateKey};
use crate::rotation::{Debt, KeyId};

pub struct Signer {
    secret: Secret,
    pub output: Output,
    /// For a Secret that no longer says which its key has.
    assumed_algorithm: Algorithm,
}

/// The key in a signer Secret.
pub struct Held {
    pub id: KeyId,
    pub algorithm: Algorithm,
    pub private: PrivateKey,
    pub chain: Option<Chain>,
}

impl Signer {
    pub fn of(secret: Secret, assumed_algorithm: Algorithm) -> Self {
        let key = held(&secret, assumed_algorithm).map(|held| held.id);
        Self { output: Output::of_signer(&secret, key), secret, assumed_algorithm }
    }

    pub fn key_id(&self) -> Option<&KeyId> {
        self.output.keys.first()
    }

    pub fn key(&self) -> Option<Held> {
        held(&self.secret, self.assumed_algorithm)
    }

    pub fn keystore(&self) -> Option<&[u8]> {
        file_of(&self.secret, file::KEYSTORE)
    }

    /// At least `least`, and at least what this Secret has told its readers that they may do.
    pub fn debt(&self, least: Debt) -> Debt {
        let stated =
            |name| duration_of(&self.secret.metadata, name).map(Into::into).unwrap_or_default();
        least.covering(Debt {
            mount_delay: stated(annotation::MOUNT_DELAY),
            token_lifetime: stated(annotation::MAX_TOKEN_LIFETIME),
            ..least
        })
    }
}

fn held(secret: &Secret, assumed: Algorithm) -> Option<Held> {
    let from_jwk = || {
        let jwk = PrivateKey::from_jwk(file_of(secret, file::KEY_JWK)?).ok()?;
        Some((jwk.key, jwk.kid, jwk.algorithm?))
    };
    let from_pem = || {
        let key = PrivateKey::from_pem(file_of(secret, file::KEY_PEM)?).ok()?;
        let kid = file_of(secret, file::KID).and_then(|kid| String::from_utf8(kid.to_vec()).ok());
        Some((key, kid, assumed))
    };
    let (private, kid, algorithm) = from_jwk().or_else(from_pem)?;
    let chain = file_of(secret, file::CERT_PEM).and_then(|pem| Chain::from_pem(pem).ok());
    private.public().suits(algorithm).then(|| Held {
        id: key_id(kid.as_deref(), private.public()),
        algorithm,
        chain: chain.filter(|chain| chain.leaf_key().is_ok_and(|key| key == *private.public())),
        private,
    })
}
