//! The reason and the message for each event and problem of a SigningKey or a KeyMirror.

mod backends;
mod warnings;

use std::fmt::Display;

use crate::api::ObjectKey;
use crate::api::conditions::{Finding, Health, Reason};
use crate::api::names::{KEYWHEEL, annotation, label};
use crate::rotation::{
    self, Awaiting, Cause, Event, Handle, Hold, Home, Key, Keyring, Loss, Problem,
};
use crate::rotation::{
    Lingering, MAX_KEYS, MAX_SET_BYTES, ReadOnce, Refusal, Target, Unreachable, Unreadable,
};
use crate::runtime::explain;
use warnings::STUCK_MOUNT;
pub use warnings::{metadata_refused, warning};

/// How many namespaces or pods a status names.
pub const NAMED: usize = 5;
/// How much of someone else's message, such as a webhook's, is passed on.
const LONGEST_QUOTE: usize = 600;
const URL_ADVICE: &str =
    "status.confirmAt has the details. Mend them, take them out of spec.publish.confirmAt";
const UNANSWERED: &str = "the API server has not answered yet; look for a webhook that hangs";

pub fn event(event: &Event, key: &ObjectKey) -> Finding {
    let created = |Key { id, kind, home, .. }: &Key, phase| match home {
        Home::Secret => format!("Made the {phase} key {} ({kind})", id.kid),
        Home::Backend { handle, .. } => {
            format!("Made the {phase} key {} ({kind}) in backend {}", id.kid, handle.backend)
        }
        Home::Placeholder => format!(
            "Key {} is a placeholder, and cannot sign. It is replaced when the backend has made a key",
            id.kid
        ),
    };
    let (reason, message) = match event {
        Event::CreatedActive(new) => (Reason::KeyCreated, created(new, "Active")),
        Event::CreatedNext(new) => (Reason::KeyCreated, created(new, "Next")),
        Event::Imported(kid) => (Reason::KeyImported, format!("Imported the Active key {kid}")),
        Event::Recovered { active, is_kept } => {
            let how = if *is_kept {
                "is already published, and is Active"
            } else {
                "is new, and is Active at once"
            };
            (Reason::Recovered, format!("Started a new keyring. Key {active} {how}"))
        }
        Event::AdoptedEmergencyKey(kid) => (
            Reason::KeyPromoted,
            format!("Key {kid}, which began to sign in a stall, is now the keyring's Active key"),
        ),
        Event::AnnouncementStarted(kid) => (
            Reason::KeyAnnounced,
            format!("Key {kid} is in every copy, so its announcement begins"),
        ),
        Event::Promoted { old, new, cause } => {
            (Reason::KeyPromoted, format!("Key {new} signs in place of {old}, {}", why(*cause)))
        }
        Event::Retired(kid) => {
            (Reason::KeyRetired, format!("Key {kid} is unpublished: its last token is dead"))
        }
        Event::DiscardedNext(kid) => (
            Reason::KeyDiscarded,
            format!("Key {kid} never signed, and its kind or its backend is no longer wanted"),
        ),
        Event::RetiredNext(kid) => (
            Reason::KeyDiscarded,
            format!(
                "Key {kid} is lost, or its kind or its backend is no longer wanted. It retires, in case it signed before a restore"
            ),
        ),
        Event::RevokedOther(kid) => {
            (Reason::KeyRevoked, format!("Key {kid} is recorded as revoked"))
        }
        Event::RevokedNext(kid) => (Reason::KeyRevoked, format!("The Next key {kid} is revoked")),
        Event::RevokedActive { old, new } => {
            (Reason::KeyRevoked, format!("The Active key {old} is revoked; {new} takes its place"))
        }
        Event::RevokedRetiring(kid) => {
            (Reason::KeyRevoked, format!("The Retiring key {kid} is revoked"))
        }
        Event::RevokedInStall => (
            Reason::KeyRevoked,
            "Took the revoked keys out of the outputs, in spite of the stall".into(),
        ),
        Event::AbandonedDeletion(Handle { backend, id }) => (
            Reason::DeletionAbandoned,
            format!(
                "As asked, gave up deleting the key with the id {id:.63} from backend {backend:.63}. It may still be there"
            ),
        ),
        Event::RefreshStarted => {
            (Reason::RefreshStarted, "Labelled pods are being made to take the current keys".into())
        }
        Event::Repaired(target) => {
            let ((kind, name), namespace) = (object(target, key), target.namespace(&key.namespace));
            let what = "was edited or deleted, and Keywheel has restored it";
            (Reason::Repaired, format!("{kind} {namespace}/{name} {what}"))
        }
    };
    Finding::new(reason, message)
}

