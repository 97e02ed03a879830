//! One pass over one SigningKey: rounds of gather, decide and apply, until one changes nothing.

use std::sync::Arc;

use super::apply::{pods::Cutoffs, status::Report};
use super::decide::Decision;
use super::gather::seen::Seen;
use super::halt::{Halt, Stall};
use super::{
    memory::{Effect, Memory},
    pass::Pass,
    shared::Keys,
    words,
};
use crate::api::ObjectKey;
use crate::controller::metrics::Metrics;
use crate::rotation::Policy;
use crate::runtime::{Reconciler, Requeue, Workers};

/// A rotation takes four rounds. After this many, a pass leaves the rest to the next: a key that
/// always has a step due, or namespaces that keep coming, would never let it reach the pods or the
/// status.
const ENOUGH_ROUNDS: usize = 6;
/// This many mean that something else keeps writing the same objects.
const MOST_ROUNDS: usize = 12;

impl Keys {
    /// Does the leader's work until it is dropped.
    pub async fn run(self: Arc<Self>, workers: &Workers, metrics: Metrics) {
        self.watches.keys.all().into_iter().for_each(|(key, _)| self.queue.push(key));
        workers.run(&self.queue, Arc::new(Leader(self.clone(), metrics))).await;
    }
}

struct Leader(Arc<Keys>, Metrics);

impl Reconciler for Leader {
    const NAME: &'static str = "signing_key";
    const WORKERS: usize = 8;
    type State = Arc<parking_lot::Mutex<Memory>>;

    async fn reconcile(&self, key: &ObjectKey, memory: &mut Self::State) -> Requeue {
        // A deleted SigningKey leaves its objects behind, so that applying it again carries on.
        let Some(resource) = self.0.watches.keys.get(key) else {
            return self.1.count(Requeue::Never);
        };
        self.1.count(Pass::new(self.0.clone(), key.clone(), resource, memory.clone()).run().await)
    }
}

impl Pass {
    async fn run(mut self) -> Requeue {
        for round in 0..MOST_ROUNDS {
            let seen = match self.gather().await {
                Ok(Some(seen)) => seen,
                Ok(None) => return Requeue::Never,
                Err(error) => return self.deliver(self.failed(words::read_failed(&error))).await,
            };
            let policy = seen.policy(&self.resource);
            let outcome = match self.advance(round, &seen, &policy).await {
                Err(Halt::Stalled(stall)) => self.endure(stall, &seen, policy).await,
                outcome => outcome,
            };
            match outcome {
                Ok(report) => return self.deliver(report).await,
                Err(Halt::Wrote) => {}
                Err(Halt::LookAgain) => self.memory.lock().wants_proof = true,
                Err(Halt::Stalled(Stall { cause, .. }) | Halt::Failed(cause)) => {
                    return self.deliver(self.failed(cause)).await;
                }
            }
        }
        self.deliver(self.failed(words::contended())).await
    }

    async fn advance(
        &mut self,
        round: usize,
        seen: &Seen,
        policy: &Policy,
    ) -> Result<Report, Halt> {
        let mut draft = self.open_keyring(seen, policy).await?;
        let Decision { outlook, unproven } = self.decide(&mut draft, seen, policy).await?;

        // The keyring first: whatever a crash leaves unwritten can be derived from it.
        let vault = self.save(draft, seen, policy).await?;
        let (of_copies, copies) = self.publish(&vault, seen).await?;
        if round < ENOUGH_ROUNDS {
            of_copies.end_round()?;
            if let Some(step) = &unproven {
                return Err(self.prepare_for(step, policy).await);
            }
        }
        let pods = self.reach_pods(seen, Cutoffs::of(&vault.keyring, &outlook)).await;
        self.keys.forge.stock(policy.kind);
        let mut report = self.settled(seen, &vault, &outlook, copies, &pods);
        report.needs_retry |= of_copies != Effect::None || unproven.is_some();
        Ok(report)
    }

    /// A stall changes nothing that is published, except to take a revoked key out.
    async fn endure(
        &mut self,
        mut stall: Stall,
        seen: &Seen,
        policy: Policy,
    ) -> Result<Report, Halt> {
        if !seen.is_live {
            return Err(Halt::LookAgain);
        }
        let policy = stall.widen(policy, seen);
        let copies = self.salvage(seen, &policy, stall.standby.take()).await?;
        let refresh = self.memory.lock().salvaged_at;
        let pods = self.reach_pods(seen, Cutoffs { refresh, ..Cutoffs::default() }).await;
        Ok(self.stalled(seen, stall, copies, &pods))
    }
}
