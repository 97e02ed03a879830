//! The signers, verifiers and clients of `examples/services`, and the Rust library beside them.

mod clients;
mod fleet;
mod logins;
mod manual;
mod matrix;
mod mount;
mod signers;
mod verifiers;
