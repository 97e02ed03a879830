//! A pass's summary, in the words and fields of the status.

use std::collections::BTreeMap;

use crate::api::conditions::{Finding, time, time_rounded_up};
use crate::api::names::{annotation, annotation_of};
use crate::api::signing_key_status::{FindingStatus, KeyStatus, Phase, UrlStatus};
use crate::api::{ObjectKey, SigningKey, SigningKeyStatus};
use crate::backends::Backends;
use crate::controller::messages;
use crate::controller::status::{copies, lingering, refresh};
use crate::rotation::{
    Handle, Health, Key, Keyring, Refusal, Summary, Target, UrlSummary, Warning,
};

/// This keeps the status small, whatever a tenant puts into its copy.
const MOST_OTHER_KIDS: usize = 256;

#[derive(Default)]
pub struct Findings {
    pub holds: Vec<Finding>,
    pub warnings: Vec<Finding>,
}

impl Findings {
    pub fn of(
        summary: &Summary,
        refused_metadata: &BTreeMap<Target, Refusal>,
        key: &ObjectKey,
    ) -> Self {
        let warnings = summary.warnings.iter().map(|it| messages::warning(it, key));
        Self {
            holds: summary.holds.iter().map(|hold| messages::problem(hold, key)).collect(),
            warnings: warnings.chain(messages::metadata_refused(refused_metadata, key)).collect(),
        }
    }
}

/// All but the conditions.
pub fn status_of(
    resource: &SigningKey,
    summary: Summary,
    health: &Health,
    findings: &Findings,
    backends: &Backends,
) -> SigningKeyStatus {
    let (key, previous) =
        (&ObjectKey::of(&resource.metadata), resource.status.clone().unwrap_or_default());
    let echo = |name, is_handled, earlier| match is_handled {
        true => annotation_of(&resource.metadata, name).map(str::to_owned),
        false => earlier,
    };
    let memo = Some(&summary.memo).filter(|memo| !memo.is_trivial());
    let mut status = SigningKeyStatus {
        observed_generation: match summary.has_recorded_lifetimes {
            true => resource.metadata.generation,
            false => previous.observed_generation,
        },
        active_kid: summary.active_kid,
        history: summary.history.iter().map(Into::into).collect(),
        other_kids: summary.other_kids.into_iter().take(MOST_OTHER_KIDS).collect(),
        revoked: summary.revoked,
        unknown_kids: summary.warnings.iter().flat_map(unknown_kids).cloned().collect(),
        lingering: lingering(&summary.lingering, key),
        confirm_at: summary.urls.into_iter().map(url).collect(),
        warnings: findings.warnings.iter().map(FindingStatus::from).collect(),
        holds: findings.holds.iter().map(FindingStatus::from).collect(),
        copies: Some(copies(&summary.copies, key)),
        last_handled_rotate: echo(
            annotation::ROTATE,
            summary.has_handled_rotate,
            previous.last_handled_rotate,
        ),
        last_handled_refresh: echo(
            annotation::REFRESH,
            summary.has_handled_refresh,
            previous.last_handled_refresh,
        ),
        refresh: summary.refresh.map(refresh),
        recover_with: summary.recover_with,
        recovery_kid: summary.recovery_kid,
        memo: memo.and_then(|memo| serde_json::to_string(memo).ok()),
        ..SigningKeyStatus::default()
    };
    if let Some(draft) = summary.draft {
        let (keyring, schedule) = (&draft.keyring, &draft.schedule);
        status.next_rotation = schedule.next_rotation.map(time_rounded_up);
        status.waiting_for = Some(messages::awaited(schedule.awaiting, keyring, &findings.holds));
        status.keys = keys(keyring, |handle| backends.key_name(key, handle));
        status.pending_deletions = keyring.deletions.len().try_into().ok().filter(|it| *it > 0);
        status.keys.retain(|key| summary.withdrawn.iter().all(|it| it.kid != key.kid));
        status.rotation_requested = keyring.requested.is_some();
    }
    if let (true, Health::Stalled(problem) | Health::Failing(problem)) =
        (summary.is_stalled, health)
    {
        let reason = messages::problem(problem, key).reason;
        status.waiting_for = Some(match health {
            Health::Stalled(_) => format!("someone to end the stall ({reason})"),
            _ => format!("the keyring ({reason})"),
        });
    }
    status
}

fn unknown_kids(warning: &Warning) -> &[String] {
    if let Warning::UnknownKids(kids) = warning { kids } else { &[] }
}

fn url(summary: UrlSummary) -> UrlStatus {
    let UrlSummary { url, serves_next_key, serves_revoked, in_doubt_since, error } = summary;
    UrlStatus {
        url,
        serves_next_key,
        serves_revoked,
        may_serve_revoked_since: in_doubt_since.map(time_rounded_up),
        error,
    }
}

fn keys(keyring: &Keyring, name_of: impl Fn(&Handle) -> Option<String>) -> Vec<KeyStatus> {
    let status = |key: &Key, phase| KeyStatus {
        kid: key.id.kid.clone(),
        phase,
        algorithm: key.kind.algorithm.to_string(),
        backend: key.home.handle().map(|handle| handle.backend.clone()),
        backend_key: key.home.handle().and_then(&name_of),
        placeholder: key.is_placeholder(),
        created_at: time(key.created_at),
        announced_at: None,
        activated_at: None,
        first_activated_at: None,
        replaced_at: None,
        retires_at: None,
    };
    let retiring = keyring.retiring.iter().map(|old| KeyStatus {
        activated_at: old.activated_at.map(time),
        replaced_at: old.stopped_signing_at().map(time),
        retires_at: old.retires_at().map(time_rounded_up),
        ..status(&old.key, Phase::Retiring)
    });
    let Keyring { active, next, .. } = keyring;
    let activated_at = Some(time(active.activated_at));
    let active = KeyStatus { activated_at, ..status(&active.key, Phase::Active) };
    let next =
        KeyStatus { announced_at: next.announced_at.map(time), ..status(&next.key, Phase::Next) };
    retiring.chain([active, next]).map(|key| with_earlier_times(key, keyring)).collect()
}

/// A recovery starts the clocks of the keys that it keeps again, and only the history has their true times.
fn with_earlier_times(key: KeyStatus, keyring: &Keyring) -> KeyStatus {
    let Some(earlier) = keyring.history.find(&key.kid) else { return key };
    KeyStatus {
        created_at: earlier.created_at.map_or(key.created_at, time),
        first_activated_at: earlier.activated_at.map(time),
        ..key
    }
}
