//! What the controller tells of its own work.

use super::STILL;
use crate::support::{Payments, eventually};

#[test]
fn passes_are_timed_and_their_log_lines_name_the_object() {
    let payments = Payments::with(STILL);
    let (controller, labels) = (&payments.controller, [("controller", "signing_key")]);
    eventually("a timed pass", || {
        controller.metric("keywheel_reconcile_duration_seconds_sum", &labels) > Some(0.0)
    });
    eventually("an empty queue", || {
        controller.metric("keywheel_workqueue_depth", &labels) == Some(0.0)
    });

    let records = controller.log_records();
    let created = records.iter().find(|record| record["reason"] == "KeyCreated").unwrap();
    assert_eq!(created["span"]["object"], format!("{}/payments", payments.home().name));
}
