//! `keywheel purge`, for which the controller deletes the keys from Vault.

use serde_json::{Value, json};

use super::cli::{names_in_vault, wait_for_real_keys};
use super::service::{NAME, Service, in_vault};
use crate::support::{Run, assert_says, eventually, throughout};

const KEYRING: &str = "payments-keyring";
const REQUEST: &str = "keywheel.dev/purge";

/// With what its keys are called in Vault, in order.
fn deleted_signing_key() -> (Service, Vec<String>) {
    let service = Service::start(&in_vault());
    let mut names = names_in_vault(&wait_for_real_keys(&service)).to_vec();
    names.sort();
    service.sandbox.keys.delete("SigningKey", NAME);
    (service, names)
}

fn keyring(service: &Service) -> Option<Value> {
    Some(service.sandbox.keys.get("secret", KEYRING)?["metadata"].take())
}

#[test]
fn the_keyring_goes_only_once_its_keys_are_gone_from_vault() {
    let (service, names) = deleted_signing_key();
    let (vault, keys) = (&service.vault, &service.sandbox.keys);
    let neighbour = format!("keywheel_{}_other_1", keys.name);
    vault.create_key(&neighbour, "ed25519");
    vault.seal();

    let said = service.keywheel("purge payments --yes").failure();

    assert_says(
        &said,
        &[
            "deletes 2 keys from backend corp",
            "the keyring is kept",
            "sealed",
            "--forget-backend corp",
        ],
    );
    vault.unseal();
    eventually("the controller to see Vault", || {
        service.controller.metric("keywheel_backend_up", &[]) == Some(1.0)
    });
    throughout(2, "a failed purge deletes nothing later", || vault.keys().ends_with(&names));

    // Exactly what docs/cli.md lists.
    let user_with = |verbs: &str| {
        let role = format!("purge-{}", keys.name);
        keys.apply(&format!(
            "{{apiVersion: rbac.authorization.k8s.io/v1, kind: ClusterRole, metadata: {{name: {role}}}, rules: [
               {{apiGroups: [keywheel.dev], resources: [signingkeys], verbs: [get]}},
               {{apiGroups: [''], resources: [configmaps], verbs: [list, delete]}},
               {{apiGroups: [''], resources: [secrets], resourceNames: [{KEYRING}, payments-signer], verbs: [{verbs}]}}]}}"
        ));
        keys.user_with(&role)
    };
    let said = user_with("get, delete").keywheel("purge payments --yes").failure();
    assert_says(&said, &["the keyring is kept", "cannot patch"]);
    assert!(!said.contains("could not be taken back"), "{said}");
    let user = user_with("get, delete, patch");
    eventually("the purge", || user.keywheel("purge payments --yes").succeeded());
    assert_eq!((keyring(&service), vault.keys()), (None, vec![neighbour]));
}

#[test]
fn without_a_controller_the_request_is_taken_back_and_the_backend_can_be_forgotten() {
    let (mut service, names) = deleted_signing_key();
    service.controller.kill();

    let said =
        service.keywheel("purge payments --yes --timeout 1s --forget-backend other").failure();

    assert_says(
        &said,
        &["the keyring is kept", "no controller has deleted", "`--forget-backend corp`"],
    );
    assert!(keyring(&service).unwrap()["annotations"][REQUEST].is_null());
    let output = service.keywheel("purge payments --yes --forget-backend corp");
    assert_says(&output.stderr, &["leaves up to 2 keys in backend corp"]);
    assert_says(&output.ok(), &["Purged"]);
    assert_eq!((keyring(&service), service.vault.keys()), (None, names));
}

#[test]
fn applying_the_signing_key_again_stops_a_purge_that_waits_for_vault() {
    let (service, names) = deleted_signing_key();
    service.vault.process.pause();
    let mut purge = service.sandbox.keys.keywheel(&["purge", NAME, "--yes"]);
    let purge = std::thread::spawn(move || purge.run());
    eventually("the request", || {
        purge.is_finished() || keyring(&service).unwrap()["annotations"][REQUEST].is_string()
    });

    service.sandbox.issuer(NAME, &in_vault());

    assert_says(&purge.join().unwrap().failure(), &["the keyring is kept"]);
    eventually("the signer Secret", || service.sandbox.keys.get("secret", "payments-signer"));
    service.vault.process.resume();
    throughout(3, "the keys stay", || service.vault.keys() == names);
    wait_for_real_keys(&service);
}

#[test]
fn a_request_is_void_in_a_backup_and_once_the_signing_key_is_back() {
    let (mut service, names) = deleted_signing_key();
    let keys = service.sandbox.keys.clone();
    let uid = keyring(&service).unwrap()["uid"].take();
    keys.annotate("secret", KEYRING, REQUEST, "the-uid-before-the-restore");
    throughout(3, "the keys stay", || service.vault.keys() == names);

    // A purge was interrupted while no controller ran, and the user thought better of it.
    service.controller.kill();
    keys.annotate("secret", KEYRING, REQUEST, uid.as_str().unwrap());
    let key = json!({"apiVersion": "keywheel.dev/v1", "kind": "SigningKey", "metadata": {"name": NAME}, "spec": in_vault()});
    keys.apply(&key.to_string());
    service.controller.restart();
    wait_for_real_keys(&service);
    eventually("the request to go", || {
        keyring(&service).unwrap()["annotations"][REQUEST].is_null()
    });
    keys.delete("SigningKey", NAME);
    throughout(3, "the keys stay", || service.vault.keys() == names);

    service.controller.kill();
    keys.annotate("secret", KEYRING, REQUEST, uid.as_str().unwrap());
    service.controller.restart();
    eventually("a new leader to carry a request out", || service.vault.keys().is_empty());
}
