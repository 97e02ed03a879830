//! Which key signed when, and who revoked one and why.

use std::fs;

use serde_json::{Value, json};

use super::{ON_REQUEST, STILL};
use crate::support::{Payments, Run, assert_says, eventually, keywheel, throughout};

impl Payments {
    /// Waits until the key is in the history, and returns its entry.
    #[track_caller]
    fn former(&self, kid: &str) -> Value {
        eventually(&format!("{kid} to be in the history"), || {
            let history = self.resource()["status"]["history"].take();
            history.as_array()?.iter().find(|key| key["kid"] == kid).cloned()
        })
    }

    /// Revokes the Active key, and returns its entry.
    fn leak(&self, reason: &str) -> Value {
        let kid = self.signing_kid();
        self.keywheel(&format!("revoke payments --yes --only {kid} --reason {reason}")).ok();
        self.former(&kid)
    }

    fn recover_from(&self, stall: &str) {
        self.wait_stalled(stall);
        self.keywheel("recover payments --yes").ok();
        self.wait_untroubled();
    }
}

#[test]
fn a_retired_key_is_on_record_and_the_log_still_verifies_its_token() {
    let payments = Payments::with(ON_REQUEST);
    let (first, before) = (payments.signing_kid(), payments.resource()["status"]["keys"][0].take());
    let token = payments.keywheel("token payments --subject alice").ok();
    let second = payments.force_rotation();

    let former = payments.former(&first);
    assert!(!payments.source_kids().contains(&first));
    for field in ["algorithm", "createdAt", "activatedAt"] {
        assert_eq!(former[field], before[field], "{field}");
    }
    let times =
        ["activatedAt", "replacedAt", "unpublishedAt"].map(|it| former[it].as_str().unwrap());
    assert!(times.is_sorted() && times[1] < times[2] && former["revoked"].is_null(), "{former}");
    let row = format!("{first} Retired ES256 {} {}", times[0], times.join(" "));
    assert_says(&payments.keywheel("history payments").ok(), &[&row, &format!("{second} Active")]);

    let logged = payments.controller.log_records().into_iter();
    let logged: Vec<_> = logged.filter(|record| record["message"] == "new public key").collect();
    assert_eq!(logged.len(), 3, "{logged:#?}");
    let last =
        payments.controller.log_records().into_iter().rfind(|it| it["jwks"].is_string()).unwrap();
    assert_eq!([&last["message"], &last["jwks"]], [&json!("old public key"), &logged[0]["jwks"]]);
    let jwks =
        logged.iter().find(|record| record["kid"] == first).unwrap()["jwks"].as_str().unwrap();
    assert!(!jwks.contains(r#""d""#));
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, jwks).unwrap();
    let mut verify =
        keywheel(&["verify", "--clock-skew", "1h", "--keys", file.path().to_str().unwrap()]);
    assert_eq!(verify.feed(token).json()["sub"], "alice");
}

#[test]
fn a_revocation_keeps_its_callers_name_and_its_first_reason() {
    let payments = Payments::with(STILL);
    let (kid, home) = (payments.signing_kid(), payments.home());
    let user = home.user_with("cluster-admin");
    let revoke = format!("revoke payments --yes --only {kid} --reason");
    assert_says(
        &user.keywheel(&format!("{revoke} {}", "x".repeat(257))).failure(),
        &["at most 256"],
    );
    user.keywheel(&format!("{revoke} INC-42\u{1b}[2J")).ok();

    let by = format!("system:serviceaccount:{}:default", home.name);
    let former = payments.former(&kid);
    assert_eq!([&former["revoked"]["by"], &former["revoked"]["reason"]], [&by, "INC-42\u{1b}[2J"]);
    assert!(former["revoked"]["at"].as_str().unwrap() <= former["unpublishedAt"].as_str().unwrap());
    let printed = payments.keywheel("history payments").ok();
    assert_says(
        &printed,
        &[&format!("{kid} Revoked"), &format!("{by} INC-42\\u001b[2J"), "audit log"],
    );

    // A later note explains nothing, and a key that Git revokes has a time alone.
    payments.keywheel(&format!("{revoke} other")).ok();
    let (forged, next) = (json!([{"kids": [kid], "by": "other"}]), payments.kid_in_phase("Next"));
    payments.request("revocations", &forged.to_string());
    payments.change_spec(json!({"revoked": [next]}));
    let unused = payments.former(&next);
    assert_eq!(unused["revoked"], json!({"at": unused["unpublishedAt"]}));
    assert!(unused["activatedAt"].is_null() && unused["replacedAt"].is_null());
    assert_eq!(
        payments.keywheel("history payments -o json").json()["history"],
        json!([former, unused])
    );
}

#[test]
fn a_signing_key_with_no_room_for_a_note_is_revoked_all_the_same() {
    let payments = Payments::with(STILL);
    payments.home().annotate("SigningKey", "payments", "padding", &"x".repeat(256 * 1024 - 20));
    let kid = payments.signing_kid();
    let revoked = payments.keywheel("revoke payments --yes --reason leak");

    assert_says(&revoked.stderr, &["without your name and reason", "every copy is clean"]);
    assert!(payments.former(&kid)["revoked"]["at"].is_string());
}

#[test]
fn the_history_survives_the_loss_of_the_status_an_old_backup_and_the_loss_of_the_keyring() {
    let payments = Payments::with(STILL);
    let home = payments.home();
    let first = payments.leak("first");
    home.delete("SigningKey", "payments");
    payments.apply(STILL);
    assert_eq!(payments.former(first["kid"].as_str().unwrap()), first);

    let backup = home.back_up("secret", "payments-keyring");
    let second = payments.leak("second");
    payments.controller.pause();
    home.restore(&backup);
    payments.controller.resume();
    payments.recover_from("KeyringOutdated");
    let next = payments.kid_in_phase("Next");
    home.delete("secret", "payments-keyring");
    payments.recover_from("KeyringMissing");

    // Only the new keyring is left to say it.
    home.delete("SigningKey", "payments");
    payments.apply(STILL);
    for former in [first, second] {
        assert_eq!(payments.former(former["kid"].as_str().unwrap()), former);
    }
    assert!(payments.former(&next)["unpublishedAt"].is_string());
}

#[test]
fn a_recovery_keeps_the_true_times_of_the_keys_that_the_lost_keyring_held() {
    let mut payments = Payments::with(STILL);
    payments.force_rotation();
    let before = payments.wait_until(|key| key["status"]["keys"][0]["replacedAt"].is_string());
    let [old, active, next] = [0, 1, 2].map(|at| before["status"]["keys"][at].clone());
    let kid = |key: &Value| key["kid"].as_str().unwrap().to_owned();
    throughout(2, "the key signs", || payments.signing_kid() == active["kid"]);
    payments.home().delete("secret", "payments-keyring");
    payments.wait_stalled("KeyringMissing");
    payments.change_spec(json!({"revoked": [next["kid"]]}));
    payments.wait_until(|key| key["status"]["revoked"][0] == next["kid"]);
    payments.controller.restart();
    payments.recover_from("KeyringMissing");

    let times = |key: &Value| ["createdAt", "activatedAt", "replacedAt"].map(|it| key[it].clone());
    assert_eq!(times(&payments.former(&kid(&old))), times(&old));
    assert!(payments.former(&kid(&next))["revoked"]["at"].is_string());
    let row =
        format!("Active ES256 {} {}", active["createdAt"], active["activatedAt"]).replace('"', "");
    assert_says(&payments.keywheel("history payments").ok(), &[&row]);
    // The reason is empty.
    assert_eq!(times(&payments.leak(""))[..2], times(&active)[..2]);
}

#[test]
fn a_key_that_has_retired_can_be_revoked_and_the_pods_that_may_still_have_it_are_refreshed() {
    let payments = Payments::with(ON_REQUEST);
    let first = payments.signing_kid();
    payments.force_rotation();
    let retired = payments.former(&first);
    let last_refresh = || payments.resource()["status"]["refresh"]["startedAt"].take();
    let before = last_refresh();

    let output = payments.keywheel(&format!("revoke payments --yes --only {first} --reason leak"));

    assert_says(&output.stderr, &[&format!("{first} Retired: "), "every copy is clean"]);
    assert_says(&output.ok(), &[&first]);
    let former = payments.former(&first);
    assert_eq!(former["revoked"]["reason"], "leak");
    assert_eq!(former["unpublishedAt"], retired["unpublishedAt"]);
    assert!(last_refresh().as_str() > before.as_str());
    assert_eq!(payments.resource()["status"]["warnings"], Value::Null);
}

#[test]
fn a_key_that_has_retired_can_be_revoked_while_the_keyring_is_missing() {
    let payments = Payments::with(ON_REQUEST);
    let first = payments.signing_kid();
    payments.force_rotation();
    payments.former(&first);
    payments.home().delete("secret", "payments-keyring");
    payments.wait_stalled("KeyringMissing");

    payments.keywheel(&format!("revoke payments --yes --only {first}")).ok();

    assert_eq!(payments.resource()["status"]["revoked"], json!([first]));
}

#[test]
fn a_recovery_does_not_make_a_replaced_next_key_seem_to_have_signed() {
    let mut payments = Payments::with(STILL);
    let (home, next) = (payments.home().clone(), payments.kid_in_phase("Next"));
    payments.controller.restart();
    payments.change_spec(json!({"algorithm": "EdDSA"}));
    assert_eq!(payments.kid_in_phase("Retiring"), next);
    let backup = home.back_up("secret", "payments-keyring");
    payments.force_rotation();
    payments.controller.pause();
    home.restore(&backup);
    payments.controller.resume();

    payments.recover_from("KeyringOutdated");

    let keys = payments.resource()["status"]["keys"].take();
    let key = keys.as_array().unwrap().iter().find(|key| key["kid"] == next).unwrap();
    assert!(key["activatedAt"].is_null() && key["firstActivatedAt"].is_null(), "{key}");
}

#[test]
fn a_next_key_that_is_replaced_is_not_said_to_have_signed() {
    let mut payments = Payments::with(ON_REQUEST);
    let next = payments.kid_in_phase("Next");
    // A new controller cannot know that the key has never signed, so it lets the key retire.
    payments.controller.restart();

    payments.change_spec(json!({"algorithm": "EdDSA"}));

    let former = payments.former(&next);
    assert!(former["activatedAt"].is_null() && former["replacedAt"].is_null(), "{former}");
}
