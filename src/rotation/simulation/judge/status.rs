//! Promise 7: a status names whatever still holds a revoked key, or lacks the signing one.

use super::{Verdict, ensure};
use crate::rotation::simulation::cluster::{Cluster, NAMESPACES, SIGNER_POD};
use crate::rotation::simulation::pod::Pod;
use crate::rotation::{Health, Home, KeyId, PodName, Report, Summary, Target, Warning};

/// For the report of a pass during which nothing else happened.
pub fn is_truthful(cluster: &Cluster, report: &Report) -> Verdict {
    let Some(summary) = &report.summary else { return Ok(()) };
    let is_revoked = |key: &&KeyId| summary.revoked.contains(&key.kid);
    let sets = NAMESPACES.map(|name| Target::Set(name.to_owned()));
    for (index, target) in sets.iter().chain([&Target::Signer]).enumerate() {
        let is_named = summary.lingering.iter().any(|(named, _)| named == target);
        let held = cluster.output_of_pod(index).and_then(|it| it.keys.iter().find(is_revoked));
        ensure(held.is_none() || is_named, || {
            format!("promise 7: {target:?} holds {held:?} unnamed")
        })?;
    }

    let is_placeholder =
        cluster.objects.signer.object.as_ref().is_some_and(|it| it.home == Home::Placeholder);
    let signing =
        cluster.signing_key().filter(|_| report.health == Health::Ready && !is_placeholder);
    ensure(signing.is_some() || report.health != Health::Ready, || {
        "promise 7: nothing signs".into()
    })?;
    let lacks = |keys: &[KeyId]| signing.is_some_and(|key| !keys.contains(key));
    for (index, namespace) in cluster.objects.namespaces.iter().enumerate() {
        let lacks = lacks(cluster.set_in(index).map_or(&[], |set| &set.keys));
        ensure(!(namespace.consents && lacks), || format!("promise 7: set {index} lacks the key"))?;
    }

    for (index, pod) in cluster.objects.pods.iter().enumerate() {
        let Some(pod) = pod.as_ref().filter(|pod| !is_named(pod, &pod.name(index), summary)) else {
            continue;
        };
        let held = pod.keys.iter().find(is_revoked);
        ensure(held.is_none(), || format!("promise 7: pod {index} holds {held:?} unnamed"))?;
        let is_excused = index == SIGNER_POD || pod.is_untraceable || pod.stopped_without_copy;
        let lacks = !is_excused && lacks(&pod.keys);
        ensure(!lacks, || format!("promise 7: pod {index} lacks the signing key unnamed"))?;
    }
    Ok(())
}

/// A pod that is being rolled is only counted.
fn is_named(pod: &Pod, name: &PodName, summary: &Summary) -> bool {
    let is_in_refresh = summary.refresh.as_ref().is_some_and(|refresh| {
        refresh.unreachable.iter().any(|(named, _)| named == name)
            || pod.is_rolling && refresh.restarting > 0
    });
    let is_warned_of = summary.warnings.iter().any(|warning| match warning {
        Warning::PodsWithoutCopy(pods) => pods.contains(name),
        // No wait can be trusted until that is put right.
        Warning::KeyringInFuture(_) => true,
        _ => false,
    });
    is_in_refresh || is_warned_of
}
