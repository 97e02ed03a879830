//! The parts of a status that a SigningKey and a KeyMirror both have: written from a summary, and read back.

use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use k8s_openapi::{Resource as _, api::core::v1::Secret};

use super::messages::{self, NAMED};
use crate::api::ObjectKey;
use crate::api::conditions::{Finding, time};
use crate::api::signing_key_status::{
    CopiesStatus, CopyFailure, FindingStatus, LingeringStatus, RefreshStatus,
};
use crate::keys::encoding::base64url;
use crate::rotation::{Copies, Lingering, RefreshProgress, Reported, Target};

/// Timers stand still while a machine sleeps, and do not follow a clock that is set.
pub const LONGEST_SLEEP: Duration = Duration::from_hours(6);
/// This keeps the status small, however many copies there are.
const MOST_LINGERING: usize = 100;

pub fn lingering(all: &[(Target, Lingering)], key: &ObjectKey) -> Vec<LingeringStatus> {
    let status = |(target, why): &(Target, Lingering)| {
        let (kind, name) = messages::object(target, key);
        let namespace = target.namespace(&key.namespace).to_owned();
        let message = messages::lingering(target, why, key);
        LingeringStatus { kind: kind.to_owned(), namespace, name, message }
    };
    all.iter().take(MOST_LINGERING).map(status).collect()
}

pub fn copies(copies: &Copies, key: &ObjectKey) -> CopiesStatus {
    let failures = copies.refusals.iter().take(NAMED).map(|(namespace, refusal)| CopyFailure {
        namespace: namespace.clone(),
        message: messages::refused(&Target::Set(namespace.clone()), refusal, key).message,
    });
    CopiesStatus {
        wanted: count(copies.wanted),
        current: count(copies.current),
        stale: count(copies.stale),
        failures: failures.collect(),
    }
}

pub fn refresh(progress: RefreshProgress) -> RefreshStatus {
    let unreachable = progress.unreachable.iter();
    let mut failures: Vec<_> =
        unreachable.map(|(pod, why)| messages::unreachable(pod, why)).collect();
    failures.sort();
    failures.truncate(NAMED);
    RefreshStatus {
        started_at: progress.started_at.map(time),
        restarting: count(progress.restarting),
        unreachable: count(progress.unreachable.len()),
        failures,
    }
}

fn count(count: usize) -> i32 {
    count.try_into().unwrap_or(i32::MAX)
}

/// The findings whose reasons the last status did not have.
pub fn news<'a>(
    findings: impl Iterator<Item = &'a Finding>,
    conditions: &'a [Condition],
    listed: impl Iterator<Item = &'a FindingStatus>,
) -> Vec<Finding> {
    let known: Vec<_> =
        conditions.iter().map(|it| &it.reason).chain(listed.map(|it| &it.reason)).collect();
    findings.filter(|new| !known.contains(&&new.reason.to_string())).cloned().collect()
}

pub fn reported(memo: Option<&str>, lingering: &[LingeringStatus]) -> Reported {
    let target = |named: &LingeringStatus| match &*named.kind {
        Secret::KIND => Target::Signer,
        _ => Target::Set(named.namespace.clone()),
    };
    Reported {
        memo: memo.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default(),
        lingering: lingering.iter().map(target).collect(),
        ..Reported::default()
    }
}

/// A request or an import may be of any length, and what records it must stay small.
pub fn digest_of(value: &str) -> String {
    base64url(&digest(&SHA256, value.as_bytes()).as_ref()[..12])
}

pub fn time_until(at: Timestamp) -> Duration {
    at.duration_since(Timestamp::now()).try_into().unwrap_or_default()
}
