//! One login serves every tenant, so only Keywheel keeps them from each other's keys.

use serde_json::{Value, json};

use super::service::{NAME, Service, in_vault, key_in, stored_json};
use crate::programs;
use crate::support::{Role, Sandbox, Setup, Vault, assert_says, condition, eventually};

fn two_namespaces() -> (Sandbox, Vault) {
    let sandbox = Sandbox::with(Setup { more_key_namespaces: 1, ..Setup::default() });
    let vault = Vault::start(&programs::vault(), &sandbox);
    (sandbox, vault)
}

#[test]
fn each_daemon_refuses_a_namespace_that_has_no_grant() {
    let (sandbox, vault) = two_namespaces();
    let (granted, other) = (sandbox.keys.name.clone(), sandbox.more_keys[0].clone());
    let granting = |vault: &Vault, role, namespace: &str| {
        vault.backends_with(role, |backend| backend["namespaces"] = json!([namespace]))
    };
    let mut service =
        Service::launch(sandbox, vault, &in_vault(), |it, role| granting(it, role, &granted));
    service.sandbox.issuer_in(&other, NAME, &in_vault());
    service.wait_ready();

    let key = other
        .wait_for("SigningKey", NAME, |it| condition(it, "Ready")["reason"] == "BackendNotGranted");
    assert_says(condition(&key, "Ready")["message"].as_str().unwrap(), &[&other.name, "grant"]);
    let own = format!("keywheel_{granted}_payments_");
    assert_eq!(
        service.vault.keys().iter().map(|it| it.starts_with(&own)).collect::<Vec<_>>(),
        [true; 2]
    );

    service.server.kill();
    let withdrawn = granting(&service.vault, Role::Server, &other.name);
    service.server = service.sandbox.server(&[&withdrawn, "--allow-http-tokens"]);
    service.wait_for_refusal(&format!("is granted to namespace {granted}"));
}

#[test]
fn a_tenant_who_edits_its_secrets_neither_signs_with_nor_deletes_anothers_key() {
    let (sandbox, vault) = two_namespaces();
    let mut service = Service::launch(sandbox, vault, &in_vault(), Vault::backends);
    let other = service.sandbox.more_keys[0].clone();
    let others_issuer = service.sandbox.issuer_in(&other, NAME, &in_vault());
    service.wait_ready();
    let others_key = other.wait_ready("SigningKey", NAME);
    let name = key_in(&others_key, "Active")["backendKey"].as_str().unwrap();
    let reference = stored_json(&other, "payments-signer", "backend.json");
    let own_prefix = format!("keywheel_{}_payments_", service.sandbox.keys.name);
    let (id, path) = (reference["home"]["id"].as_str().unwrap(), format!("x/../{name}"));
    // It would repair the signer Secret before the server had tried it.
    service.controller.kill();

    for (id, words) in [(id, format!("{own_prefix}{id}")), (&path, "id has been edited".to_owned())]
    {
        service.edit("payments-signer", "backend.json", |own| {
            (own["public"], own["home"]["id"]) = (reference["public"].clone(), id.into());
        });
        service.wait_for_refusal(&words);
    }

    let deletion =
        |id| json!({"backend": "corp", "id": id, "lastOrderedAt": "2020-01-01T00:00:00Z"});
    service.edit("payments-keyring", "keyring.json", |file| {
        file["keyring"]["deletions"] = Value::from_iter([id, &path].map(deletion));
    });
    service.controller.restart();
    assert_says(&service.wait_for_finding("warnings", "DeletionFailed"), &["id has been edited"]);
    eventually("the other deletion to end", || {
        let file = stored_json(&service.sandbox.keys, "payments-keyring", "keyring.json");
        file["keyring"]["deletions"].as_array().unwrap().len() == 1
    });

    assert_eq!(service.vault.keys().len(), 4);
    others_issuer.wait_for_token();
    service.wait_healthy();
}
