//! Mistakes that would otherwise go unnoticed. None of them changes a condition.

use std::collections::BTreeSet;

use super::{Context, Desired, Pod, PodName, ReadOnce, Warning, readers, recovery};
use crate::rotation::keyring::Import;
use crate::rotation::{Hold, Keyring, is_in_future};

pub(super) fn of(context: Context, desired: &Desired) -> Vec<Warning> {
    let Context { snapshot, now, .. } = context;
    let keyring = desired.draft.as_ref().map(|draft| &draft.keyring);
    let is_ignored = |import: &String| {
        keyring.is_some_and(|keyring| match &keyring.import {
            Import::Of(used) => used != import,
            known => *known == Import::None,
        })
    };
    let has_no_copy = |pod: &Pod| pod.is_running && !snapshot.is_served(&pod.name.namespace);
    let is_from_future = |pod: &Pod| {
        snapshot.is_served(&pod.name.namespace)
            && pod.times.latest().is_some_and(|at| is_in_future(at, now))
    };
    let pods = |test: &dyn Fn(&Pod) -> bool| {
        some(snapshot.pods.iter().filter(|pod| test(pod)).map(|pod| pod.name.clone()))
    };
    let warnings = [
        unknown_kids(context).map(Warning::UnknownKids),
        unpublished_signing_key(context, desired).map(Warning::SignerUnpublished),
        snapshot.spec.import.as_ref().filter(|it| is_ignored(it)).map(|_| Warning::ImportIgnored),
        pods(&has_no_copy).map(Warning::PodsWithoutCopy),
        keyring.and_then(|keyring| keyring.time_in_future(now)).map(Warning::KeyringInFuture),
        pods(&is_from_future).map(Warning::PodsInFuture),
        on_stuck_mounts(context, desired).map(Warning::StuckMounts),
        late_urls(desired).map(Warning::LateUrls),
        pods_without_private_key(context).map(Warning::PodsWithoutPrivateKey),
        keyring.and_then(|keyring| undeleted(context, keyring)),
    ];
    warnings.into_iter().flatten().collect()
}

fn unknown_kids(Context { snapshot, carried, .. }: Context) -> Option<Vec<String>> {
    // A Secret that could not be read may hold the key.
    let kids = snapshot.spec.revoked.iter().filter(|_| snapshot.read_faults.is_empty());
    some(kids.filter(|kid| !carried.revocations.has_name(kid)).cloned())
}

fn unpublished_signing_key(context: Context, desired: &Desired) -> Option<String> {
    let key = context.snapshot.signing_key().filter(|_| desired.active.is_none())?;
    recovery::accepted_signing_key(context).is_none().then(|| key.kid.clone())
}

/// Once they hold a rotation, the hold names them.
fn late_urls(desired: &Desired) -> Option<Vec<String>> {
    let schedule = &desired.draft.as_ref()?.schedule;
    let is_held = schedule.holds.iter().any(|hold| matches!(hold, Hold::Unconfirmed { .. }));
    some(schedule.late_urls.iter().filter(|_| !is_held).cloned())
}

fn on_stuck_mounts(context: Context, desired: &Desired) -> Option<Vec<PodName>> {
    let refreshes = Some(&desired.memo.refreshes).filter(|it| !it.stuck_mounts.is_empty())?;
    let readers = readers::all(context, refreshes).into_iter();
    let stuck = readers.filter(|reader| reader.read_once == Some(ReadOnce::StuckMount));
    some(stuck.map(|reader| reader.pod.name.clone()).collect::<BTreeSet<_>>().into_iter())
}

fn pods_without_private_key(Context { snapshot, .. }: Context) -> Option<Vec<PodName>> {
    snapshot.own_signer().filter(|signer| !signer.home.is_secret())?;
    some(snapshot.private_key_readers().cloned())
}

fn undeleted(context: Context, keyring: &Keyring) -> Option<Warning> {
    let mut failed = keyring.deletions.iter().filter_map(|deletion| {
        let fault = context.carried.calls.replies.get(&deletion.handle)?.result.as_ref().err()?;
        Some((deletion.handle.backend.clone(), fault.clone()))
    });
    let (backend, fault) = failed.next()?;
    Some(Warning::Undeleted { count: 1 + failed.count(), backend, fault })
}

fn some<T>(items: impl Iterator<Item = T>) -> Option<Vec<T>> {
    Some(items.collect::<Vec<_>>()).filter(|items| !items.is_empty())
}
