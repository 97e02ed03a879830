//! How each kind of workload is rolled, and which cannot be.

use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::STILL;
use crate::support::pods::{READ_ONCE, RESTARTED_AT};
use crate::support::rollouts::Rollout;
use crate::support::{Payments, assert_says, eventually, throughout};

const FAR_FUTURE: &str = "2999-01-01T00:00:00Z";

fn time(value: &Value) -> Option<Timestamp> {
    Some(value.as_str()?.parse().unwrap())
}

/// Waits for a restart time that is no earlier than `since`, and not far ahead.
fn wait_restarted(rollout: &Rollout, since: Timestamp) -> Timestamp {
    eventually("a restart", || {
        let present = since..Timestamp::now() + SignedDuration::from_mins(1);
        time(&rollout.get()["spec"]["restartAt"]).filter(|at| present.contains(at))
    })
}

impl Payments {
    /// Returns a time just before the request.
    fn refresh(&self, value: &str) -> Timestamp {
        let asked_at = Timestamp::now();
        self.request("refresh", value);
        asked_at
    }

    fn wait_for_refresh(&self, restarting: u32, unreachable: u32) -> Value {
        let key = self.wait_until(|key| {
            let refresh = &key["status"]["refresh"];
            refresh["restarting"] == restarting && refresh["unreachable"] == unreachable
        });
        key["status"]["refresh"].clone()
    }
}

#[test]
fn a_partitioned_stateful_set_is_named_until_its_partition_is_lowered() {
    let payments = Payments::with(STILL);
    let consumer = &payments.consumer;
    let pod = consumer.run_workload("StatefulSet", payments.verifier("store", READ_ONCE));
    let set_partition = |partition: u32| {
        let strategy = json!({"rollingUpdate": {"partition": partition}});
        consumer.patch("statefulset", "store", json!({"spec": {"updateStrategy": strategy}}));
    };
    set_partition(1);

    payments.refresh("1");

    assert_says(
        &payments.wait_for_refresh(0, 1)["failures"].to_string(),
        &[&pod, "StatefulSet store has partition 1", "lower it to 0"],
    );
    set_partition(0);
    consumer.wait_for("pod", &pod, |pod| pod["status"]["phase"] == "Pending");
    payments.wait_for_refresh(0, 0);
}

#[test]
fn a_rollout_is_restarted_once_for_each_refresh_even_while_it_is_paused() {
    let mut payments = Payments::with(STILL);
    let rollout = Rollout::create(&payments.consumer, "app", &json!({"paused": true}));
    rollout.run(payments.verifier("app-1", READ_ONCE));

    let first = wait_restarted(&rollout, payments.refresh("1"));

    assert_eq!(first.subsec_nanosecond(), 0, "Argo Rollouts would round it down");
    payments.wait_for_refresh(1, 0);
    eventually("a later second", || Timestamp::now() > first);
    payments.controller.restart();
    eventually("a pass", || payments.controller.metric("keywheel_reconciles_total", &[]));
    throughout(2, "it was changed once", || rollout.get()["metadata"]["generation"] == 2);

    wait_restarted(&rollout, payments.refresh("2"));
}

#[test]
fn a_pod_that_replaces_a_rollouts_at_the_restart_time_counts_as_new() {
    let payments = Payments::with(STILL);
    let consumer = &payments.consumer;
    let rollout = Rollout::create(consumer, "app", &json!({}));
    let old = rollout.run(payments.verifier("app-1", READ_ONCE));
    let restart_at = wait_restarted(&rollout, payments.refresh("1"));
    payments.wait_for_refresh(1, 0);

    eventually("the restart time", || Timestamp::now() > restart_at);
    consumer.patch("replicaset", "app-1", json!({"spec": {"replicas": 2}}));
    let new = eventually("the new pod", || {
        consumer.list("pod").into_iter().find(|pod| pod["metadata"]["name"] != old)
    });
    consumer.set_phase(new["metadata"]["name"].as_str().unwrap(), "Running");
    consumer.delete("pod", &old);

    payments.wait_for_refresh(0, 0);
}

#[test]
fn a_restart_time_that_a_wrong_clock_left_in_the_future_is_overwritten() {
    let payments = Payments::with(STILL);
    let consumer = &payments.consumer;
    let rollout = Rollout::create(consumer, "canary", &json!({"restartAt": FAR_FUTURE}));
    rollout.run(payments.verifier("canary-1", READ_ONCE));
    consumer.run_workload("Deployment", payments.verifier("app", READ_ONCE));
    let metadata = json!({"annotations": {"keywheel.dev/restarted-at": FAR_FUTURE}});
    consumer.patch("deployment", "app", json!({"spec": {"template": {"metadata": metadata}}}));

    let asked_at = payments.refresh("1");

    let rolled = consumer
        .wait_for("deployment", "app", |found| found.pointer(RESTARTED_AT).unwrap() != FAR_FUTURE);
    let rolled_at = time(rolled.pointer(RESTARTED_AT).unwrap()).unwrap();
    assert!((asked_at..Timestamp::now()).contains(&rolled_at));
    wait_restarted(&rollout, asked_at);
}
