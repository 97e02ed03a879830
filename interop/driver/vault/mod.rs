//! Keys that stay in Vault's transit engine. Each test has a real Vault of its own.

mod policies;
mod service;