/// `usage` is what the `Ready` condition says while it is true.
pub fn health(health: &rotation::Health, usage: String, key: &ObjectKey) -> Health {
    let ready = Finding::new(Reason::Published, usage);
    match health {
        rotation::Health::Ready => Health::Ready(ready),
        rotation::Health::Degraded(cause) => Health::Degraded { ready, cause: problem(cause, key) },
        rotation::Health::Failing(cause) => Health::Failing(problem(cause, key)),
        rotation::Health::Stalled(cause) => Health::Stalled(problem(cause, key)),
    }
}

pub fn problem(problem: &Problem, key: &ObjectKey) -> Finding {
    let (reason, message) = match problem {
        Problem::Held { hold, unrollable } => return held(hold, unrollable.as_ref(), key),
        Problem::Refused(target, refusal) => return refused(target, refusal, key),
        Problem::KeyringLost { loss, recover_with } => return lost(loss, recover_with.as_deref(), key),
        Problem::NoKeyYet(fault) => return backends::no_key_yet(fault.as_ref(), key),
        Problem::CannotSign(fault) => return backends::cannot_sign(fault, key),
        Problem::NoNextKey(fault) => return backends::no_next_key(fault, key),
        Problem::CopyFailed { namespace, refusal, current, wanted } => {
            let cause = refused(&Target::Set(namespace.clone()), refusal, key).message;
            (Reason::CopyFailed, format!("{current} of {wanted} copies are current. In {namespace}, {cause}"))
        }
        Problem::RevokedKeyLingers(namespace) => (
            Reason::CopyFailed,
            format!("the key set in {namespace} still holds a revoked key: status.lingering says why"),
        ),
        Problem::Unread(target, cause) => {
            (Reason::ReadFailed, format!("cannot read Secret {}: {}", object(target, key).1, clipped(cause)))
        }
        Problem::PodsUnlisted(cause) => (
            Reason::ReadFailed,
            format!("a rotation or a retirement waits until the pods can be listed: {}", clipped(cause)),
        ),
        Problem::Contended => (
            Reason::WriteFailed,
            "something else keeps changing this key's Secrets or ConfigMaps: tell it to leave objects \
             that Keywheel manages alone"
                .to_owned(),
        ),
        Problem::InputMissing(cause) => return input_missing(cause),
        Problem::InvalidSelector(cause) => (
            Reason::InvalidSpec,
            format!(
                "spec.publish.namespaceSelector is not valid ({cause}), so no copy is made or \
                 removed: use the operator In or NotIn with values, or Exists or DoesNotExist"
            ),
        ),
        Problem::ImportFailed(cause) => {
            (Reason::ImportFailed, format!("spec.import: {cause}. No key is made in its place"))
        }
        Problem::OwnedByRival => (
            Reason::NameTaken,
            format!(
                "ConfigMap {} is taken, since a SigningKey and a KeyMirror have the same \
                 name. Give this one another name. If the other has been deleted, run `keywheel purge {} -n {}`",
                key.key_set_name(), key.name, key.namespace,
            ),
        ),
        Problem::NothingToMirror => (
            Reason::FetchFailed,
            format!(
                "ConfigMap {} is missing, edited or out of date, and there is no good copy to restore it from. Nothing changes until the source answers, so a removed key may still be published",
                key.key_set_name(),
            ),
        ),
        Problem::KeyUnusable(cause) => (Reason::WriteFailed, format!("cannot prepare a key: {cause}")),
    };
    Finding::new(reason, message)
}

pub fn refused(target: &Target, refusal: &Refusal, key: &ObjectKey) -> Finding {
    let (kind, name) = object(target, key);
    match refusal {
        Refusal::NameTaken => Finding::new(
            Reason::NameTaken,
            format!(
                "{kind} {name} exists, but Keywheel did not make it and will not overwrite it. Delete it, \
                 or give this resource another name. If it is Keywheel's after all, label it {}={KEYWHEEL}",
                label::MANAGED_BY
            ),
        ),
        Refusal::Immutable => Finding::new(
            Reason::Immutable,
            format!(
                "{kind} {name} has been made immutable, and Keywheel cannot safely replace it. Remove \
                 any finalizer and delete it; Keywheel makes it again if it has the keys"
            ),
        ),
        Refusal::NoKeyring => Finding::new(
            Reason::WriteFailed,
            format!(
                "{kind} {name} is missing or lacks a key, and cannot be mended until the stall ends"
            ),
        ),
        Refusal::Contested => Finding::new(
            Reason::WriteFailed,
            format!(
                "something else keeps changing {kind} {name}: tell it to leave that object alone"
            ),
        ),
        Refusal::Unanswered => {
            Finding::new(Reason::WriteFailed, format!("cannot write {kind} {name}: {UNANSWERED}"))
        }
        Refusal::Denied(cause) | Refusal::Failed(cause) => Finding::new(
            Reason::WriteFailed,
            format!("cannot write {kind} {name}: {}", clipped(cause)),
        ),
    }
}

