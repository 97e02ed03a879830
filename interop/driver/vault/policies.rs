//! What the policies of docs/vault.md forbid. Every other test shows what they allow.

use reqwest::Method;
use serde_json::{Value, json};

use super::service::{Service, in_vault};
use crate::support::Role;

#[test]
fn the_server_can_only_sign_and_neither_daemon_can_get_a_key_out() {
    let service = Service::start(&in_vault());
    let vault = &service.vault;
    service.keywheel("rotate payments --wait --timeout=3m").ok();
    vault.create_key("another-teams", "ecdsa-p256");
    let (before, none) = (vault.keys(), Value::Null);
    let key = before.last().unwrap();
    let (own, new) = (format!("keys/{key}"), "keys/keywheel_new".to_owned());
    let (config, input) = (format!("{own}/config"), json!({"input": "AA=="}));

    let for_nobody = [
        (Method::POST, new.clone(), json!({"type": "ed25519", "exportable": true})),
        (Method::POST, new.clone(), json!({"type": "ed25519", "allow_plaintext_backup": true})),
        (Method::POST, format!("{new}/import"), json!({"type": "ed25519", "ciphertext": "AA=="})),
        (Method::POST, config.clone(), json!({"exportable": true})),
        (Method::POST, config.clone(), json!({"deletion_allowed": true, "Exportable": true})),
        (Method::POST, config.clone(), json!({"allow_plaintext_backup": true})),
        (Method::GET, format!("export/signing-key/{key}"), none.clone()),
        (Method::GET, format!("byok-export/another-teams/{key}"), none.clone()),
        (Method::GET, format!("backup/{key}"), none.clone()),
        (Method::POST, "sign/another-teams".to_owned(), input.clone()),
        (Method::DELETE, "keys/another-teams".to_owned(), none.clone()),
    ];
    let not_for_the_server = [
        (Method::POST, new, json!({"type": "ed25519"})),
        (Method::POST, config, json!({"deletion_allowed": true})),
        (Method::DELETE, own.clone(), none.clone()),
        (Method::GET, "keys?list=true".to_owned(), none.clone()),
    ];
    for (role, more) in [(Role::Controller, &[][..]), (Role::Server, &not_for_the_server)] {
        let token = vault.log_in(role);
        let status = |method: &Method, path: &str, body: &Value| {
            vault.ask(&token, method.clone(), &format!("transit/{path}"), body.clone()).status
        };
        assert_eq!(status(&Method::POST, &format!("sign/{key}"), &input), 200);
        assert_eq!(status(&Method::GET, "keys?list=true", &none) == 200, role == Role::Controller);
        for (method, path, body) in for_nobody.iter().chain(more) {
            assert_eq!(status(method, path, body), 403, "{role:?}: {method} {path} {body}");
        }
    }
    assert_eq!(vault.keys(), before);
    let found = &vault.get(&format!("transit/{own}"))["data"];
    for flag in ["exportable", "allow_plaintext_backup", "deletion_allowed"] {
        assert_eq!(found[flag], false, "{flag}");
    }
}
