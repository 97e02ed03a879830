//! The end of a history, when nothing more goes wrong.

use jiff::SignedDuration;

use super::{History, TICK};
use crate::rotation::RotateRequest;
use crate::rotation::simulation::cluster::Cluster;
use crate::rotation::simulation::judge::{Judge, Verdict};

impl History {
    /// One healthy controller must take the revoked keys out before anyone ends a stall. Then it must
    /// rotate and retire keys by itself, and write nothing in between.
    pub(super) fn calm_down(&mut self) -> Verdict {
        let was_unwritable = self.cluster.objects.keyring.refuses_writes;
        self.mend_writes();
        self.restart_controllers();
        self.cluster.spec_mut().policy.suspend = false;
        self.revoked_for_good.extend(self.cluster.spec().revoked.clone());
        for is_unwritable in [was_unwritable, false] {
            self.cluster.objects.keyring.refuses_writes = is_unwritable;
            self.settle()?;
            Judge::revoked_keys_are_gone(&self.cluster, &self.revoked_for_good)?;
        }
        self.ask_for_recovery();
        self.settle()?;
        Judge::revoked_keys_are_gone(&self.cluster, &self.revoked_for_good)?;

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
        })
    }

    /// Wakes the controller only when it has asked to be woken.
    fn run_until(&mut self, goal: &str, is_reached: impl Fn(&Cluster) -> bool) -> Verdict {
        for _ in 0..40 {
            if is_reached(&self.cluster) {
                return Ok(());
            }
            let wake_at = self.controllers[0].report.as_ref().and_then(|report| report.wake_at);
            let sleep = wake_at.ok_or("it sleeps for ever")?.duration_since(self.cluster.now);
            self.pass_time(sleep.max(TICK))?;
            self.settle()?;
        }
        Err(format!("it never {goal} again"))
    }

    /// Runs passes, and ends the pods that they roll, until one changes nothing.
    fn settle(&mut self) -> Verdict {
        for _ in 0..20 {
            let before = self.judge.tally.writes;
            self.finish_pass(0)?;
            let pods = &mut self.cluster.objects.pods;
            let pods = pods.verifiers.iter_mut().chain([&mut pods.signer]);
            let ended = pods.filter_map(|pod| pod.take_if(|pod| pod.is_rolling)).count();
            if ended == 0 && self.judge.tally.writes == before {
                return Ok(());
            }
        }
        Err("promise 3: it never stops writing".into())
    }
}
