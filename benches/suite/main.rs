//! `make bench`. Each group starts its own control plane, and prints its figures beside their targets.
//! docs/performance.md gives the method.

#![cfg(test)]

#[path = "../../tests/support/mod.rs"]
mod support;

mod baseline;
mod copies;
mod fleet;
mod floods;
mod footprint;
mod handshakes;
mod library;
mod mirrors;
mod objects;
mod peers;
mod report;
mod revocation;
mod serving;
mod transit;
mod wrk;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

#[derive(Parser)]
#[command(bin_name = "make bench BENCH=")]
struct Options {
    /// What to measure [default: all of it]
    groups: Vec<Group>,
    /// Use small sizes and short runs, to try the benchmark itself. The figures mean nothing
    #[arg(long)]
    quick: bool,
    /// Run the Keycloak that is unpacked here beside Keywheel's server
    #[arg(long, value_name = "FOLDER")]
    keycloak: Option<PathBuf>,
    /// Run this Vault beside it, and as a backend
    #[arg(long, value_name = "PROGRAM")]
    vault: Option<PathBuf>,
    /// Be the handlers that the server is compared with
    #[arg(long, hide = true)]
    baseline: Option<u16>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

impl Options {
    fn size<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Group {
    /// Tokens and key sets a second
    Serving,
    /// Tokens a second with a key in Vault. It needs VAULT=yes
    Transit,
    /// One tenant's tokens beside a flood of another's
    Floods,
    /// Verifying with `keywheel::verify`
    Library,
    /// Memory at 100 keys, alone and among 30,000 other objects
    Memory,
    /// Memory for large objects
    Objects,
    /// 1,000 and 10,000 SigningKeys
    Scale,
    /// From a revocation to discovery
    Revocation,
    /// From a revocation to 1,000 namespaces, and 30 revocations at once
    Copies,
    /// 100 keys, each in 1,000 namespaces, with 5,000 pods
    Crowd,
    /// 500 KeyMirrors, and from a revocation to another cluster
    Mirrors,
}

fn main() {
    let options = Options::parse();
    if let Some(port) = options.baseline {
        return baseline::serve(port);
    }
    report::machine();
    let groups = if options.groups.is_empty() { Group::value_variants() } else { &options.groups };
    for group in groups {
        report::heading(&format!("{group:?}"));
        match group {
            Group::Serving => serving::run(&options),
            Group::Transit => transit::run(&options),
            Group::Library => library::run(&options),
            Group::Memory => footprint::memory(&options),
            Group::Scale => footprint::scale(&options),
            Group::Revocation => revocation::to_discovery(&options),
            Group::Floods => floods::run(&options),
            Group::Objects => objects::run(&options),
            Group::Copies => {
                [copies::one_key, copies::many_keys].iter().for_each(|it| it(&options))
            }
            Group::Mirrors => {
                [mirrors::many, mirrors::revocation].iter().for_each(|it| it(&options))
            }
            Group::Crowd => copies::crowd(&options),
        }
    }
}
