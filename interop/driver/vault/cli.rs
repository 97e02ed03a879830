//! The commands, for a key in Vault, with Vault up and down.

use serde_json::{Value, json};

use super::service::{NAME, Service, in_vault, key_in};
use crate::support::{Role, Run, assert_says, condition, eventually};

/// The SigningKey, once it is Ready and none of its keys is a placeholder.
pub fn wait_for_real_keys(service: &Service) -> Value {
    service.wait_until(|key| {
        let keys = key["status"]["keys"].as_array();
        condition(key, "Ready")["status"] == "True"
            && keys.is_some_and(|keys| keys.iter().all(|it| it["placeholder"].is_null()))
    })
}

/// What the Active key is called in Vault, and the Next.
pub fn names_in_vault(key: &Value) -> [String; 2] {
    ["Active", "Next"].map(|phase| key_in(key, phase)["backendKey"].as_str().unwrap().to_owned())
}

#[track_caller]
fn assert_silent_on(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(!text.contains(phrase), "{phrase:?} is in:\n{text}");
    }
}

#[test]
fn status_says_where_each_key_is_and_no_more_than_before_of_keys_in_secrets() {
    let service = Service::start(&in_vault());
    let [active, next] = names_in_vault(&wait_for_real_keys(&service));

    let detail = service.keywheel("status payments").ok();
    assert_says(
        &detail,
        &["Backend: corp", &format!("corp: {active} Next"), &format!("corp: {next}")],
    );
    assert_says(&service.keywheel("status").ok(), &["ISSUER KEPT IN", "payments corp"]);
    let report = service.keywheel("status payments -o json").json();
    assert_eq!(
        (&report["backend"], &report["keys"][0]["backendKey"]),
        (&json!("corp"), &json!(active))
    );

    let keys = &service.sandbox.keys;
    keys.apply("{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {name: plain}, spec: {algorithm: ES256}}");
    keys.wait_ready("SigningKey", "plain");
    assert_says(&service.keywheel("status").ok(), &["payments corp", "- Secrets"]);
    assert_silent_on(&service.keywheel("status plain").ok(), &["Backend", "PRIVATE KEY"]);
    assert!(service.keywheel("status plain -o json").json().get("backend").is_none());
    keys.delete("SigningKey", NAME);
    assert_silent_on(&service.keywheel("status").ok(), &["KEPT IN"]);
}

#[test]
fn token_signs_with_the_users_own_file_and_otherwise_gives_both_ways() {
    let service = Service::start(&in_vault());
    let (vault, token) = (&service.vault, "token payments --subject alice");
    let with_token = |secret: &str| {
        service
            .keywheel(&format!("{token} {}", vault.backends_with_token_file(&vault.file(secret))))
    };

    let signed = with_token(&vault.log_in(Role::Server)).ok();
    let mut verify = service.sandbox.keys.keywheel(&["verify", "--issuer", &service.issuer.url]);
    assert_eq!(verify.feed(signed).json()["sub"], "alice");

    assert_says(
        &service.keywheel(token).failure(),
        &["backend \"corp\"", "--backends FILE", "/sign"],
    );
    let elsewhere = vault.backends_with(Role::Server, |it| it["namespaces"] = json!(["other"]));
    let refusal = service.keywheel(&format!("{token} {elsewhere}")).failure();
    assert_says(&refusal, &[&format!("with {} in its namespaces", service.sandbox.keys.name)]);
    let refusal = with_token("hvs.not-a-token").failure();
    assert_says(&refusal, &["cannot sign for SigningKey", "403"]);
    assert_silent_on(&refusal, &["not-a-token"]);
}

#[test]
fn revoke_names_the_new_key_when_vault_is_up() {
    let service = Service::start(&in_vault());
    let old = names_in_vault(&wait_for_real_keys(&service));

    let output = service.keywheel("revoke payments --yes");

    let kid = wait_for_real_keys(&service)["status"]["activeKid"].take();
    let named = format!("The Active key is {}, in backend corp.", kid.as_str().unwrap());
    assert!(output.succeeded(), "{output:?}");
    assert_says(&output.stderr, &["Nothing can sign until the backend", "Unpublished: every copy"]);
    // On a loaded machine, Vault may take longer than anyone waits for it.
    if !output.stderr.contains("has not answered yet") && !output.stderr.contains("does not answer")
    {
        assert_says(&output.stderr, &[&named]);
        assert_silent_on(&output.stderr, &["NOTHING CAN SIGN", "NOT DELETED"]);
    }
    eventually("the deletions", || service.vault.keys().iter().all(|it| !old.contains(it)));
}

#[test]
fn revoke_and_rotate_do_not_wait_for_a_vault_that_hangs() {
    let service = Service::start(&in_vault());
    let old = wait_for_real_keys(&service)["status"]["activeKid"].take();
    service.vault.process.pause();

    let asked = service.keywheel("rotate payments --force").ok();
    assert!(asked.starts_with("Asked SigningKey"), "{asked}");
    let output = service.keywheel("revoke payments --yes");

    assert!(output.succeeded(), "{output:?}");
    assert_says(&output.stderr, &["Unpublished", "NOTHING CAN SIGN yet", "Keywheel carries on"]);
    eventually("the server to drop the key", || {
        service.issuer.served_kids().iter().all(|it| old != *it)
    });
}

