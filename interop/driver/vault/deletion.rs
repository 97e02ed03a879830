//! When a key leaves Vault.

use serde_json::{Value, json};

use super::service::{Service, in_vault, key_in, short_lived, stored_json};
use crate::support::{BACKEND, assert_says, eventually, throughout};

#[test]
fn a_retired_key_leaves_vault_and_then_the_keyring() {
    let mut service = Service::start(&short_lived());
    service.vault.create_key("keywheel_someone_elses_1", "ed25519");
    let old = service.name_in_vault("Active");

    service.keywheel("rotate payments --wait --timeout=3m").ok();

    eventually("the old key to leave Vault", || !service.vault.keys().contains(&old));
    let key = service.wait_until(|key| key_in(key, "Retiring").is_null());
    let mut wanted = ["Active", "Next"].map(|phase| service.name_in_vault(phase)).to_vec();
    wanted.push("keywheel_someone_elses_1".to_owned());
    wanted.sort();
    assert_eq!(service.vault.keys(), wanted);
    assert_eq!(key["status"]["history"].as_array().unwrap().len(), 1);

    // A deletion stays on record for three minutes after the key was made. This saves the wait.
    service.controller.kill();
    service.edit("payments-keyring", "keyring.json", |file| {
        for deletion in file["keyring"]["deletions"].as_array_mut().into_iter().flatten() {
            deletion["lastOrderedAt"] = "2020-01-01T00:00:00Z".into();
        }
    });
    service.controller.restart();
    eventually("the deletion to be confirmed", || {
        let file = stored_json(&service.sandbox.keys, "payments-keyring", "keyring.json");
        file["keyring"]["deletions"].is_null()
    });
    service.wait_healthy();
}

#[test]
fn a_retiring_key_stays_in_vault_until_it_is_revoked() {
    let service = Service::start(&in_vault());
    let (old, name) = (service.key("Active"), service.name_in_vault("Active"));
    service.keywheel("rotate payments --wait --timeout=3m").ok();
    throughout(3, "Vault has the Retiring key", || service.vault.keys().contains(&name));

    service.change_spec(json!({"revoked": [old["kid"]]}));

    eventually("the revoked key to leave Vault", || !service.vault.keys().contains(&name));
    assert_eq!(service.vault.keys().len(), 2);
    service.wait_healthy();
}

#[test]
fn a_key_leaves_a_vault_that_is_gone_and_its_deletions_end_only_on_request() {
    let mut service = Service::start(&short_lived());
    service.vault.process.kill();

    service.change_spec(json!({"backend": null}));

    service.wait_until(|key| key["status"]["pendingDeletions"] == 2);
    service.wait_healthy();
    assert_eq!(service.key("Active")["backend"], Value::Null);
    let advice = format!("keywheel.dev/forget-backend={BACKEND}");
    assert_says(
        &service.wait_for_finding("warnings", "DeletionFailed"),
        &["cannot reach Vault", &advice],
    );

    service.annotate("forget-backend", "another");
    throughout(3, "the deletions are on record", || {
        service.wait_until(|_| true)["status"]["pendingDeletions"] == 2
    });
    service.annotate("forget-backend", BACKEND);
    service.wait_until(|key| {
        key["status"]["pendingDeletions"].is_null()
            && !key["status"].to_string().contains("DeletionFailed")
    });
}
