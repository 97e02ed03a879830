//! Verifies JWTs with public keys that are held in memory and kept current.
//!
//! A [`Verifier`] reads its keys from a [`KeySource`], follows their rotation, and goes on with the
//! last good set while the source is down. A [`Guard`] puts it in front of an axum router or any
//! tower service. On the other side, a [`TokenClient`] gets tokens from an issuer or has it sign
//! claims, and a [`TokenSigner`] signs them with a mounted key.
//!
//! ```no_run
//! use axum::{Router, http::Method, routing::get};
//! use keywheel::verify::{Access, Caller, Guard, KeySource, Verifier};
//!
//! # async fn example() -> Result<(), keywheel::verify::Error> {
//! let keys = KeySource::location("/var/run/keywheel/auth/payments/jwks.json");
//! let verifier = Verifier::builder(keys).audience("wallet").build().await?;
//!
//! let guard = Guard::new(verifier).allow(Method::GET, "/hello", Access::any_role(["Debtor"]));
//! let app: Router = Router::new()
//!     .route("/hello", get(async |caller: Caller| format!("Hello, {}", caller.name())))
//!     .layer(guard);
//! # Ok(())
//! # }
//! ```
//!
//! The rules for keys and claims are those of MicroProfile JWT, and [`Builder::from_env`] reads its
//! settings. Everything here needs a Tokio runtime.

mod builder;
mod caller;
mod claims;
mod client;
mod error;
mod key_set;
mod live_keys;
mod microprofile;
mod signer;
mod source;
#[cfg(test)]
#[cfg(feature = "operator")]
mod tests;
pub(crate) mod token;
mod token_error;
mod verifier;
mod web;
mod x5c;

pub use crate::keys::Algorithm;
pub use builder::Builder;
pub use caller::Caller;
pub use client::{Credentials, TokenClient};
pub use error::Error;
pub use signer::TokenSigner;
pub use source::KeySource;
pub use token_error::TokenError;
pub use verifier::Verifier;
pub use web::{Access, Claims, Denied, Guard, Guarded};

/// Has `cargo test` compile the manual's examples.
#[cfg(doctest)]
#[doc = include_str!("../../docs/library.md")]
struct Manual;
#[cfg(feature = "operator")]
pub(crate) use source::http::{MAX_TOKEN_LIFETIME, body as bounded_body, is_loopback};
