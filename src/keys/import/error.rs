//! Why a key cannot be imported, in terms of the fields of `spec.import`.

use crate::keys::{Algorithm, KeyError};

/// The caller names the Secret. Kids and aliases are quoted; nothing else from the file is.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ImportError {
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(
        "it is not PEM, DER, a JWK, a JWKS, an OpenSSH key, PKCS#12 or JKS, or it is cut short; \
         a shared HS256 secret cannot be imported"
    )]
    UnknownFormat,
    #[error(
        "it is {format}, which is not supported; convert it with \
         `keytool -importkeystore -srckeystore FILE -srcstoretype {store_type} -destkeystore new.p12`"
    )]
    Convert { format: &'static str, store_type: &'static str },
    #[error(
        "it is a Keycloak realm export, which has several keys; take out the one that signs RS256 with \
         `jq -r '.components[][] | select(.providerId == \"rsa-generated\") | .config.privateKey[0]' FILE > key`, \
         and set import.kid"
    )]
    RealmExport,
    #[error("it holds only a public key or a certificate; import needs the private key")]
    PublicOnly,
    #[error("it is protected by a password; set import.passwordSecretRef")]
    PasswordNeeded,
    #[error("the password is wrong; check import.passwordSecretRef, in which spaces count")]
    WrongPassword,
    #[error("the key has another password than its store; set import.keyPasswordSecretRef")]
    KeyPasswordNeeded,
    #[error("the key's password is wrong; check import.keyPasswordSecretRef")]
    WrongKeyPassword,
    #[error("a password cannot be read: {0}")]
    UnreadablePassword(KeyError),
    #[error("it holds {0} private keys; keep only the one that signs")]
    SeveralKeys(usize),
    #[error("it holds several private keys; set import.{field} to one of: {choices}")]
    Ambiguous { field: &'static str, choices: String },
    #[error(
        "it has no private key with the {field} {wanted:?}; set import.{field} to one of: {choices}"
    )]
    NotFound { field: &'static str, wanted: String, choices: String },
    #[error("the file's kid is empty, too long or has control characters; set import.kid")]
    UnusableKid,
    #[error("the key is {key}, but spec.algorithm is {wanted}; set it to {suitable}")]
    WrongType { key: &'static str, wanted: Algorithm, suitable: &'static str },
    #[error("the JWK is for {own}, but spec.algorithm is {wanted}; set it to {own}")]
    WrongAlgorithm { own: Algorithm, wanted: Algorithm },
}
