//! Reconciling SigningKeys. Start at [`reconcile`].

mod reconcile;

mod apply;
mod decide;
mod gather;

mod audience;
mod forge;
mod halt;
mod inputs;
mod memory;
mod output;
mod pass;
mod render;
mod shared;
mod watches;
mod words;

pub use shared::Keys;
