//! Tests that drive the `keywheel` binary on a real API server, one module for each topic.

#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod admission;
mod chart;
mod cli;
mod controller;
mod faults;
mod harness;
mod library;
mod manifests;
mod mirrors;
mod runbooks;
mod schema;
mod server;
mod tutorial;
mod upgrade;
