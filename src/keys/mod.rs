//! Key material and its encodings. No I/O and no clock.
//!
//! The library only verifies, and signs with a JWK, so the rest comes with the `operator` feature.

mod algorithm;
#[cfg(feature = "operator")]
mod certificate;
mod curve;
pub mod document;
pub mod encoding;
mod error;
#[cfg(feature = "operator")]
pub mod import;
mod jwk;
pub mod jwks;
#[cfg(feature = "operator")]
pub mod keystore;
mod lifetime;
mod openssh;
mod pair;
#[cfg(feature = "operator")]
mod pkcs12;
#[cfg(feature = "operator")]
mod private;
mod public;
pub mod public_file;
mod signer;
#[cfg(test)]
#[cfg(feature = "operator")]
pub mod testing;
#[cfg(test)]
#[cfg(feature = "operator")]
mod tests;
pub mod trust;
pub mod wrapping;

pub use algorithm::Algorithm;
pub use error::KeyError;
pub use lifetime::{LifetimeLimits, issued_at};
pub use public::PublicKey;
pub use signer::Signer;
#[cfg(feature = "operator")]
pub use {
    algorithm::KeyKind,
    certificate::{Authority, Chain, UnsignedCertificate},
    lifetime::lives_longer,
    private::PrivateKey,
    signer::signing_input,
};
