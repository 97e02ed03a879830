//! The manifests in `examples/recipes`, applied to the API server and run as far as their programs can be had.

mod envoy_gateway;
mod gate;
mod kubelet;
mod proxies;
mod recipe;
mod registry;
mod server;
mod without_program;

use std::path::PathBuf;

use crate::programs;

/// Something that `interop/recipes/Makefile` has built or fetched.
pub fn built(name: &str) -> PathBuf {
    programs::built(&format!("recipes/{name}"))
}
