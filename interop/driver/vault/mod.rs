//! Keys that stay in Vault's transit engine. Each test has a real Vault of its own.

mod algorithms;
mod batches;
mod certificates;
mod connections;
mod deletion;
mod edits_in_vault;
mod logins;
mod moving;
mod outages;
mod policies;
mod private_bytes;
mod relay;
mod service;
mod tenants;
