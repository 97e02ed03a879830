//! Reason codes and their messages, for conditions, events and logs.

use std::collections::BTreeMap;

use crate::api::ObjectKey;
use crate::api::conditions::Finding;
use crate::api::names::{KEYWHEEL, label};
use crate::api::signing_key_status::CopiesStatus;
use crate::rotation::{Amendment, Awaiting, Cause, Hold, Key, Keyring, Plan, Turn};
use crate::rotation::{MAX_KEYS, MAX_SET_BYTES};
use crate::runtime::explain;

pub const NAME_TAKEN: &str = "NameTaken";
pub const WRITE_FAILED: &str = "WriteFailed";
/// How many namespaces or pods a status names.
pub const NAMED: usize = 5;
/// How much of someone else's message, such as a webhook's, is passed on.
const LONGEST_QUOTE: usize = 600;

pub fn published(key: &ObjectKey) -> Finding {
    let (signer, set) = (key.signer_name(), key.key_set_name());
    Finding::new("Published", format!("Sign with Secret {signer}; verify with ConfigMap {set}"))
}

/// The event for a step that is about to be applied to `keyring`, if it is worth one.
pub fn news(step: &Plan, keyring: &Keyring) -> Option<Finding> {
    let (active, next) = (&keyring.active.key.id.kid, &keyring.next.key.id.kid);
    let (reason, message) = match step {
        Plan::Turn(Turn::Promote(cause)) => {
            ("KeyPromoted", format!("Key {next} signs in place of {active}, {}", why(*cause)))
        }
        Plan::Turn(Turn::DiscardNext) => {
            ("KeyDiscarded", format!("Key {next} never signed, and is of a kind no longer wanted"))
        }
        Plan::Turn(Turn::RevokeNext) => ("KeyRevoked", format!("The Next key {next} is revoked")),
        Plan::Turn(Turn::RevokeActive) => {
            ("KeyRevoked", format!("The Active key {active} is revoked; {next} signs in its place"))
        }
        Plan::Amend(Amendment::RevokeRetiring(key)) => {
            ("KeyRevoked", format!("The Retiring key {} is revoked", key.kid))
        }
        Plan::Amend(Amendment::StartAnnouncement) => {
            ("KeyAnnounced", format!("Key {next} is in every copy, so its announcement begins"))
        }
        Plan::Amend(Amendment::Retire(key)) => {
            ("KeyRetired", format!("Key {} is unpublished: its last token is dead", key.kid))
        }
        Plan::Amend(Amendment::StartRefresh) => {
            ("RefreshStarted", "Labelled pods are being made to take the current keys".to_owned())
        }
        Plan::Amend(_) | Plan::Wait(_) => return None,
    };
    Some(Finding::new(reason, message))
}

fn why(cause: Cause) -> &'static str {
    match cause {
        Cause::Schedule => "on schedule",
        Cause::Request => "on request",
        Cause::NewKind => "as the algorithm or size has changed",
        Cause::Force => "by force: some verifiers may not have it yet",
        Cause::MaxHold => "as maxHold has passed: some verifiers do not have it",
    }
}

pub fn key_created(key: &Key, phase: &str) -> Finding {
    Finding::new("KeyCreated", format!("Made the {phase} key {} ({})", key.id.kid, key.kind))
}

pub fn key_imported(key: &Key) -> Finding {
    Finding::new("KeyImported", format!("Imported the Active key {}", key.id.kid))
}

pub fn import_failed(cause: &str) -> Finding {
    Finding::new("ImportFailed", format!("spec.import: {cause}. No key is made in its place"))
}

pub fn recovered(active: &Key, is_kept: bool) -> Finding {
    let how = if is_kept { "goes on signing" } else { "is new, and signs at once" };
    Finding::new("Recovered", format!("Started a new keyring. Key {} {how}", active.id.kid))
}

pub fn salvaged() -> Finding {
    Finding::new("KeyRevoked", "Took the revoked keys out of the outputs, in spite of the stall")
}

pub fn repaired(kind: &str, name: &str, namespace: &str) -> Finding {
    let message = format!("{kind} {namespace}/{name} had been edited or deleted, and is as it was");
    Finding::new("Repaired", message)
}

pub fn workload_rolled(kind: &str, namespace: &str, name: &str) -> Finding {
    let message = format!("Rolling {kind} {namespace}/{name}, whose pods read their keys once");
    Finding::new("WorkloadRolled", message)
}

