//! A KeyMirror and a SigningKey with one name.

use serde_json::json;

use super::{Staff, apply_mirror};
use crate::support::{LocalKey, Payments, condition, eventually, jwks_of, throughout};

#[test]
fn a_mirror_never_takes_the_sets_of_a_signing_key_even_if_they_are_deleted() {
    let mut payments = Payments::with("{algorithm: ES256}");
    let (home, kids) = (payments.sandbox.keys.clone(), payments.published_kids());
    apply_mirror(&home, "payments", json!({"jwks": jwks_of(&[&LocalKey::named("a")])}));
    home.wait_for("KeyMirror", "payments", |it| condition(it, "Stalled")["reason"] == "NameTaken");

    payments.controller.kill();
    home.delete("SigningKey", "payments");
    [&home, &payments.consumer].iter().for_each(|it| it.delete("configmap", &payments.key_set()));
    payments.controller.restart();
    payments.controller.wait_ready();
    throughout(2, "the name is kept for the keyring", || {
        home.get("configmap", &payments.key_set()).is_none()
    });
    payments.apply("{algorithm: ES256}");
    eventually("the same keys", || payments.published_kids() == kids);
}

#[test]
fn a_signing_key_makes_no_key_while_a_mirror_has_its_name() {
    let staff = Staff::start();
    let home = staff.home();
    home.apply("{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: staff}, spec: {algorithm: ES256}}");
    home.wait_for("SigningKey", "staff", |it| condition(it, "Stalled")["reason"] == "NameTaken");
    staff.controller.pause();
    [home, &staff.consumer].iter().for_each(|it| it.delete("configmap", &staff.key_set()));
    staff.controller.resume();
    staff.publish(&["b"]);
    staff.wait_for_confirmed(&["b"]);
    assert!(home.get("secret", "staff-keyring").is_none());

    home.delete("KeyMirror", "staff");
    // Once the controller has seen that, or it would make the sets again.
    eventually("the mirror to go", || {
        staff.controller.metric("keywheel_mirror_ready", &[]).is_none()
    });
    [home, &staff.consumer].iter().for_each(|it| it.delete("configmap", &staff.key_set()));
    home.wait_ready("SigningKey", "staff");
}
