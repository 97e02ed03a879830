//! What the tests and benchmarks share. Most tests start with [`Sandbox::new`].
//!
//! Everything here blocks, and panics on failure. For async code there is [`block_on`].

// Each test binary uses its own part of this module.
#![allow(dead_code, unused_imports)]

mod api;
mod audit;
mod chart;
mod clean_up;
mod cluster;
mod command;
mod daemon;
mod etcd;
mod freeze;
mod http;
mod issuer;
mod live_tokens;
mod local_key;
mod markdown;
mod namespace;
mod payments;
mod pki;
pub mod pods;
mod process;
mod proxy;
pub mod rollouts;
mod sandbox;
mod shell;
mod text;
mod token_service;
mod two_clusters;
mod upstream;
mod user;
mod vault;
mod wait;
mod wallet;
mod webhook;

pub use api::{Api, ApiError};
pub use audit::Request;
pub use chart::{Install, Role};
pub use cluster::Cluster;
pub use command::{Output, Run, files_under, hack, helm, keywheel, program, repository};
pub use daemon::Daemon;
pub use etcd::Etcd;
pub use freeze::Freeze;
pub use http::{Reply, block_on, fetch, free_port, http, send};
pub use issuer::{CLIENT, Issuer};
pub use live_tokens::{LiveTokens, Tally, Traffic};
pub use local_key::LocalKey;
pub use markdown::{CodeBlock, code_blocks};
pub use namespace::{Namespace, condition, file, kids, manifests};
pub use payments::Payments;
pub use pki::{Certified, ClientKey, https, unix_now, version_1};
pub use process::{cpu_time, peak_memory};
pub use proxy::{Call, Fault, Proxy};
pub use sandbox::{Reach, Sandbox, Setup};
pub use text::{advised, assert_says};
pub use token_service::{GRANT, JWT_BEARER, TokenService, token_request};
pub use two_clusters::Site;
pub use upstream::{DISCOVERY, Page, Upstream, jwks_of};
pub use vault::{BACKEND, Vault};
pub use wait::{eventually, throughout};
pub use wallet::Wallet;