pub fn name_taken(kind: &str, name: &str) -> Finding {
    let message = format!(
        "{kind} {name} exists, but Keywheel did not make it and will not overwrite it. Delete it, \
         or give the SigningKey another name. If it is Keywheel's after all, label it {}={KEYWHEEL}",
        label::MANAGED_BY
    );
    Finding::new(NAME_TAKEN, message)
}

pub fn read_failed(error: &kube::Error) -> Finding {
    Finding::new(
        "ReadFailed",
        format!("cannot read this key's objects: {}", clipped(&explain(error))),
    )
}

pub fn write_failed(kind: &str, name: &str, cause: &str) -> Finding {
    Finding::new(WRITE_FAILED, format!("cannot write {kind} {name}: {}", clipped(cause)))
}

pub fn contended() -> Finding {
    let message = "something else keeps changing this key's Secrets or ConfigMaps: tell it to leave \
                   objects that Keywheel manages alone";
    Finding::new(WRITE_FAILED, message)
}

pub fn copy_failed(copies: &CopiesStatus) -> Option<Finding> {
    let (first, CopiesStatus { current, wanted, .. }) = (copies.failures.first()?, copies);
    let (namespace, cause) = (&first.namespace, &first.message);
    let message = format!("{current} of {wanted} copies are current. In {namespace}, {cause}");
    Some(Finding::new("CopyFailed", message))
}

pub fn hold(
    hold: &Hold,
    input_fault: Option<&Finding>,
    unrollable: &BTreeMap<String, String>,
) -> Finding {
    let outlook_for = |pods: &[String]| {
        let stuck = pods.iter().find_map(|pod| Some((pod, unrollable.get(pod)?)));
        stuck.map_or("They are being rolled".to_owned(), |(pod, why)| format!("{pod}: {why}"))
    };
    let (reason, message) = match hold {
        Hold::StaleCopy { namespaces } => (
            "StaleCopy",
            format!(
                "the rotation is held, as the key set lacks the Next key in: {}. Let Keywheel write \
                 there, withdraw the consent, or use `keywheel rotate --force`",
                first_few(namespaces)
            ),
        ),
        Hold::ReadOnceVerifier { pods } => (
            "ReadOnceVerifier",
            format!(
                "the rotation is held by pods that read their keys before the Next key was \
                 published: {}. {}. `keywheel rotate --force` does not wait for them",
                first_few(pods),
                outlook_for(pods)
            ),
        ),
        Hold::ReadOnceSigner { kid, pods } => (
            "ReadOnceSigner",
            format!(
                "key {kid} stays published while these pods may sign with it: {}. {}",
                first_few(pods),
                outlook_for(pods)
            ),
        ),
        Hold::SetFull => (
            "SetFull",
            format!(
                "the rotation waits for a key to retire, since one more could take the set past \
                 {MAX_KEYS} keys or {MAX_SET_BYTES} bytes. Rotate less often, or turn publish.x5c off"
            ),
        ),
        Hold::InputMissing => {
            ("InputMissing", input_fault.map(|fault| fault.message.clone()).unwrap_or_default())
        }
    };
    Finding::new(reason, message)
}

/// What completes "The next rotation is waiting for".
pub fn awaited(awaiting: Awaiting, keyring: &Keyring, holds: &[Finding]) -> String {
    let next = &keyring.next.key.id.kid;
    match awaiting {
        Awaiting::Resumption => "spec.suspend to be false".to_owned(),
        Awaiting::EndOfHold => {
            let reasons: Vec<_> = holds.iter().map(|hold| hold.reason).collect();
            format!("the end of a hold ({})", reasons.join(", "))
        }
        Awaiting::Publication => format!("key {next} to reach every copy"),
        Awaiting::Announcement => format!("the end of the announcement of key {next}"),
        Awaiting::Schedule => "its scheduled time".to_owned(),
    }
}

pub fn clipped(text: &str) -> String {
    let (kept, rest) = text.split_at(text.floor_char_boundary(LONGEST_QUOTE));
    format!("{kept}{}", if rest.is_empty() { "" } else { "..." })
}

/// A count as a status holds it.
pub fn count(count: usize) -> i32 {
    count.try_into().unwrap_or(i32::MAX)
}

fn first_few(names: &[String]) -> String {
    match names.split_at(names.len().min(NAMED)) {
        (named, []) => named.join(", "),
        (named, rest) => format!("{} and {} more", named.join(", "), rest.len()),
    }
}
