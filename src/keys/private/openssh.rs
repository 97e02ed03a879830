//! OpenSSH's private keys.

use ssh_key::Kdf;
use ssh_key::private::KeypairData;

use super::PrivateKey;
use crate::keys::{KeyError, openssh};

/// `ssh-keygen` takes 16 or 24 by default, and guides to hardening say 100.
const MAX_ROUNDS: u32 = 128;

pub fn is_encrypted(file: &[u8]) -> bool {
    ssh_key::PrivateKey::from_bytes(file).is_ok_and(|key| key.is_encrypted())
}

pub fn open(file: &[u8], password: &str) -> Result<PrivateKey, KeyError> {
    let mut key =
        ssh_key::PrivateKey::from_bytes(file).map_err(|_| KeyError::Damaged("OpenSSH key"))?;
    if key.is_encrypted() {
        if matches!(key.kdf(), Kdf::Bcrypt { rounds, .. } if *rounds > MAX_ROUNDS) {
            return Err(KeyError::TooCostly(format!("{MAX_ROUNDS} rounds of bcrypt")));
        }
        key = key.decrypt(password).map_err(|_| KeyError::WrongPassword)?;
    }
    let jwk = |private: &[(&str, &[u8])]| openssh::to_jwk(key.public_key().key_data(), private);
    let jwk = match key.key_data() {
        KeypairData::Rsa(pair) => {
            let key = pair.private();
            jwk(&[("d", key.d().as_bytes()), ("p", key.p().as_bytes()), ("q", key.q().as_bytes())])
        }
        KeypairData::Ecdsa(pair) => jwk(&[("d", pair.private_key_bytes())]),
        KeypairData::Ed25519(pair) => jwk(&[("d", pair.private.as_ref())]),
        _ => Err(KeyError::UnsupportedType),
    };
    Ok(PrivateKey::from_jwk(jwk?.as_bytes())?.key)
}