pub fn read_failed(error: &kube::Error) -> Finding {
    let cause = clipped(&explain(error));
    Finding::new(Reason::ReadFailed, format!("cannot read this key's objects: {cause}"))
}

pub fn unreachable(pod: &dyn Display, why: &Unreachable) -> String {
    match why {
        Unreachable::StaleOutput => format!("{pod}: the keys that it mounts are not current"),
        Unreachable::Unanswered => format!("{pod}: {UNANSWERED}"),
        Unreachable::Obstacle(cause) => format!("{pod}: {}", clipped(cause)),
        Unreachable::ReadOnce(ReadOnce::Terminating) => {
            format!("{pod}: it is terminating, so its mounts no longer change")
        }
        Unreachable::ReadOnce(ReadOnce::StuckMount) => format!("{pod}: {STUCK_MOUNT}"),
        Unreachable::ReadOnce(cause) => {
            let how = if *cause == ReadOnce::Variable { "a variable" } else { "a subPath" };
            let label = label::RELOAD;
            format!(
                "{pod}: it takes its keys through {how}, which never changes; restart it, and label it {label}=restart"
            )
        }
    }
}

pub fn lingering(target: &Target, why: &Lingering, key: &ObjectKey) -> String {
    match why {
        Lingering::Refused(Refusal::NameTaken) => format!(
            "it lacks the label {}={KEYWHEEL}, so Keywheel does not write to it. Delete it, or put the label back",
            label::MANAGED_BY
        ),
        Lingering::Refused(refusal) => refused(target, refusal, key).message,
        Lingering::AwaitsSource => {
            format!(
                "it gets another key only once ConfigMap {} beside it has that key",
                key.key_set_name()
            )
        }
        Lingering::Pending => "its write has not been read back yet".to_owned(),
    }
}

/// What completes "The next rotation is waiting for".
pub fn awaited(awaiting: Awaiting, keyring: &Keyring, holds: &[Finding]) -> String {
    let next = &keyring.next.key.id.kid;
    match awaiting {
        Awaiting::Resumption => "spec.suspend to be false".to_owned(),
        Awaiting::EndOfHold => {
            let reasons: Vec<_> = holds.iter().map(|hold| hold.reason.to_string()).collect();
            format!("the end of a hold ({})", reasons.join(", "))
        }
        Awaiting::Backend => "the backend to make a key, or a test signature".to_owned(),
        Awaiting::Publication if !keyring.confirm_at.is_empty() => {
            format!("key {next} to reach every copy and every URL of spec.publish.confirmAt")
        }
        Awaiting::Publication => {
            format!("key {next} to reach every copy, and the signer Secret to be current")
        }
        Awaiting::Announcement => format!("the end of the announcement of key {next}"),
        Awaiting::Schedule => "its scheduled time".to_owned(),
    }
}

fn why(cause: Cause) -> &'static str {
    match cause {
        Cause::Schedule => "on schedule",
        Cause::Request => "on request",
        Cause::NewKind => "as the algorithm, the size or the backend has changed",
        Cause::Force => "by force: some verifiers may not have it yet",
        Cause::MaxHold => "as maxHold has passed: some verifiers do not have it",
    }
}

