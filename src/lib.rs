//! Keywheel rotates JWT signing keys on Kubernetes without rejecting a token.
//!
//! Most of this package is the `keywheel` binary. Services use the `verify` module, which builds
//! without the Kubernetes crates when default features are off.

// The library leaves some of what keys can do unused.
#[cfg_attr(not(feature = "operator"), allow(dead_code))]
mod keys;
pub mod verify;

#[cfg(feature = "operator")]
mod api;
#[cfg(feature = "operator")]
mod backends;
#[cfg(feature = "operator")]
mod cli;
#[cfg(feature = "operator")]
mod controller;
#[cfg(feature = "operator")]
mod issuers;
#[cfg(feature = "operator")]
mod outputs;
#[cfg(feature = "operator")]
mod rotation;
#[cfg(feature = "operator")]
mod runtime;
#[cfg(feature = "operator")]
mod server;

/// The binary's entry point. Not part of the library's interface.
#[cfg(feature = "operator")]
#[doc(hidden)]
pub use cli::main;
