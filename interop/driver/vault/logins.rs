//! Getting a token of Vault's, and the next one.

use std::fs;
use std::time::Duration;

use serde_json::json;

use super::relay::Relay;
use super::service::{Service, in_vault, sandbox_and_vault};
use crate::support::{Role, Vault, assert_says, eventually};

const ROLES: [Role; 2] = [Role::Controller, Role::Server];

fn shorten_logins(vault: &Vault) {
    for role in ROLES {
        let limits = json!({"token_ttl": "6s", "token_max_ttl": "6s"});
        vault.post(&format!("auth/kubernetes/role/{}", role.name()), limits);
    }
}

#[test]
fn a_login_is_renewed_before_it_expires() {
    let (sandbox, vault) = sandbox_and_vault();
    shorten_logins(&vault);
    let relay = Relay::to(&vault, Duration::ZERO);
    let service =
        Service::launch(sandbox, vault, &in_vault(), |it, role| relay.for_the_server(it, role));
    service.wait_ready();

    // A stall of the machine may make one renewal late, but not all.
    eventually("three logins in a row with no refusal between them", || {
        service.issuer.wait_for_token();
        let exchanges = relay.exchanges();
        let mut stretches = exchanges.split(|it| it.status == 403);
        stretches.any(|stretch| stretch.iter().filter(|it| it.is_login()).count() >= 3)
    });
    let signatures = relay.exchanges().into_iter().filter(|it| !it.is_login()).count();
    assert!(signatures > relay.exchanges().len() / 2, "most requests are logins");
}

#[test]
fn a_login_that_has_expired_heals_once_the_account_has_a_valid_token_again() {
    let (sandbox, vault) = sandbox_and_vault();
    shorten_logins(&vault);
    let service = Service::launch(sandbox, vault, &in_vault(), Vault::backends);
    service.wait_ready();
    let (sandbox, kids) = (&service.sandbox, service.issuer.served_kids());

    let strangers = sandbox.keys.account_token("default", &[]);
    ROLES.iter().for_each(|role| fs::write(service.vault.jwt_file(*role), &strangers).unwrap());

    service.wait_for_refusal("Check vault.login");
    let message = service.wait_for_reason("Ready", "BackendRefused");
    assert_says(&message, &["backend corp", "Check vault.login"]);

    for role in ROLES {
        fs::write(service.vault.jwt_file(role), sandbox.install.token(role)).unwrap();
    }
    service.wait_healthy();
    assert_eq!(service.issuer.served_kids(), kids);
    let logs = service.controller.logs() + &service.server.logs();
    assert!(!logs.contains(&strangers) && !logs.contains("hvs."), "a token was logged");
}

#[test]
fn a_login_that_vault_has_revoked_is_made_again() {
    let service = Service::start(&in_vault());

    service.vault.post("sys/leases/revoke-prefix/auth/kubernetes", json!({"sync": true}));

    service.keywheel("rotate payments --wait --timeout=3m").ok();
    service.wait_healthy();
}

#[test]
fn a_token_file_is_read_again_when_its_token_has_ended() {
    let (sandbox, vault) = sandbox_and_vault();
    let tokens = ROLES.map(|role| vault.log_in(role));
    let files = tokens.each_ref().map(|token| vault.file(&format!("{token}\n")));
    let service = Service::launch(sandbox, vault, &in_vault(), |vault, role| {
        vault.backends_with_token_file(&files[usize::from(role == Role::Server)])
    });
    service.wait_ready();

    for token in &tokens {
        service.vault.post("auth/token/revoke", json!({"token": token}));
    }
    service.annotate("rotate", "now");
    service.wait_for_refusal("Check that the token is valid");
    service.wait_for_finding("holds", "BackendRefused");

    let next = service.key("Next");
    for (role, file) in ROLES.iter().zip(&files) {
        fs::write(file, service.vault.log_in(*role)).unwrap();
    }
    service.verified(&service.wait_for_token_of(&next["kid"]));
    service.wait_healthy();
}

#[test]
fn a_gap_in_the_policy_causes_fewer_and_fewer_logins() {
    let (sandbox, vault) = sandbox_and_vault();
    let relay = Relay::to(&vault, Duration::ZERO);
    let service =
        Service::launch(sandbox, vault, &in_vault(), |it, role| relay.for_the_server(it, role));
    service.wait_ready();
    let denied = service.sandbox.issuer_in(&service.sandbox.keys, "denied", &in_vault());
    denied.wait_for_token();
    let own = format!("transit/sign/keywheel_{}_p*", service.sandbox.keys.name);
    let policy = format!("path {own:?} {{ capabilities = [\"update\"] }}");
    service.vault.post("sys/policies/acl/server", json!({"policy": policy}));

    let started = std::time::Instant::now();
    while started.elapsed() < Duration::from_secs(15) {
        assert!(denied.token().is_err());
        service.issuer.wait_for_token();
    }

    let logins = relay.exchanges().iter().filter(|it| it.is_login()).count();
    assert!(logins <= 2 + started.elapsed().as_secs().ilog2() as usize + 1, "{logins} logins");
}
