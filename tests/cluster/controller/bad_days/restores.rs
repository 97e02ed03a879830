//! A restore from a backup undoes nothing.

use serde_json::{Value, json};

use super::{KEYRING, SIGNER};
use crate::controller::{ON_REQUEST, STILL};
use crate::support::{Payments, assert_says, condition, eventually, throughout};

/// The annotation in which an output records revocations.
const RECORD: &str = "keywheel.dev/revoked";
/// What a backup of the key's namespace has, in the order of its restore.
const BACKED_UP: [(&str, &str); 3] =
    [("secret", KEYRING), ("secret", SIGNER), ("SigningKey", "payments")];

impl Payments {
    fn back_up_home(&self) -> [Value; 3] {
        BACKED_UP.map(|(kind, name)| self.home().back_up(kind, name))
    }

    /// Empties the key's namespace and restores these objects, while no controller runs.
    fn rebuild_home(&mut self, backup: &[Value]) {
        self.controller.kill();
        BACKED_UP.iter().for_each(|(kind, name)| self.home().delete(kind, name));
        self.home().delete("configmap", &self.key_set());
        backup.iter().for_each(|object| self.home().restore(object));
        self.controller.restart();
    }

    /// Restored from a backup that is some rotations old. Returns the backup's Active and Next keys too.
    fn restored_after(rotations: usize) -> (Self, Vec<String>) {
        let mut payments = Self::announced(ON_REQUEST);
        let (backup, backed_up) = (payments.back_up_home(), payments.source_kids());
        (0..rotations).for_each(|turn| payments.rotate_with(&format!("force:{turn}")));
        payments.wait_clean(&payments.consumer, &backed_up[..rotations]);
        payments.rebuild_home(&backup);
        payments.wait_stalled("KeyringOutdated");
        (payments, backed_up)
    }
}

#[test]
fn a_revocation_that_only_a_copy_records_outlives_a_restore_and_a_recovery() {
    let mut payments = Payments::announced(STILL);
    let (backup, leaked) = (payments.back_up_home(), [payments.signing_kid()]);
    payments.revoke_kids(&leaked);

    payments.rebuild_home(&backup);

    payments.wait_stalled("KeyringOutdated");
    payments.wait_all_clean(&leaked);
    payments.recover();
    payments.wait_all_clean(&leaked);
    assert_eq!(payments.resource()["status"]["revoked"], json!(leaked));
}

#[test]
fn a_revocation_made_before_the_keyring_came_back_stays_in_force() {
    let mut payments = Payments::announced(STILL);
    let ([keyring, _, resource], leaked) = (payments.back_up_home(), [payments.signing_kid()]);
    payments.rebuild_home(std::slice::from_ref(&resource));
    payments.wait_stalled("KeyringMissing");
    payments.ask_to_revoke(&leaked);
    payments.wait_clean(&payments.consumer, &leaked);

    // The rest of the restore brings the old spec back, and no status.
    payments.controller.kill();
    payments.home().delete("SigningKey", "payments");
    [keyring, resource].iter().for_each(|object| payments.home().restore(object));
    payments.controller.restart();

    payments.wait_spec_seen();
    throughout(2, "the key stays revoked", || {
        !payments.published_kids().contains(&leaked[0]) && payments.signing_kid() != leaked[0]
    });
    payments.wait_all_clean(&leaked);
}

#[test]
fn a_tenant_that_edits_the_record_on_its_copy_revokes_nothing() {
    let payments = Payments::announced(STILL);
    let (tenant, set, leaked) = (&payments.consumer, payments.key_set(), [payments.signing_kid()]);
    payments.revoke_kids(&leaked);
    let (signing, published) = (payments.signing_kid(), payments.source_kids());
    let record = |copy: &Value| copy["metadata"]["annotations"][RECORD].as_str().map(str::to_owned);
    let genuine = record(&tenant.get("configmap", &set).unwrap()).unwrap();
    assert_says(&genuine, &[&leaked[0]]);

    tenant.annotate("configmap", &set, RECORD, &genuine.replace(&leaked[0], &signing));

    tenant.wait_for("configmap", &set, |copy| record(copy).as_ref() == Some(&genuine));
    assert_eq!(payments.wait_untroubled()["status"]["revoked"], json!(leaked));
    assert_eq!((payments.signing_kid(), payments.source_kids()), (signing, published));
}

