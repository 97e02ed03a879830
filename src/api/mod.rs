//! The resources, their conditions, and the names that Keywheel gives to what it writes.

// Clippy takes the columns of a CRD for repeats of one attribute.
#![allow(clippy::duplicated_attributes)]

pub mod backend_report;
pub mod conditions;
pub mod consumer;
pub mod crds;
pub mod duration;
pub mod history;
mod json;
pub mod key_mirror;
pub mod names;
pub mod output_metadata;
mod schemas;
pub mod signing_key;
pub mod signing_key_status;
pub mod token_issuer;
pub mod token_issuer_client;
pub mod token_issuer_sign;
mod token_issuer_unchecked;

pub use duration::Duration;
pub use json::Json;
pub use key_mirror::{KeyMirror, KeyMirrorStatus};
pub use names::ObjectKey;
pub use output_metadata::OutputMetadata;
pub use signing_key::{SigningKey, SigningKeySpec};
pub use signing_key_status::SigningKeyStatus;
pub use token_issuer::{TokenIssuer, TokenIssuerStatus};
pub use token_issuer_unchecked::UncheckedIssuer;
