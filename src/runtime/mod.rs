//! What an operator needs whatever its subject: the API client, watches and caches, the work queue,
//! fair turns, leader election, and a daemon's ports, logs, probes and supervision.
//!
//! `ARCHITECTURE.md` says why these are written here and not taken from kube's runtime.

mod backoff;
mod cache;
mod client;
pub mod daemon;
mod deadline;
mod guarded;
pub mod http_client;
mod kubeconfig;
mod leader;
mod list;
mod managed_fields;
mod page;
mod proxy;
mod queue;
mod supervision;
mod turns;
mod watch;
mod workers;

pub use backoff::Backoff;
pub use cache::Cache;
pub use client::{
    Connection, Scope, already_exists, explain, is_conflict, is_denial, is_not_found,
    namespace_name, root_cause,
};
pub use guarded::Guarded;
pub use leader::Election;
pub use list::{for_each_guarded, list};
pub use queue::{Queue, Requeue};
pub use supervision::supervised;
pub use turns::{Share, Turn, Turns};
pub use watch::Selection;
pub use workers::{Reconciler, Workers};
