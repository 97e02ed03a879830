//! While Vault is sealed, or takes connections and never answers.

use std::time::{Duration, Instant};

use serde_json::json;

use super::service::{Service, in_vault, key_in};
use crate::support::{BACKEND, Vault, assert_says, eventually, throughout};

#[test]
fn a_sealed_vault_stops_only_signing_and_rotation_and_both_heal() {
    ride_out(Vault::seal, Vault::unseal, "Vault is sealed");
}

#[test]
fn a_frozen_vault_stops_only_signing_and_rotation_and_both_heal() {
    ride_out(|it| it.process.pause(), |it| it.process.resume(), "Vault does not answer");
}

#[test]
fn revoking_every_key_waits_for_no_sealed_vault() {
    revoke_all(Vault::seal, Vault::unseal);
}

#[test]
fn revoking_every_key_waits_for_no_frozen_vault() {
    revoke_all(|it| it.process.pause(), |it| it.process.resume());
}

fn ride_out(stop: fn(&Vault), resume: fn(&Vault), words: &str) {
    let mut service = Service::start(&in_vault());
    let in_secrets = service.sandbox.issuer("plain", &json!({"algorithm": "ES256"}));
    let (token, kids) = (service.issuer.wait_for_token(), service.issuer.served_kids());
    let next = service.key("Next");
    let is_up = |service: &Service| {
        [&service.controller, &service.server]
            .map(|daemon| daemon.metric("keywheel_backend_up", &[("backend", BACKEND)]))
    };

    stop(&service.vault);
    service.annotate("rotate", "force:now");

    service.wait_for_refusal(words);
    // A request that waited for Vault would take three seconds.
    eventually("a refusal that does not wait for Vault", || {
        let asked = Instant::now();
        assert_eq!(service.issuer.grant().unwrap().status, 503);
        asked.elapsed() < Duration::from_secs(1)
    });
    assert_says(&service.wait_for_finding("holds", "BackendUnavailable"), &["held", BACKEND]);
    eventually("both daemons to say so", || is_up(&service) == [Some(0.0); 2]);

    // Neither daemon needs Vault to start.
    service.controller.restart();
    service.server.restart();
    service.server.wait_ready();
    eventually("the status to name the cause", || {
        service.wait_for_reason("Ready", "BackendUnavailable").contains(words)
    });
    throughout(2, "the same keys are served", || service.issuer.served_kids() == kids);
    service.verified(&token);
    in_secrets.wait_for_token();

    resume(&service.vault);

    service.verified(&service.wait_for_token_of(&next["kid"]));
    service.wait_healthy();
    eventually("both daemons to say so", || is_up(&service) == [Some(1.0); 2]);
    let events = service.sandbox.keys.list("event");
    assert!(events.iter().all(|event| event["reason"] != "BackendKeyLost"));
}

fn revoke_all(stop: fn(&Vault), resume: fn(&Vault)) {
    let service = Service::start(&in_vault());
    let consumer = service.sandbox.consumer();
    let (revoked, old_names) = (service.kids_in(&consumer), service.vault.keys());
    let sets = || {
        [
            service.kids_in(&service.sandbox.keys),
            service.kids_in(&consumer),
            service.issuer.served_kids(),
        ]
    };

    stop(&service.vault);
    service.change_spec(json!({"revoked": revoked}));

    eventually("the revoked keys to be unpublished", || {
        assert!(sets().iter().all(|set| !set.is_empty()));
        sets().concat().iter().all(|kid| !revoked.contains(kid))
    });
    let placeholder = service.wait_until(|key| key_in(key, "Active")["placeholder"] == true);
    service.wait_for_reason("Ready", "BackendUnavailable");
    service.wait_for_refusal("placeholder");
    assert_eq!(service.sandbox.keys.text("secret", "payments-signer", "key.jwk"), None);

    resume(&service.vault);

    service.wait_healthy();
    let mut names = ["Active", "Next"].map(|phase| service.name_in_vault(phase));
    names.sort();
    assert!(names.iter().all(|name| !old_names.contains(name)));
    eventually("Vault to have only the new keys", || service.vault.keys() == names);
    eventually("the placeholders to be unpublished", || {
        sets().iter().all(|set| {
            set.len() == 2 && set.iter().all(|kid| placeholder["status"]["activeKid"] != *kid)
        })
    });
}
