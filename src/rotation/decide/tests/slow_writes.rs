//! Writes that get no answer.

use super::*;

#[test]
fn a_copy_that_hangs_delays_no_pod_elsewhere_and_the_status_only_briefly() {
    let mut scene = Scene::calm();
    scene.hanging = vec![set("shop")];
    scene.revoke(&["k1"]).pod("a").name.namespace = "auth".into();
    scene.round();
    assert_eq!(scene.round()[2..], ["refresh auth/a", "wait until 205"]);
    let lingering = [(set("shop"), Lingering::Refused(Refusal::Unanswered))];
    assert_eq!(scene.at(205).pass().summary().lingering, lingering);
}

#[test]
fn a_revocation_goes_on_without_a_keyring_that_hangs_and_does_not_write_it_again() {
    let mut scene = Scene::calm();
    scene.hanging = vec![Target::Keyring];
    assert_eq!(
        scene.revoke(&["k0"]).round(),
        [
            "generate Urgent",
            "save [k1] k2",
            "put auth k1",
            "put signer k1, put shop k1",
            "read Cached"
        ]
    );
    assert_eq!(scene.round(), ["wait until 205"]);
    assert_eq!(scene.at(205).pass().health(), "Failing Refused Keyring Unanswered");
}

#[test]
fn the_signer_secret_waits_for_a_source_set_that_hangs_and_the_copies_do_not() {
    let mut scene = Scene::calm();
    scene.hanging = vec![set("auth")];
    assert_eq!(
        scene.revoke(&["k0", "k1"]).round()[3..],
        ["put auth k2 k3", "record in signer, put shop k2 k3", "read Cached"]
    );
}
