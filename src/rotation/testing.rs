//! Stand-ins for key material and for `outputs`, shared by the tests of `decide` and the simulation.
//! They turn descriptions into plain data, and decide nothing.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use jiff::Timestamp;

use super::*;

pub const CERTIFICATE: Certificate =
    Certificate { expires_at: Timestamp::MIN, is_outdated: false, jwk_bytes: None };

pub fn key_id(kid: &str) -> KeyId {
    KeyId { kid: kid.to_owned(), thumbprint: kid.to_owned() }
}

pub fn new_key(id: KeyId, source: &KeySource, snapshot: &Snapshot) -> NewKey {
    let home = match source {
        KeySource::Generate(..) | KeySource::Import => Home::Secret,
        KeySource::Placeholder(..) => Home::Placeholder,
        KeySource::Ordered(order) => Home::Backend { handle: order.handle.clone(), version: 1 },
        KeySource::Signer => snapshot.signer.as_ref().unwrap().home.clone(),
    };
    NewKey { id, kind: snapshot.spec.policy.kind, home, certificate: CERTIFICATE }
}

pub fn readable(keyring: Keyring) -> KeyringContent {
    let certificates = keyring.keys().map(|key| (key.id.thumbprint.clone(), CERTIFICATE)).collect();
    KeyringContent::Readable(Box::new(keyring), certificates)
}

pub fn signer(DesiredSigner { key, retention, marks }: &DesiredSigner) -> StoredSigner {
    let retention = Retention { clock_skew: jiff::SignedDuration::ZERO, ..*retention };
    let rest = (retention.token_lifetime, retention.mount_delay);
    StoredSigner {
        output: output([key.id.clone()].into(), marks, rest),
        retention,
        home: key.home.clone(),
    }
}

/// What [`Action::Record`] makes of a signer Secret.
pub fn record_in(
    StoredSigner { output: old, retention, .. }: &mut StoredSigner,
    desired: &Desired,
) {
    old.marks.revoked.extend(desired.revoked.iter().cloned());
    let rest = (retention.token_lifetime, retention.mount_delay);
    old.fingerprint = output(old.keys.clone(), &old.marks, rest).fingerprint;
}

pub fn set(DesiredSet { kept, keys, active, marks, .. }: &DesiredSet) -> Output {
    let added = keys.iter().map(|key| &key.id).filter(|key| !kept.contains(key));
    let set = output(kept.iter().chain(added).cloned().collect(), marks, active);
    let single_key = set.keys.iter().position(|key| Some(&key.kid) == active.as_ref());
    Output { single_key: single_key.or(set.keys.len().checked_sub(1)), ..set }
}

/// What a namespace's set is to be written with.
pub fn set_in(desired: &Desired, namespace: &str, is_copy: bool) -> Option<Output> {
    match &desired.sets {
        DesiredSets::Everywhere(everywhere) if is_copy => {
            Some(Output { marks: everywhere.marks_of_copy(), ..set(everywhere) })
        }
        DesiredSets::Everywhere(everywhere) => Some(set(everywhere)),
        DesiredSets::Only(edits) => edits.get(namespace).map(set),
    }
}

pub fn fingerprints(desired: &Desired) -> Fingerprints {
    let sets = match &desired.sets {
        DesiredSets::Everywhere(everywhere) => Some(set(everywhere).fingerprint),
        DesiredSets::Only(_) => None,
    };
    let signer = desired.signer.as_ref().map(|desired| signer(desired).output.fingerprint);
    Fingerprints { signer, source: sets, copy: sets }
}

/// `rest` stands for all else that the output holds.
pub fn output(keys: Arc<[KeyId]>, marks: &Marks, rest: impl Hash) -> Output {
    let mut hasher = DefaultHasher::new();
    keys.iter().for_each(|key| key.kid.hash(&mut hasher));
    let Marks { stamp, asked_at: _, revoked, emergency, is_announcement_broken } = marks;
    let lineage = stamp.as_ref().map(|stamp| &stamp.lineage);
    (lineage, revoked, emergency, is_announcement_broken, rest).hash(&mut hasher);
    let mut fingerprint = Fingerprint::default();
    fingerprint[..8].copy_from_slice(&hasher.finish().to_le_bytes());
    Output { is_ours: true, marks: marks.clone(), keys, fingerprint, ..Output::default() }
}

/// What a controller reads back from the status.
pub fn reported(summary: &Summary) -> Reported {
    let keyring = summary.draft.as_ref().map(|draft| &draft.keyring);
    Reported {
        recover_with: summary.recover_with.clone(),
        revoked: summary.revoked.clone(),
        lingering: summary.lingering.iter().map(|(target, _)| target.clone()).collect(),
        history: summary.history.clone(),
        keys: keyring.into_iter().flat_map(Keyring::published).collect(),
        urls_in_doubt: summary
            .urls
            .iter()
            .filter_map(|it| Some((it.url.clone(), it.in_doubt_since?)))
            .collect(),
        memo: Some(summary.memo.clone()).filter(|it| !it.is_trivial()).unwrap_or_default(),
    }
}

/// What the server answers at a mirror's URL. `None` is a failure.
pub fn confirmation(source: Option<&Output>, status: &Reported) -> Option<Confirmation> {
    let source = source.filter(|source| source.is_ours)?;
    let mirrored = status.memo.mirrored.as_ref();
    let keys = mirrored.into_iter().flat_map(|it| &it.keys);
    let confirmed = keys.filter(|key| key.confirmed_from.is_some()).map(|key| key.id.clone());
    let settled = mirrored.filter(|it| it.is_settled).map(|it| it.revision);
    let revision = source.marks.stamp.as_ref()?.revision;
    Some(Confirmation::of_mirror(&source.keys, revision, &Vec::from_iter(confirmed), settled))
}

/// What a controller makes of a request to a URL of `confirmAt`. `None` is a failure.
pub fn record_answer(answer: &mut Answer, asked_at: Timestamp, served: Option<Confirmation>) {
    match served {
        Some(served) => *answer = Answer { served: Some((asked_at, served.into())), outage: None },
        None => _ = answer.outage.get_or_insert(Outage { since: asked_at, cause: "down".into() }),
    }
}
