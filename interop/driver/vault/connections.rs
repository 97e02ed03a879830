//! The settings that say how to reach Vault.

use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use super::relay::Relay;
use super::service::{Service, in_vault, sandbox_and_vault};
use crate::programs;
use crate::support::{Certified, Role, Sandbox, Vault, assert_says, eventually};

#[test]
fn a_vault_under_a_private_ca_is_trusted_only_with_that_ca() {
    let (sandbox, ca) = (Sandbox::new(), Certified::root("Corp"));
    let vault = Vault::with_tls(&programs::vault(), &sandbox, &ca);
    let trusting = |vault: &Vault, role, ca: &Certified| {
        vault.backends_with(role, |backend| backend["vault"]["ca"] = json!(ca.certificate))
    };
    let mut service = Service::launch(sandbox, vault, &in_vault(), |vault, role| match role {
        Role::Controller => vault.backends(role),
        Role::Server => trusting(vault, role, &ca),
    });
    let advice = ["backend corp: cannot trust Vault", "put that CA into vault.ca"];
    assert_says(&service.wait_for_reason("Ready", "BackendUnavailable"), &advice);

    let stranger = trusting(&service.vault, Role::Controller, &Certified::root("Stranger"));
    service.controller = service.sandbox.controller(&[&stranger]);
    eventually("the other CA to be of no use", || service.controller.logs().contains(advice[0]));
    assert_eq!(service.vault.keys(), [""; 0]);

    service.controller =
        service.sandbox.controller(&[&trusting(&service.vault, Role::Controller, &ca)]);
    service.wait_healthy();
}

#[test]
fn every_request_names_the_vault_namespace_and_none_has_the_claims() {
    let (sandbox, vault) = sandbox_and_vault();
    let relay = Relay::to(&vault, Duration::ZERO);
    let service = Service::launch(sandbox, vault, &in_vault(), |vault, role| {
        vault.backends_with(role, |backend| {
            relay.divert(backend);
            backend["vault"]["namespace"] = "corp/payments".into();
        })
    });
    service.wait_ready();
    service.keywheel("revoke payments --yes --timeout=3m").ok();
    eventually("a deletion", || relay.exchanges().iter().any(|it| it.method == Method::DELETE));

    let exchanges = relay.exchanges();
    for role in ["controller", "server"] {
        assert!(exchanges.iter().any(|it| it.is_login() && it.body["role"] == role), "{role}");
    }
    for exchange in exchanges {
        assert_eq!(exchange.namespace.as_deref(), Some("corp/payments"), "{}", exchange.path);
        for item in exchange.body["batch_input"].as_array().into_iter().flatten() {
            const SHA256_IN_BASE64: usize = 44;
            assert!(item["input"].as_str().unwrap().len() <= SHA256_IN_BASE64, "{item}");
        }
    }
}

#[test]
fn a_wrong_role_mount_or_prefix_is_named_in_the_status() {
    let (sandbox, vault) = sandbox_and_vault();
    let mut service = Service::launch(sandbox, vault, &in_vault(), |vault, role| {
        vault.backends_with(role, |backend| backend["vault"]["login"]["role"] = "nobody".into())
    });
    let wait_for_words = |service: &Service, words: &str| {
        eventually(words, || {
            let message = service.wait_for_reason("Ready", "BackendRefused");
            if message.contains(words) { Ok(()) } else { Err(message) }
        });
    };
    wait_for_words(&service, "Check vault.login");

    for (setting, words) in
        [("keyPrefix", "transit/keys/other_"), ("mount", "other/keys/keywheel_")]
    {
        let flag = service
            .vault
            .backends_with(Role::Controller, |it| it["vault"][setting] = "other".into());
        service.controller = service.sandbox.controller(&[&flag]);
        wait_for_words(&service, words);
        wait_for_words(&service, "its policy allows this");
    }
    assert_eq!(service.vault.keys(), [""; 0]);
}

#[test]
fn a_changed_key_prefix_is_named_and_no_key_is_taken_for_lost_or_deleted() {
    let mut service = Service::start(&in_vault());
    let (kid, name) = (service.key("Active")["kid"].clone(), service.name_in_vault("Active"));
    let renamed =
        service.vault.backends_with(Role::Controller, |it| it["vault"]["keyPrefix"] = "new".into());
    service.controller = service.sandbox.controller(&[&renamed]);

    service.change_spec(json!({"revoked": [kid]}));

    assert_says(&service.wait_for_reason("Ready", "BackendRefused"), &["keyPrefix has changed"]);
    assert_says(
        &service.wait_for_finding("warnings", "DeletionFailed"),
        &["keyPrefix has changed"],
    );
    service.controller = service.sandbox.controller(&[&service.vault.backends(Role::Controller)]);
    eventually("the revoked key to leave Vault", || !service.vault.keys().contains(&name));
}
