use super::{ISSUER, Runbook, credentials};
use crate::support::{Payments, Run, assert_says};

#[test]
fn tokens_verify_through_each_way_back_from_a_lost_keyring() {
    let runbook = Runbook::open("backup-and-restore");
    let mut payments = Payments::with("{}");
    payments.wait_until(|key| key["status"]["keys"][1]["announcedAt"].is_string());
    let keys = payments.sandbox.keys.clone();
    runbook.write("signing-key.yaml", include_str!("../../../examples/signing-key.yaml"));
    runbook.write("token.jwt", &payments.keywheel("token payments --subject alice").ok());
    let before = payments.resource()["status"].take();
    keys.apply(ISSUER);
    let given_out = credentials(&payments);
    runbook.follow(&payments, "Back up");

    keys.delete("secret", "payments-keyring");
    payments.wait_stalled("KeyringMissing");
    assert_says(&runbook.follow(&payments, "Which case is it?"), &["KeyringMissing"]);
    runbook.follow(&payments, "Restore the keyring");
    assert_eq!(payments.resource()["status"]["keys"], before["keys"]);

    payments.controller.kill();
    runbook.follow(&payments, "Start again");
    keys.delete("secret", "reports-client");
    assert!(keys.list("secret").is_empty());
    payments.sandbox.system.kubectl(&["delete", "secrets", "--all"]).run().ok();
    runbook.follow(&payments, "Restore a whole cluster");
    payments.controller.restart();
    runbook.follow(&payments, "Then install Keywheel");
    assert_eq!(credentials(&payments), given_out);
    assert_eq!(payments.resource()["status"]["nextRotation"], before["nextRotation"]);
    assert!(runbook.verifies(&payments, "token.jwt"));

    keys.delete("secret", "payments-keyring");
    payments.wait_stalled("KeyringMissing");
    runbook.follow(&payments, "Go on without a backup");
    assert!(runbook.verifies(&payments, "token.jwt"));

    runbook.follow(&payments, "After a restore of etcd");
    assert!(payments.resource()["status"]["refresh"]["startedAt"].is_string());

    runbook.assert_every_command_ran();
}
