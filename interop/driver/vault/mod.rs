//! Keys that stay in Vault's transit engine. Each test has a real Vault of its own.

mod check;
mod cli;
mod policies;
mod purge;
mod runbook;
mod service;
