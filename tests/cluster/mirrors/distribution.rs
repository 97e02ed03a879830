//! A mirror's copies and pods, and what its status says of them.

use serde_json::json;

use super::{Staff, confirmed};
use crate::support::pods::{INJECTED, READ_ONCE, REFRESHED_AT, RESTARTED_AT, template};
use crate::support::{assert_says, eventually, throughout};

impl Staff {
    fn verifier(&self, name: &str, label: (&str, &str)) -> serde_json::Value {
        template(name, label, json!({"configMap": {"name": self.key_set()}}))
    }
}

#[test]
fn copies_follow_consent_and_the_selector_and_are_repaired() {
    let staff = Staff::start();
    let (late, stranger) = (staff.sandbox.consumer(), staff.sandbox.namespace());
    staff.wait_for_kids(&late, &["a"]);
    late.patch("configmap", &staff.key_set(), json!({"data": {"jwks.json": staff.keys[1].jwks()}}));
    staff.wait_for_kids(&late, &["a"]);
    staff.home().delete("configmap", &staff.key_set());
    staff.wait_for_kids(staff.home(), &["a"]);

    late.label("tier", Some("web"));
    let publish = json!({"namespaceSelector": {"matchLabels": {"tier": "web"}}});
    staff.apply(json!({"issuer": staff.upstream.url, "publish": publish}));
    staff.wait_for_kids(&staff.consumer, &[]);
    late.label(&staff.sandbox.trust_label(), None);
    staff.wait_for_kids(&late, &[]);
    assert!(staff.kids_in(&stranger).is_empty());
}

#[test]
fn a_copy_that_loses_later_keys_keeps_a_later_revision_and_the_source_set_is_not_written() {
    let staff = Staff::start();
    let (name, annotation) = (staff.key_set(), "keywheel.dev/revision");
    let revision = |set: &serde_json::Value| -> u64 {
        set["metadata"]["annotations"][annotation].as_str().unwrap().parse().unwrap()
    };
    staff.wait_for_kids(&staff.consumer, &["a"]);
    let source = staff.home().get("configmap", &name).unwrap();
    let later = revision(&source) + 1;

    let change = json!({
        "metadata": {"annotations": {annotation: later.to_string()}},
        "data": {"jwks.json": staff.keys[1].jwks()},
    });
    staff.consumer.patch("configmap", &name, change);

    staff.wait_for_kids(&staff.consumer, &["a"]);
    staff.wait_healthy();
    assert!(revision(&staff.consumer.get("configmap", &name).unwrap()) > later);
    assert_eq!(staff.home().get("configmap", &name).unwrap(), source);
}

#[test]
fn a_new_key_is_confirmed_only_once_its_read_once_pods_are_rolled() {
    let mut staff = Staff::start();
    let pod = staff.consumer.run_workload("Deployment", staff.verifier("app", READ_ONCE));
    staff.publish(&["a", "b"]);
    let rolled = staff.consumer.wait_rolled("deployment", "app")["spec"].take();
    staff.wait_until(|it| it["status"]["refresh"]["restarting"] == 1);
    staff.controller.restart();
    throughout(2, "only the old key is confirmed", || {
        confirmed(&staff.wait_until(|_| true)) == ["a"]
    });

    staff.consumer.delete("pod", &pod);
    staff.wait_for_confirmed(&["a", "b"]);
    assert_eq!(staff.consumer.get("deployment", "app").unwrap()["spec"], rolled);
}

#[test]
fn a_removal_refreshes_the_pods_and_a_copy_that_keeps_the_key_is_named() {
    let staff = Staff::start();
    let stuck = staff.sandbox.consumer();
    staff.wait_for_kids(&stuck, &["a"]);
    staff.consumer.run_pod(staff.verifier("follower", INJECTED));
    stuck.run_workload("Deployment", staff.verifier("app", READ_ONCE));
    let frozen = stuck.freeze("configmap", &staff.key_set());
    staff.publish(&["b"]);

    staff.consumer.wait_for("pod", "follower", |pod| pod.pointer(REFRESHED_AT).is_some());
    assert_eq!(staff.kids_in(&staff.consumer), ["b"]);
    let mirror = staff.wait_until(|it| it["status"]["lingering"][0]["namespace"] == stuck.name);
    assert_says(
        mirror["status"]["lingering"][0]["message"].as_str().unwrap(),
        &["frozen by the test"],
    );
    assert!(confirmed(&mirror).is_empty() && mirror["status"]["settled"].is_null());
    eventually("the gauge", || {
        staff.controller.metric("keywheel_mirror_removed_key_holders", &[]) == Some(2.0)
    });
    // It would only come back with the removed key.
    assert!(stuck.get("deployment", "app").unwrap().pointer(RESTARTED_AT).is_none());

    drop(frozen);
    stuck.wait_rolled("deployment", "app");
    stuck.delete("deployment", "app");
    let mirror = staff.wait_until(|it| it["status"]["settled"] == true);
    assert_eq!(confirmed(&mirror), ["b"]);
    eventually("the event", || {
        json!(staff.home().list("event")).to_string().contains(r#"Added \"b\". Removed \"a\""#)
    });
}

#[test]
fn a_refresh_first_asks_the_source() {
    let staff = Staff::absent();
    staff.apply(json!({"issuer": staff.upstream.url, "interval": "1h"}));
    staff.wait_for_confirmed(&["a"]);
    staff.consumer.run_pod(staff.verifier("follower", INJECTED));
    staff.publish(&["b"]);
    staff.home().annotate("KeyMirror", "staff", "keywheel.dev/refresh", "now");
    staff.wait_until(|it| it["status"]["lastHandledRefresh"] == "now");
    assert_eq!(staff.kids_in(&staff.consumer), ["b"]);
    staff.consumer.wait_for("pod", "follower", |pod| pod.pointer(REFRESHED_AT).is_some());
}

#[test]
fn a_new_issuer_for_the_same_keys_rolls_the_read_once_pods() {
    let staff = Staff::start();
    staff.consumer.run_workload("Deployment", staff.verifier("app", READ_ONCE));
    staff.apply(json!({"issuer": "another", "jwksUri": staff.upstream.jwks_url()}));
    staff.consumer.wait_rolled("deployment", "app");
    assert_eq!(staff.consumer.text("configmap", &staff.key_set(), "issuer").unwrap(), "another");
}

#[test]
fn a_deleted_mirror_leaves_its_sets_and_asks_no_more() {
    let staff = Staff::start();
    staff.home().delete("KeyMirror", "staff");
    eventually("the polling to end", || {
        let visits = staff.upstream.visits().len();
        std::thread::sleep(std::time::Duration::from_secs(2));
        staff.upstream.visits().len() == visits
    });
    assert_eq!(staff.kids_in(&staff.consumer), ["a"]);
}
