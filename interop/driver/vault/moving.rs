//! Changing `spec.backend`.

use std::thread::sleep;
use std::time::Duration;

use serde_json::{Value, json};

use super::service::{NAME, Service, in_vault, key_in, short_lived};
use crate::support::pods::{INJECTED, template};
use crate::support::{BACKEND, LiveTokens, Traffic, assert_says, eventually, throughout};

/// How many keys must sign in each place, so that the kills meet every step of a key's life.
const KEYS_IN_EACH_PLACE: usize = 3;

#[test]
fn a_move_into_vault_and_back_rejects_no_token_and_leaves_no_orphan_though_the_controller_is_killed()
 {
    let mut key = short_lived();
    key.as_object_mut().unwrap().remove("backend");
    key["rotation"]["every"] = "3s".into();
    let mut service = Service::start(&key);
    let (consumer, issuer) = (service.sandbox.consumer(), service.issuer.clone());
    let traffic = LiveTokens::new(&service.sandbox.keys, NAME)
        .tokens_from(move || issuer.token().ok())
        .keys_in(&consumer, &service.sandbox.key_set(NAME))
        .lifetime(3)
        .refresh(2)
        .start();

    move_under_fire(&mut service, &traffic, json!(BACKEND));
    assert_eq!(service.sandbox.keys.text("secret", "payments-signer", "key.pem"), None);
    move_under_fire(&mut service, &traffic, Value::Null);

    eventually("Vault to have no key left", || match service.vault.keys() {
        left if left.is_empty() => Ok(()),
        left => Err(left),
    });
    traffic.assert_none_rejected();
    assert!(!service.server.logs().contains("not found"), "a key was deleted while it signed");
}

/// Kills the controller at random times, until enough keys have signed in the new place.
fn move_under_fire(service: &mut Service, traffic: &Traffic, backend: Value) {
    service.change_spec(json!({"backend": backend}));
    let mut moved = Vec::new();
    eventually(&format!("keys to sign in {backend}"), || {
        service.controller.wait_ready();
        sleep(Duration::from_millis(fastrand::u64(..2500)));
        service.controller.kill();
        assert_keyring_names_all_in_vault(service);
        service.controller.restart();

        let key = service.wait_until(|_| true);
        let keys = key["status"]["keys"].as_array().unwrap().iter();
        moved.extend(keys.filter(|key| key["backend"] == backend).map(|key| key["kid"].clone()));
        let signed = traffic.tally().kids;
        let latest = signed.iter().rev().take_while(|kid| moved.iter().any(|it| it == *kid));
        latest.count() >= KEYS_IN_EACH_PLACE && key_in(&key, "Active")["backend"] == backend
    });
}

/// While no controller runs.
fn assert_keyring_names_all_in_vault(service: &Service) {
    let in_vault = service.vault.keys();
    let keyring = service.sandbox.keys.text("secret", "payments-keyring", "keyring.json").unwrap();
    for name in in_vault {
        let id = name.rsplit('_').next().unwrap();
        assert!(keyring.contains(&format!(r#""id":"{id}""#)), "{name} is an orphan");
    }
}

#[test]
fn a_move_into_vault_is_held_while_a_pod_mounts_the_private_key() {
    let service =
        Service::start(&json!({"algorithm": "ES256", "rotation": in_vault()["rotation"]}));
    let keys = &service.sandbox.keys;
    let mount = |items| json!({"secret": {"secretName": "payments-signer", "items": items}});
    keys.run_pod(template("signer", INJECTED, mount(json!([{"key": "key.pem", "path": "key"}]))));
    keys.run_pod(template(
        "onlooker",
        INJECTED,
        mount(json!([{"key": "cert.pem", "path": "crt"}])),
    ));
    let has_private_key = || keys.text("secret", "payments-signer", "key.pem").is_some();

    service.change_spec(json!({"backend": BACKEND, "rotation": {"maxHold": "1s"}}));

    let message = service.wait_for_finding("holds", "PrivateKeyMounted");
    assert_says(&message, &[&format!("{}/signer", keys.name), "/sign"]);
    assert!(!message.contains("onlooker"), "{message}");
    throughout(4, "the pod has its key", has_private_key);

    keys.delete("pod", "signer");
    eventually("the private key to go", || !has_private_key());
    service.wait_until(|key| key_in(key, "Active")["backend"] == BACKEND);
    service.wait_healthy();
}
