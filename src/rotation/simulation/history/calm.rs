//! The end of a history, when nothing more goes wrong.

use jiff::SignedDuration;

use super::{History, TICK};
use crate::rotation::simulation::backend::{Outage, Request};
use crate::rotation::simulation::cluster::{Cluster, Fault};
use crate::rotation::simulation::judge::{Judge, Verdict, status};
use crate::rotation::simulation::pod::Pod;
use crate::rotation::{Health, Hold, Problem, Report, RotateRequest, Warning};

impl History {
    /// One healthy controller must take the revoked keys out before anyone ends a stall. Then it must
    /// rotate and retire keys by itself, and write nothing in between.
    pub(super) fn calm_down(&mut self) -> Verdict {
        let keyring_fault = self.cluster.objects.keyring.fault.filter(|it| *it != Fault::Hanging);
        self.mend_requests();
        self.undo_tampering();
        self.restart_controllers();
        self.mend_the_far_cluster()?;
        self.cluster.spec_mut().policy.suspend = false;
        self.revoked_for_good.extend(self.cluster.spec().revoked.clone());
        // Nor does a revocation wait for a backend.
        self.cluster.backend.outage = self.cluster.backend.outage.map(|_| Outage::Sealed);
        // A keyring that cannot be read cannot say what it has recorded.
        for fault in [keyring_fault.filter(|it| *it != Fault::Unreadable), None] {
            self.cluster.objects.keyring.fault = fault;
            self.settle()?;
            Judge::revoked_keys_are_gone(&self.cluster, &self.revoked_for_good)?;
        }
        self.mend_the_backend();
        self.ask_for_recovery();
        // As the warning of times in the future says to.
        if self.cluster.clock_error.is_negative() {
            self.cluster.spec_mut().policy.refresh = Some("calm".into());
            self.settle()?;
            self.cluster.spec_mut().policy.refresh = Some("after the recovery".into());
        }
        self.settle()?;
        Judge::revoked_keys_are_gone(&self.cluster, &self.revoked_for_good)?;
        self.replace_lost_keys()?;

        // Tokens that are signed during a brief raise of the lifetime must outlast the rotation.
        let lifetime = self.cluster.spec().policy.retention.token_lifetime;
        for lifetime in [lifetime + SignedDuration::from_secs(200), lifetime] {
            self.cluster.spec_mut().policy.retention.token_lifetime = lifetime;
            self.settle()?;
        }
        let first = self.cluster.signing_key().cloned().ok_or("nothing signs")?;
        self.run_until("rotates", |cluster| cluster.signing_key() != Some(&first))?;

        // A requested rotation happens at the first moment that the announcement allows.
        let second = self.cluster.signing_key().cloned();
        self.cluster.spec_mut().policy.rotate =
            Some(RotateRequest { id: "calm".into(), force: false });
        self.settle()?;
        self.run_until("serves a request", |cluster| cluster.signing_key() != second.as_ref())?;
        self.cluster.spec_mut().policy.suspend = true;
        self.run_until("retires a key", |cluster| {
            cluster.sets().all(|set| !set.keys.contains(&first))
        })?;
        self.backend_has_healed()?;
        match self.controllers[0].report.as_ref().map(|report| &report.health) {
            Some(Health::Ready) => self.mirror_has_healed(),
            other => Err(format!("it has not healed, and ends as {other:?}")),
        }
    }

    /// Wakes the controller only when it has asked to be woken.
    pub(super) fn run_until(
        &mut self,
        goal: &str,
        is_reached: impl Fn(&Cluster) -> bool,
    ) -> Verdict {
        for _ in 0..40 {
            if is_reached(&self.cluster) {
                return Ok(());
            }
            let wake_at = self.controllers[0].report.as_ref().and_then(|report| report.wake_at);
            let sleep = wake_at.ok_or("it sleeps for ever")?.duration_since(self.cluster.clock());
            self.pass_time(sleep.max(TICK))?;
            self.settle()?;
        }
        Err(format!("it never {goal} again"))
    }

    /// Runs passes until one changes nothing. After each, the pods that it rolled or named are ended.
    pub(super) fn settle(&mut self) -> Verdict {
        for _ in 0..if self.has_backend { 60 } else { 20 } {
            let before = self.judge.tally.writes;
            let has_far_news = self.far_cluster_catches_up()?;
            self.finish_pass(0)?;
            if self.cluster.backend.requests.iter().any(Request::is_awaited) {
                continue;
            }
            let report = self.controllers[0].report.as_ref().ok_or("a status is withheld")?;
            status::is_truthful(&self.cluster, report)?;
            let ended = end_pods(&mut self.cluster, report);
            if ended == 0 && self.judge.tally.writes == before && !has_far_news {
                return Ok(());
            }
        }
        Err("promise 3: it never stops writing".into())
    }
}

/// Ends those that are being rolled or are named, and counts them.
pub(super) fn end_pods(cluster: &mut Cluster, report: &Report) -> usize {
    let (named, mut ended) = (pods_named_in(report), 0);
    for (index, pod) in cluster.objects.pods.iter_mut().enumerate() {
        let is_named = |pod: &Pod| named.contains(&pod.name(index).to_string());
        ended += pod.take_if(|pod| pod.is_rolling || is_named(pod)).iter().count();
    }
    ended
}

/// Those that a person is told to restart.
fn pods_named_in(report: &Report) -> Vec<String> {
    let Some(summary) = &report.summary else { return Vec::new() };
    let unreachable = summary.refresh.iter().flat_map(|it| &it.unreachable).map(|(pod, _)| pod);
    let warned = summary.warnings.iter().flat_map(|warning| match warning {
        Warning::PodsWithoutCopy(pods) | Warning::StuckMounts(pods) => pods.as_slice(),
        _ => &[],
    });
    let holding = summary.holds.iter().flat_map(|hold| match hold {
        Problem::Held { hold: Hold::PrivateKeyMounted { pods }, .. } => pods.clone(),
        Problem::Held { unrollable: Some((pod, _)), .. } => vec![pod.clone()],
        _ => Vec::new(),
    });
    unreachable.chain(warned).map(ToString::to_string).chain(holding).collect()
}
