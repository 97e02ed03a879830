//! One run: a SigningKey, its consumers, and a controller behind a proxy that counts its writes.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::end_state::{self, Names};
use crate::support::pods::{INJECTED, READ_ONCE, ready_status};
use crate::support::{Call, Fault, Payments, Proxy, eventually};

/// Nothing but the announcement ends by itself while a run lasts.
const KEY: &str = "{algorithm: ES256, rotation: {announce: 1s}}";
/// How long a controller must write nothing to be taken for finished.
const QUIET: Duration = Duration::from_secs(2);

pub struct Trial {
    payments: Payments,
    proxy: Proxy,
    names: Mutex<Names>,
    /// How many writes may land, and when the count began.
    allowed: usize,
    started: Instant,
}

fn changes_state(call: &Call) -> bool {
    call.is_write() && !["/events", "/leases"].iter().any(|kind| call.path.contains(kind))
}

/// Lets `allowed` writes through, and after the last of them nothing at all.
fn cut_after(mut allowed: usize) -> impl FnMut(&Call) -> Option<Fault> {
    move |call| {
        let is_cut = allowed == 0;
        allowed = allowed.saturating_sub(changes_state(call).into());
        is_cut.then_some(Fault::Disconnect)
    }
}

impl Trial {
    /// Sets the scene, and then applies the patch that `prepare` returns.
    pub fn start(prepare: impl Fn(&Payments) -> Value, allowed: usize) -> Self {
        let (payments, proxy) = Payments::absent_behind_proxy(&["--own-tls=false"]);
        // Both are older than the Next key, so that even a rotation must roll the Deployment.
        payments.consumer.run_pod(payments.verifier("mounted", INJECTED));
        payments.consumer.run_workload("Deployment", payments.verifier("app", READ_ONCE));
        payments.apply(KEY);
        payments.wait_until(|key| key["status"]["keys"][1]["announcedAt"].is_string());
        let names = Mutex::new(Names::of(&payments));
        let patch = prepare(&payments);

        proxy.inject(cut_after(allowed));
        let started = Instant::now();
        payments.sandbox.keys.patch("SigningKey", "payments", patch);
        Self { payments, proxy, names, allowed, started }
    }

    /// Replaces the controller once its last write has landed, and says which write that was.
    pub fn crash(&mut self, outcome: &Value) -> String {
        let last = eventually("the last write to land", || {
            self.run_new_pods();
            let writes = self.writes();
            // One status may do for two, so a run can finish in fewer writes than the undisturbed one.
            let is_over = writes.len() == self.allowed
                || self.is_quiet() && self.has_reached(outcome).is_ok();
            let have_landed =
                writes.iter().all(|write| write.status.is_some() || write.is_abandoned);
            writes.last().cloned().filter(|_| is_over && have_landed)
        });
        self.payments.controller.kill();
        // A key that is published now and replaced later then shows as one key too many.
        self.names.lock().learn(&self.payments);
        self.proxy.heal();
        self.payments.controller.restart();
        let controller = &self.payments.controller;
        eventually("its first pass", || controller.metric("keywheel_reconciles_total", &[]));
        format!("{} {}", last.method, last.path)
    }

    #[track_caller]
    pub fn wait_for(&self, outcome: &Value) {
        eventually(&format!("the outcome, with {} writes allowed", self.allowed), || {
            self.run_new_pods();
            self.has_reached(outcome)
        });
    }

    /// Returns how many writes have reached the API server.
    pub fn wait_until_quiet(&self) -> usize {
        eventually("the controller to stop writing", || self.is_quiet());
        self.writes().len()
    }

    pub fn state(&self) -> Value {
        end_state::read(&self.payments, &mut self.names.lock())
    }

    fn has_reached(&self, outcome: &Value) -> Result<(), Vec<String>> {
        let state = self.state();
        let summary = json!({
            "signs": state["signer"]["keys"][0],
            "published": state["copy"]["keys"],
            "refreshed": state["pods"]["refreshed"],
        });
        end_state::compare(&summary, outcome)?;
        end_state::compare(&state["deployment"], &json!({"rolls": 1, "oldPods": 0}))
    }

    fn writes(&self) -> Vec<Call> {
        let mut calls = self.proxy.calls();
        calls.retain(|call| call.at >= self.started && changes_state(call) && call.fault.is_none());
        calls
    }

    fn is_quiet(&self) -> bool {
        self.writes().last().map_or(self.started, |write| write.at).elapsed() >= QUIET
    }

    /// The Deployment removes its old pod once the new one is ready.
    fn run_new_pods(&self) {
        let consumer = &self.payments.consumer;
        for pod in consumer.list("pod").iter().filter(|pod| pod["status"]["phase"] == "Pending") {
            let status = format!("{}/status", pod["metadata"]["name"].as_str().unwrap());
            // A second roll may have removed the pod, which the count of rolls will show.
            consumer.cluster.api.patch(&consumer.path("pod", &status), &ready_status()).ok();
        }
    }
}
