//! The signer Secret and the key-set ConfigMap. The controller, the server and the CLI all render and
//! parse them here.

mod confirmation;
mod encoded_key;
mod key_set;
mod metadata;
mod signer;
#[cfg(test)]
mod tests;
mod user_metadata;

pub use confirmation::{parse_confirmation, render_confirmed};
pub use key_set::MirroredKeys;
pub use key_set::{IssuerFiles, KeySetFiles, KeySetRenderer, SetIdentity, jwk_bytes};
pub use metadata::{
    hash_of, parse_marks, preserved_metadata, preserved_secret_metadata, with_revocations,
};
pub use signer::{KeyReference, Keystore, SignerFiles, SignerKey, SignerSource, render_signer};

use crate::keys::PublicKey;
use crate::rotation::KeyId;

/// The cap on a token's lifetime, in the durations that the outputs' annotations hold.
pub type LifetimeLimits = crate::keys::LifetimeLimits<crate::api::Duration>;

/// A key is known by its thumbprint, unless it has a kid of its own.
pub fn key_id(kid: Option<&str>, key: &PublicKey) -> KeyId {
    let thumbprint = key.thumbprint();
    KeyId { kid: kid.unwrap_or(&thumbprint).to_owned(), thumbprint }
}
