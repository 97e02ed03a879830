//! Keys that stay in Vault's transit engine. Each test has a real Vault of its own.

mod algorithms;
mod batches;
mod certificates;
mod check;
mod cli;
mod connections;
mod deletion;
mod edits_in_vault;
mod logins;
mod moving;
mod outages;
mod policies;
mod private_bytes;
mod purge;
mod relay;
mod runbook;
mod service;
mod tenants;
