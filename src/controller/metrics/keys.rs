//! The gauges of each SigningKey.

use jiff::{SignedDuration, Timestamp};

use super::{StatusGauge, by_reason, holders, stalled};
use crate::api::{SigningKeySpec, SigningKeyStatus, conditions};

pub const GAUGES: [StatusGauge<SigningKeySpec, SigningKeyStatus>; 8] = [
    ("key_ready", "Whether the SigningKey is Ready", |_, status| {
        vec![(None, conditions::is_ready(&status.conditions).into())]
    }),
    ("key_stalled", "1 while the SigningKey needs a person", |_, status| {
        stalled(&status.conditions)
    }),
    ("key_age_seconds", "How long the Active key has signed", |_, status| {
        age(status).map(|age| (None, age.as_secs())).into_iter().collect()
    }),
    ("rotation_overdue_seconds", "How late the next rotation is", |spec, status| {
        let planned = status.next_rotation.as_ref().map(|at| Timestamp::now().duration_since(at.0));
        // A hold that delays the announcement moves the planned time too.
        let scheduled = planned.and(age(status)).map(|age| age - spec.rotation.every.into());
        vec![(None, planned.max(scheduled).map_or(0, |late| late.as_secs().max(0)))]
    }),
    ("rotation_held", "1 while a rotation or a retirement is held", |_, status| {
        by_reason(&status.holds)
    }),
    ("key_warning", "1 for each warning", |_, status| by_reason(&status.warnings)),
    (
        "revoked_key_holders",
        "Objects, pods and URLs that may still hold a revoked key",
        |_, status| {
            let pods = status.refresh.as_ref().filter(|_| !status.revoked.is_empty());
            let urls = status.confirm_at.iter().filter(|url| url.may_serve_revoked_since.is_some());
            holders(status.lingering.len() + urls.count(), pods)
        },
    ),
    ("stale_copies", "Copies of the key set that exist and are not current", |_, status| {
        vec![(None, status.copies.as_ref().map_or(0, |copies| copies.stale.into()))]
    }),
];

fn age(status: &SigningKeyStatus) -> Option<SignedDuration> {
    let active = status.active_key()?;
    Some(Timestamp::now().duration_since(active.activated_at.as_ref()?.0))
}
