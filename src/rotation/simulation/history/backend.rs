//! The backend's part in a history: its outages, its own losses, and moves into and out of it.

use jiff::SignedDuration;

use super::History;
use crate::rotation::simulation::Flaw;
use crate::rotation::simulation::backend::{BACKEND, Outage};
use crate::rotation::simulation::cluster::SIGNER_POD;
use crate::rotation::simulation::judge::Verdict;
use crate::rotation::{Key, RotateRequest};

impl History {
    pub fn with_a_backend(seed: u64, flaw: Flaw) -> Self {
        let mut history = Self { has_backend: true, ..Self::new(seed, flaw) };
        if history.random.u8(..4) > 0 {
            history.move_the_keys();
        }
        history.restart_controllers();
        history
    }

    pub(super) fn something_happens_to_the_backend(&mut self) -> Verdict {
        use Outage::*;
        let (which, backend) = (self.random.usize(..2), &mut self.cluster.backend);
        match self.random.u8(..200) {
            // Each reply starts a pass, so in life several follow one another at once.
            0..50 => return (0..self.random.u8(1..5)).try_for_each(|_| self.finish_pass(which)),
            50..70 if !backend.requests.is_empty() => {
                let index = self.random.usize(..backend.requests.len());
                return self.cluster.deliver_call(index, &mut self.judge);
            }
            70..80 => {
                let outage =
                    self.random.choice([Sealed, LosingReplies, TimingOut, TimingOut, Hanging]);
                self.set_outage(outage);
            }
            80..100 => self.set_outage(None),
            100..104 => self.move_the_keys(),
            104 if !backend.keys.is_empty() => {
                let lost =
                    backend.keys.keys().nth(self.random.usize(..backend.keys.len())).cloned();
                backend.keys.retain(|handle, _| Some(handle) != lost.as_ref());
            }
            105..115 => self.cluster.objects.pods[SIGNER_POD] = None,
            _ => {}
        }
        Ok(())
    }

    /// The controllers may or may not notice.
    pub(super) fn set_outage(&mut self, outage: Option<Outage>) {
        if self.cluster.backend.outage != outage && self.random.bool() {
            self.cluster.backend.changed_at = Some(self.cluster.clock());
        }
        self.cluster.backend.outage = outage;
    }

    pub(super) fn mend_the_backend(&mut self) {
        let now = self.cluster.clock();
        if self.cluster.backend.outage.take().is_some() {
            self.cluster.backend.changed_at = Some(now);
        }
    }

    /// As the status says to, for a key that the backend has lost or that a restore has brought back.
    pub(super) fn replace_lost_keys(&mut self) -> Verdict {
        let keyring = self.cluster.keyring();
        if keyring.is_some_and(|it| self.is_lost(&it.active.key) || self.is_lost(&it.next.key)) {
            self.cluster.spec_mut().policy.rotate =
                Some(RotateRequest { id: "lost".into(), force: true });
            self.judge.ever_forced = true;
            self.settle()?;
        }
        Ok(())
    }

    /// The keys are where the spec says, and the backend has deleted all others that the keyring ever named.
    pub(super) fn backend_has_healed(&mut self) -> Verdict {
        if !self.has_backend {
            return Ok(());
        }
        // Until a person has put them right, times in the future hold deletions too.
        self.cluster.spec_mut().policy.refresh = Some("in the end".into());
        self.settle()?;
        self.run_until("ends its deletions", |it| {
            it.keyring().is_some_and(|it| it.deletions.is_empty())
        })?;
        self.pass_time(SignedDuration::from_secs(1))?;
        let (keyring, policy) =
            (self.cluster.keyring().ok_or("no keyring")?, &self.cluster.spec().policy);
        let is_sound =
            |key: &Key| policy.would_make(key) && !key.is_placeholder() && !self.is_lost(key);
        let has_healed = is_sound(&keyring.active.key) && is_sound(&keyring.next.key);
        has_healed.then_some(()).ok_or("the keys are not where the spec wants them".into())
    }

    fn is_lost(&self, key: &Key) -> bool {
        key.home
            .handle()
            .is_some_and(|handle| self.cluster.backend.keys.get(handle) != Some(&key.id))
    }

    fn move_the_keys(&mut self) {
        let backend = &mut self.cluster.spec_mut().policy.backend;
        *backend = backend.is_none().then(|| BACKEND.to_owned());
    }
}