#[test]
fn revoking_every_key_covers_those_that_only_a_restored_backup_has() {
    let (payments, backed_up) = Payments::restored_after(2);
    let leaked = [payments.published_kids(), backed_up].concat();

    let for_git = payments.keywheel("revoke payments --yes").ok();

    assert_says(&for_git, &leaked.iter().map(String::as_str).collect::<Vec<_>>());
    assert!(!leaked.contains(&payments.signing_kid()));
    payments.wait_all_clean(&leaked);
    payments.recover();
    payments.wait_all_clean(&leaked);
}

#[test]
fn recovery_signs_with_the_backups_key_that_the_copies_hold_and_says_so() {
    let (payments, backed_up) = Payments::restored_after(1);
    let (retired, held) = (&backed_up[0], &backed_up[1]);

    let output = payments.keywheel("recover payments --yes");

    assert_says(&output.stderr, &[&format!("Key {held}, from the outdated keyring, signs")]);
    assert_says(&output.ok(), &[&format!("signs with {held}")]);
    assert_eq!(payments.signing_kid(), *held);
    payments.wait_all_clean(std::slice::from_ref(retired));
}

#[test]
fn recovery_says_that_a_new_key_will_sign_when_the_copies_hold_none_of_the_backups() {
    let (payments, backed_up) = Payments::restored_after(2);

    let output = payments.keywheel("recover payments --yes");

    assert_says(&output.stderr, &["a NEW key signs at once"]);
    assert_says(&output.ok(), &[&format!("signs with {}", payments.signing_kid())]);
    payments.wait_all_clean(&backed_up);
}

/// `stall` is given a keyring from before both requests.
fn replay_requests_after_recovery(stall: impl Fn(&Payments, &Value)) {
    let payments = Payments::announced(STILL);
    let backup = payments.home().back_up("secret", KEYRING);
    payments.rotate_with("force:in-git");
    payments.rotate_with("force:by-hand");
    let signing = payments.signing_kid();
    stall(&payments, &backup);
    payments.recover();

    payments.request("rotate", "force:in-git");

    payments.wait_until(|key| key["status"]["lastHandledRotate"] == "force:in-git");
    throughout(1, "neither request rotates again", || payments.signing_kid() == signing);
}

#[test]
fn handled_requests_survive_the_recovery_of_an_outdated_keyring() {
    replay_requests_after_recovery(|payments, backup| {
        payments.home().restore(backup);
        payments.wait_stalled("KeyringOutdated");
    });
}

#[test]
fn handled_requests_survive_the_recovery_of_a_missing_keyring() {
    replay_requests_after_recovery(|payments, _| drop(payments.lose_keyring()));
}

#[test]
fn a_restored_next_key_that_may_have_signed_retires_when_the_algorithm_changes() {
    let mut payments = Payments::announced(STILL);
    let [keyring, _, mut resource] = payments.back_up_home();
    let has_signed = payments.force_rotation();
    resource["spec"]["algorithm"] = "ES384".into();

    // With the copy gone too, nothing shows that the keyring is outdated.
    payments.controller.kill();
    payments.consumer.delete("configmap", &payments.key_set());
    payments.rebuild_home(&[keyring, resource]);

    let key = payments.wait_until(|key| {
        condition(key, "Ready")["status"] == "True" && key["status"].to_string().contains("ES384")
    });
    let mut keys = key["status"]["keys"].as_array().unwrap().iter();
    let phase = keys.find(|key| key["kid"] == has_signed).map(|key| &key["phase"]);
    assert_eq!(phase, Some(&json!("Retiring")));
    eventually("the copy to hold it", || payments.published_kids().contains(&has_signed));
}
