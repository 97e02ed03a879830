//! Tests of the binary and the public library that need no cluster, one module for each topic.

#![cfg(test)]

#[path = "../support/mod.rs"]
mod support;

mod chart;
mod cli;
mod generated;
mod links;
mod programs;
mod verify;
mod wallet;