fn held(hold: &Hold, unrollable: Option<&(String, Unreachable)>, key: &ObjectKey) -> Finding {
    let progress = match unrollable {
        Some((pod, why)) => unreachable(pod, why),
        None => "They are being rolled".to_owned(),
    };
    let by_signer = |refusal| {
        let Finding { reason, message } = refused(&Target::Signer, &refusal, key);
        (reason, format!("the rotation is held, even if it is forced, as {message}"))
    };
    let force = format!("`keywheel rotate {} -n {} --force`", key.name, key.namespace);
    let (reason, message) = match hold {
        Hold::StaleCopy { namespaces } => (
            Reason::StaleCopy,
            format!(
                "the rotation is held, as the key set lacks the Next key in: {}. Let Keywheel write \
                 there, withdraw the consent, or use {force}",
                first_few(namespaces)
            ),
        ),
        Hold::Unconfirmed { urls } => (
            Reason::Unconfirmed,
            format!(
                "the rotation is held, as these URLs lack the Next key or do not answer: {}. {URL_ADVICE}, or \
                 use {force}",
                first_few(urls)
            ),
        ),
        Hold::StaleSource => (
            Reason::StaleCopy,
            format!(
                "the rotation is held, even if it is forced, as ConfigMap {} in {} lacks the Next key. \
                 Let Keywheel write it",
                key.key_set_name(),
                key.namespace,
            ),
        ),
        Hold::ImmutableSigner => by_signer(Refusal::Immutable),
        Hold::RelabelledSigner => by_signer(Refusal::NameTaken),
        Hold::ReadOnceVerifier { pods } => (
            Reason::ReadOnceVerifier,
            format!(
                "the rotation is held by pods that read their keys before the Next key was \
                 published: {}. {progress}. {force} does not wait for them",
                first_few(pods),
            ),
        ),
        Hold::ReadOnceSigner { kid, pods } => (
            Reason::ReadOnceSigner,
            format!(
                "key {kid} stays published while these pods may sign with it: {}. {progress}",
                first_few(pods),
            ),
        ),
        Hold::PrivateKeyMounted { pods } => (
            Reason::PrivateKeyMounted,
            format!(
                "the move into a backend is held, as these pods take the private key from Secret {}, which \
                 will have none: {}. Make them use the issuer's /sign, and remove that volume or variable",
                key.signer_name(),
                first_few(pods),
            ),
        ),
        Hold::Backend(fault) => return backends::held(fault, key),
        Hold::SetFull => (
            Reason::SetFull,
            format!(
                "the rotation waits for a key to retire, since one more could take the set past \
                 {MAX_KEYS} keys or {MAX_SET_BYTES} bytes. Rotate less often, or turn publish.x5c off"
            ),
        ),
        Hold::InputMissing(cause) => return input_missing(cause),
    };
    Finding::new(reason, message)
}

fn input_missing(cause: &str) -> Finding {
    let message = format!("{cause}. No key is made until this is mended, except to revoke one");
    Finding::new(Reason::InputMissing, message)
}

fn lost(loss: &Loss, recover_with: Option<&str>, key: &ObjectKey) -> Finding {
    let secret = key.keyring_name();
    let described = |witness: &Target| match (object(witness, key), witness) {
        ((kind, name), Target::Set(namespace)) => format!("{kind} {name} in namespace {namespace}"),
        ((kind, name), _) => format!("{kind} {name}"),
    };
    let (reason, what) = match loss {
        Loss::Missing { witness } => (
            Reason::KeyringMissing,
            format!("is missing, but {} shows that there were keys", described(witness)),
        ),
        Loss::Unreadable(cause @ Unreadable::TooNew(_)) => {
            (Reason::KeyringTooNew, format!("is from a later Keywheel: {cause}"))
        }
        Loss::Unreadable(cause) => (Reason::KeyringUnreadable, format!("cannot be read: {cause}")),
        Loss::Outdated { witness } => (
            Reason::KeyringOutdated,
            format!("is an old backup, or another's: {} is ahead of it", described(witness)),
        ),
    };
    let ObjectKey { namespace, name } = key;
    let way_out = recover_with.map_or("Upgrade Keywheel again".to_owned(), |value| {
        format!(
            "Restore the latest backup of that Secret; or go on without it by `keywheel recover \
             {name} -n {namespace}`, which sets the annotation {}={value}",
            annotation::RECOVER
        )
    });
    Finding::new(
        reason,
        format!(
            "Secret {secret} {what}. Rotation has stopped. The published keys stay, and can still be revoked. {way_out}"
        ),
    )
}

/// Its kind and its name.
pub fn object(target: &Target, key: &ObjectKey) -> (&'static str, String) {
    match target {
        Target::Keyring => ("Secret", key.keyring_name()),
        Target::Signer => ("Secret", key.signer_name()),
        Target::Set(_) => ("ConfigMap", key.key_set_name()),
    }
}

fn clipped(text: &str) -> String {
    let (kept, rest) = text.split_at(text.floor_char_boundary(LONGEST_QUOTE));
    format!("{kept}{}", if rest.is_empty() { "" } else { "..." })
}

fn first_few(names: &[String]) -> String {
    match names.split_at(names.len().min(NAMED)) {
        (named, []) => named.join(", "),
        (named, rest) => format!("{} and {} more", named.join(", "), rest.len()),
    }
}
