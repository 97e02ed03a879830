//! Promise 7 for a mirror's own status: which keys are confirmed, whether they have settled, and which sets
//! hold others.

use super::{Verdict, ensure};
use crate::rotation::simulation::cluster::{Cluster, NAMESPACES};
use crate::rotation::{KeyId, Report, Target};

/// For the report of a pass during which nothing else happened.
pub fn is_truthful(far: &Cluster, report: &Report, is_irregular: &[bool]) -> Verdict {
    let Some(summary) = &report.summary else { return Ok(()) };
    let mirrored = summary.memo.mirrored.as_ref().ok_or("promise 7: a mirror lists no keys")?;
    let has_others =
        |keys: &[KeyId]| keys.iter().any(|key| mirrored.keys.iter().all(|it| it.id != *key));
    let lacks_confirmed = |keys: &[KeyId]| {
        mirrored.keys.iter().any(|it| it.confirmed_from.is_some() && !keys.contains(&it.id))
    };
    let check = |is_false: bool, claim: &str, name: &str| {
        ensure(!is_false, || format!("promise 7: the mirror {claim} in {name}"))
    };
    for (index, name) in NAMESPACES.into_iter().enumerate() {
        let consents = far.objects.namespaces[index].consents;
        // No watch shows a set without the label or consent, and only a change of keys starts a search.
        let set = far.set_in(index).filter(|set| set.is_ours || consents || !is_irregular[index]);
        if let Some(set) = set {
            let is_named = summary.lingering.iter().any(|(it, _)| *it == Target::Set(name.into()));
            check(has_others(&set.keys) && !is_named, "does not name the set", name)?;
            check(has_others(&set.keys) && mirrored.is_settled, "settles despite the set", name)?;
            check(consents && lacks_confirmed(&set.keys), "confirms despite the set", name)?;
        }
        if let Some(pod) = far.objects.pods[index].as_ref().filter(|pod| !pod.is_untraceable) {
            check(has_others(&pod.keys) && mirrored.is_settled, "settles despite the pod", name)?;
            check(
                pod.is_protected && lacks_confirmed(&pod.keys),
                "confirms despite the pod",
                name,
            )?;
        }
    }
    Ok(())
}
