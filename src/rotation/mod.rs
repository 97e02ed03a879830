//! Every decision about a SigningKey or a KeyMirror: the keyring, the rules that change it, and [`decide`].
//!
//! Nothing here does I/O, reads a clock, takes a lock or knows a Kubernetes type. That lets the simulation
//! run the same code as the controller, in virtual time.

mod backend;
mod confirmation;
mod decide;
mod keyring;
mod policy;
mod rules;

#[cfg(test)]
mod simulation;
#[cfg(test)]
mod testing;

pub use backend::{BackendFault, BackendView, Call, FaultKind, Proof};
pub use confirmation::{Answer, Answers, Confirmation, Outage};
pub use decide::*;
pub use keyring::file::{KeyringFile, Material, Materials, Unreadable};
pub use keyring::{Cause, Handle, Home, Key, KeyId, Keyring, Order, Stamp};
pub use keyring::{FORMER_KEYS_KEPT, FormerKey, Revocation, RevocationNote};
pub use policy::{Policy, Retention, RotateRequest};
pub use rules::{Awaiting, Hold, is_announced};

use jiff::{SignedDuration, Timestamp};

/// The most keys that a set may hold.
pub const MAX_KEYS: usize = 32;
/// A set with a longer kid is not decoded.
pub const MAX_KID_BYTES: usize = 1024;
/// The largest JWKS that Nimbus, and so Spring, will read.
pub const MAX_SET_BYTES: usize = 51_200;

/// How far ahead another machine's clock may be before its times count as wrong.
const CLOCK_TOLERANCE: SignedDuration = SignedDuration::from_mins(1);

/// Whether something that has already happened has a time that only a wrong clock can explain.
pub fn is_in_future(time: Timestamp, now: Timestamp) -> bool {
    time > after(now, CLOCK_TOLERANCE)
}

/// `start + wait`, without the panic that an absurd time in an edited keyring would cause.
fn after(start: Timestamp, wait: SignedDuration) -> Timestamp {
    start.checked_add(wait).unwrap_or(Timestamp::MAX)
}
