//! The end of a history, when nothing more goes wrong.

use super::{History, TICK};
use crate::rotation::simulation::judge::{Judge, Verdict};

impl History {
    /// One healthy controller must take the revoked keys out before anyone ends a stall. Then, woken
    /// only when it asks to be, it must rotate and fall silent.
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

        let signing = self.cluster.signing_key().cloned();
        for _ in 0..40 {
            let wake_at = self.controllers[0].report.as_ref().and_then(|report| report.wake_at);
            let sleep = wake_at.ok_or("it sleeps for ever")?.duration_since(self.cluster.now);
            self.pass_time(sleep.max(TICK))?;
            self.settle()?;
            if self.cluster.signing_key() != signing.as_ref() {
                return Ok(());
            }
        }
        Err("it never rotates again".into())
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
