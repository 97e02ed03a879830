//! What someone else may do to a key in Vault.

use serde_json::{Value, json};

use super::service::{Service, in_vault, key_in, short_lived};
use crate::support::{Run, assert_says, keywheel, throughout};

#[test]
fn a_rotation_inside_vault_changes_no_key() {
    let mut service = Service::start(&in_vault());
    let (active, next) = (service.key("Active"), service.key("Next"));

    for name in service.vault.keys() {
        service.vault.post(&format!("transit/keys/{name}/rotate"), json!({}));
    }
    service.controller.restart();

    service.verified(&service.wait_for_token_of(&active["kid"]));
    service.keywheel("rotate payments --wait --timeout=3m").ok();
    service.verified(&service.wait_for_token_of(&next["kid"]));

    // This does take the published version out of use.
    let config = format!("transit/keys/{}/config", service.name_in_vault("Active"));
    service.vault.post(&config, json!({"min_encryption_version": 2}));
    service.controller.restart();
    assert_says(&service.wait_for_reason("Ready", "BackendKeyLost"), &["min_encryption_version"]);
    service.wait_for_refusal("minimum encryption key version");
}

#[test]
fn keys_that_were_deleted_are_reported_as_lost_and_the_advice_mends_that() {
    let mut service = Service::start(&in_vault());
    let (token, kids) = (service.issuer.wait_for_token(), service.issuer.served_kids());
    let name = service.name_in_vault("Active");

    service.vault.keys().iter().for_each(|name| service.vault.delete_key(name));

    service.wait_for_refusal("not found");
    // A new controller checks its keys at once, and otherwise every five minutes.
    service.controller.restart();
    let message = service.wait_for_reason("Ready", "BackendKeyLost");
    assert_says(&message, &[&format!("Vault has no key {name}")]);
    throughout(2, "no key is replaced unasked", || service.issuer.served_kids() == kids);

    follow_advice(&service, &message, &kids);
    service.verified(&token);
}

#[test]
fn an_active_key_that_was_replaced_signs_no_token_and_the_advice_mends_that() {
    let mut service = Service::start(&in_vault());
    let active = service.key("Active");

    replace(&service, &active);

    service.wait_for_refusal("is not the key that was published");
    service.controller.restart();
    let message = service.wait_for_reason("Ready", "BackendKeyLost");
    follow_advice(&service, &message, &[active["kid"].as_str().unwrap().to_owned()]);
}

#[test]
fn a_next_key_that_was_replaced_is_never_promoted_and_the_advice_mends_that() {
    let service = Service::start(&short_lived());
    service.wait_until(|key| key_in(key, "Next")["announcedAt"].is_string());
    let (active, next, kids) =
        (service.key("Active"), service.key("Next"), service.issuer.served_kids());
    replace(&service, &next);

    service.change_spec(json!({"rotation": {"every": "2s"}}));

    let message = service.wait_for_finding("holds", "BackendKeyLost");
    service.verified(&service.wait_for_token_of(&active["kid"]));
    service.change_spec(json!({"rotation": {"every": "30d"}}));
    follow_advice(&service, &message, &kids);
}

fn replace(service: &Service, key: &Value) {
    let name = key["backendKey"].as_str().unwrap();
    service.vault.delete_key(name);
    service.vault.create_key(name, "ecdsa-p256");
}

/// Runs the command that the message quotes, and waits until a key signs that is none of these.
#[track_caller]
fn follow_advice(service: &Service, message: &str, old_kids: &[String]) {
    let command =
        message.split('`').find_map(|part| part.strip_prefix("keywheel ")).expect(message);
    let mut cli = keywheel(&command.split(' ').collect::<Vec<_>>());
    cli.env("KUBECONFIG", service.sandbox.cluster.kubeconfig()).run().ok();
    service.wait_until(|key| old_kids.iter().all(|kid| key["status"]["activeKid"] != *kid));
    service.wait_healthy();
}
