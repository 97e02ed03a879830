//! The controller is killed after each single write, in turn, and each run ends as the undisturbed one.
//!
//! Nothing here knows which writes there are, or their order: the undisturbed run says how many.

mod end_state;
mod trial;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use serde_json::{Value, json};

use crate::support::{Payments, eventually};
use trial::Trial;

/// Each run mostly waits, and each has a controller of its own.
const RUNS_AT_ONCE: usize = 4;

#[test]
fn a_rotation_survives_a_crash_after_any_write() {
    crash_after_each_write(
        |_| json!({"metadata": {"annotations": {"keywheel.dev/rotate": "now"}}}),
        &json!({"signs": "key 2", "published": ["key 1", "key 2", "key 3"], "refreshed": false}),
    );
}

#[test]
fn a_revocation_survives_a_crash_after_any_write() {
    crash_after_each_write(
        |payments| json!({"spec": {"revoked": [payments.signing_kid()]}}),
        &json!({"signs": "key 2", "published": ["key 2", "key 3"], "refreshed": true}),
    );
}

#[test]
fn a_recovery_survives_a_crash_after_any_write() {
    let lose_keyring = |payments: &Payments| {
        payments.sandbox.keys.delete("secret", "payments-keyring");
        let key = payments.wait_until(|key| key["status"]["recoverWith"].is_string());
        json!({"metadata": {"annotations": {"keywheel.dev/recover": key["status"]["recoverWith"]}}})
    };
    crash_after_each_write(
        lose_keyring,
        &json!({"signs": "key 1", "published": ["key 1", "key 3"], "refreshed": true}),
    );
}

/// `prepare` returns the patch of the SigningKey that starts the work. `outcome` is what that work must
/// come to, so that two runs cannot agree by both doing nothing.
fn crash_after_each_write(prepare: impl Fn(&Payments) -> Value + Sync, outcome: &Value) {
    let undisturbed = Trial::start(&prepare, usize::MAX);
    undisturbed.wait_for(outcome);
    let writes = undisturbed.wait_until_quiet();
    assert!(writes > 0, "the proxy saw no write");

    let crash_after = |allowed| {
        let mut trial = Trial::start(&prepare, allowed);
        let last_write = trial.crash(outcome);
        let what = format!("the undisturbed end, after a crash at write {allowed}, {last_write}");
        // The undisturbed run is read anew each time, in case it was slow rather than finished.
        let ends_alike = || end_state::compare(&trial.state(), &undisturbed.state());
        trial.wait_for(outcome);
        eventually(&what, ends_alike);
        trial.wait_until_quiet();
        eventually(&what, ends_alike);
    };
    let next = AtomicUsize::new(1);
    let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|allowed| *allowed <= writes);
    thread::scope(|scope| {
        for _ in 0..RUNS_AT_ONCE {
            scope.spawn(|| std::iter::from_fn(take).for_each(crash_after));
        }
    });
}
