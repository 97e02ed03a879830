//! The gauges of each KeyMirror.

use jiff::Timestamp;

use super::{StatusGauge, by_reason, holders, stalled};
use crate::api::key_mirror::KeyMirrorSpec;
use crate::api::{KeyMirrorStatus, conditions};

pub const GAUGES: [StatusGauge<KeyMirrorSpec, KeyMirrorStatus>; 7] = [
    ("mirror_ready", "Whether the KeyMirror is Ready", |_, status| {
        vec![(None, conditions::is_ready(&status.conditions).into())]
    }),
    ("mirror_stalled", "1 while the KeyMirror needs a person", |_, status| {
        stalled(&status.conditions)
    }),
    ("mirror_stale_seconds", "The age of the keys while their source fails", |_, status| {
        let age = status.stale_since.as_ref().map(|since| Timestamp::now().duration_since(since.0));
        vec![(None, age.map_or(0, |age| age.as_secs().max(1)))]
    }),
    ("mirror_keys", "How many keys it publishes", |_, status| {
        vec![(None, status.keys.len().try_into().unwrap_or(i64::MAX))]
    }),
    ("mirror_warning", "1 for each warning", |_, status| by_reason(&status.warnings)),
    (
        "mirror_removed_key_holders",
        "Objects and pods that may still hold a removed key",
        |_, status| holders(status.lingering.len(), status.refresh.as_ref()),
    ),
    ("mirror_stale_copies", "Copies of the key set that exist and are not current", |_, status| {
        vec![(None, status.copies.as_ref().map_or(0, |copies| copies.stale.into()))]
    }),
];
