//! Pods that a refresh or a revocation passes by, so that no status tells of them.

use std::collections::BTreeSet;

use super::{Pods, Use, unserved};
use crate::api::names::label::RELOAD;
use crate::cli::target::Target;
use crate::cli::{phrases, terminal};

const MOST_NAMED: usize = 20;

/// Names those pods. They are no failure, since each may read its files again by itself.
pub async fn note(target: &Target) {
    let pods = Pods::survey(&target.client, |_, key| *key == target.key).await;
    let unserved = unserved::find(&target.client, &pods.asks).await;
    let unserved: BTreeSet<_> = unserved.iter().map(|it| (&it.namespace, &it.pod)).collect();
    let describe = |Use { namespace, pod, verifies, labelled, .. }: &Use| {
        if *verifies && unserved.contains(&(namespace, pod)) {
            Some(format!("{namespace}/{pod}: its namespace has no copy, so its files never change"))
        } else {
            (!labelled).then(|| format!("{namespace}/{pod}: it has no {RELOAD} label"))
        }
    };
    let consumers = pods.consumers_of(&target.key).unwrap_or_default().iter();
    let mut lines: Vec<_> = consumers.filter(|pod| pod.has_started).filter_map(describe).collect();
    let total = lines.len();
    if total == 0 {
        return;
    }
    if total > MOST_NAMED {
        lines.truncate(MOST_NAMED);
        lines.push(format!("and {} more: see {}", total - MOST_NAMED, target.command("status")));
    }
    terminal::note(&format!(
        "Keywheel cannot reach {}, which may keep the old keys until restarted:\n  {}",
        phrases::count(total, "pod"),
        lines.join("\n  ")
    ));
}
