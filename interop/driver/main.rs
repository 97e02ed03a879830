//! Other projects' verifiers and clients, against a running Keywheel. `make interop` builds the
//! programs that this drives, and then runs it.

#![cfg(test)]

#[path = "../../tests/support/mod.rs"]
mod support;

mod algorithms;
mod clients;
mod dashboard;
mod federation;
mod gateways;
mod gitops;
mod keystore;
mod programs;
mod recipes;
mod services;
mod site;
mod vault;
mod verifier;
mod verifiers;