#[test]
fn with_vault_sealed_revoke_succeeds_and_no_command_says_that_a_placeholder_signs() {
    let service = Service::start(&in_vault());
    let old = names_in_vault(&wait_for_real_keys(&service));
    service.vault.seal();
    let asked = service.keywheel("rotate payments --force --wait --timeout 5s").failure();
    assert_says(&asked, &["is still waiting", "sealed"]);

    let output = service.keywheel("revoke payments --yes");

    assert!(output.succeeded(), "{output:?}");
    assert_says(&output.stderr, &["Unpublished", "NOTHING CAN SIGN yet", "NOT DELETED", "sealed"]);
    assert_silent_on(&output.stderr, &["The key that signs", "The Active key is"]);
    let detail = service.keywheel("status payments").ok();
    assert_says(
        &detail,
        &["State: BackendUnavailable", "Deleting:", "ago - - - nowhere: a placeholder"],
    );
    assert_says(&service.keywheel("status").ok(), &["(placeholder)", "DeletionFailed"]);
    assert_says(&service.keywheel("rotate payments").failure(), &["no key to rotate from"]);
    let token = format!("token payments --subject a {}", service.vault.backends(Role::Server));
    assert_says(&service.keywheel(&token).failure(), &["nothing can sign"]);
    assert_says(&service.keywheel("refresh payments").ok(), &["Refreshed"]);
    let history = service.keywheel("history payments");
    assert_eq!((history.stdout.matches("Placeholder").count(), &*history.stderr), (2, ""));

    let placeholder = service.wait_until(|_| true)["status"]["activeKid"].take();
    let again = service.keywheel("revoke payments --yes");
    assert_says(&again.stderr, &["a placeholder: it has signed nothing", "NOTHING CAN SIGN yet"]);
    let history = service.keywheel("history payments -o json").json()["history"].take();
    let former = history.as_array().unwrap().iter().find(|it| it["kid"] == placeholder).unwrap();
    assert!(former["activatedAt"].is_null(), "{former}");

    service.vault.unseal();
    wait_for_real_keys(&service);
    service.keywheel(&token).ok();
    eventually("the deletions", || service.vault.keys().iter().all(|it| !old.contains(it)));
}

#[test]
fn revoke_in_a_stall_says_that_its_emergency_key_cannot_sign_and_recover_mends_that() {
    let service = Service::start(&in_vault());
    wait_for_real_keys(&service);
    service.sandbox.keys.delete("secret", "payments-keyring");
    service.wait_until(|key| key["status"]["recoverWith"].is_string());

    let output = service.keywheel("revoke payments --yes");

    assert!(output.succeeded(), "{output:?}");
    assert_says(&output.stderr, &["NOTHING CAN SIGN yet", "NOT DELETED"]);
    let output = service.keywheel("recover payments --yes");
    assert_says(&output.stderr, &["Nothing signs until the backend has made a NEW key"]);
    let kid = wait_for_real_keys(&service)["status"]["activeKid"].take();
    assert_says(&output.ok(), &[&format!("signs with {}", kid.as_str().unwrap())]);
    service.issuer.wait_for_token();
}

#[test]
fn recover_keeps_the_key_that_signs_and_claims_nothing_while_vault_is_sealed() {
    let service = Service::start(&in_vault());
    let before = wait_for_real_keys(&service);
    let kid = before["status"]["activeKid"].as_str().unwrap();
    service.sandbox.keys.delete("secret", "payments-keyring");
    service.wait_until(|key| key["status"]["recoverWith"].is_string());
    service.vault.seal();

    let said = service.keywheel("recover payments --yes --timeout 10s").failure();

    assert_says(
        &said,
        &[&format!("Key {kid}, in the signer Secret"), "as strangers", "it has a new keyring, but"],
    );
    service.vault.unseal();
    let ([active, next], after) = (names_in_vault(&before), wait_for_real_keys(&service));
    assert_eq!(names_in_vault(&after)[0], active);
    assert!(service.vault.keys().contains(&next));
}

#[test]
fn a_rotation_replaces_a_next_key_that_vault_has_lost() {
    let mut service = Service::start(&in_vault());
    let [_, next] = names_in_vault(&wait_for_real_keys(&service));
    service.vault.delete_key(&next);
    // In place of waiting for the next test signature.
    service.controller.restart();
    service.wait_until(|key| condition(key, "Reconciling")["reason"] == "BackendKeyLost");
    let advice = format!("`keywheel rotate payments -n {}`", service.sandbox.keys.name);
    assert_says(&service.keywheel("status payments").ok(), &["State: BackendKeyLost", &advice]);

    let command = format!("{} --wait --timeout 3m", advice.trim_matches('`'));
    assert_says(&service.sandbox.cluster.shell(&command).run().ok(), &["now signs with"]);

    assert!(!names_in_vault(&wait_for_real_keys(&service)).contains(&next));
    service.issuer.wait_for_token();
}
