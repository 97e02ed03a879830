//! The certificates of keys in Vault, as OpenSSL sees them.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::service::{Service, in_vault, key_in};
use crate::support::{BACKEND, Certified, Run, eventually};

/// One for each type of key. Each also names its SigningKey.
const ALGORITHMS: [&str; 5] = ["PS256", "ES256", "ES384", "ES512", "EdDSA"];

#[test]
fn each_type_of_key_has_a_valid_certificate_with_and_without_a_ca() {
    let service = Service::start(&in_vault());
    let (keys, ca) = (&service.sandbox.keys, Certified::root("Corp"));
    let files = json!({"tls.crt": ca.certificate, "tls.key": ca.key});
    keys.apply(&format!(
        "{{apiVersion: v1, kind: Secret, metadata: {{name: ca}}, stringData: {files}}}"
    ));
    let apply = |name: &str, algorithm: &str, certificate: Value| {
        let mut spec =
            json!({"backend": BACKEND, "algorithm": algorithm, "certificate": certificate});
        spec.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        keys.apply(&format!(
            "{{apiVersion: keywheel.dev/v1, kind: SigningKey, metadata: {{name: {name}}}, spec: {spec}}}"
        ));
    };
    let with_ca = || json!({"caSecretRef": {"name": "ca"}});
    let names = ALGORITHMS.map(str::to_lowercase);
    let each = || names.iter().zip(ALGORITHMS);

    each().for_each(|(name, algorithm)| apply(name, algorithm, Value::Null));
    apply("born-with-ca", "ES256", with_ca());
    let public_keys: Vec<_> =
        names.iter().map(|name| public_key_in_vault(&service, name)).collect();
    let check_all = |ca: Option<&Certified>| {
        names.iter().zip(&public_keys).for_each(|(name, public)| check(&service, name, public, ca));
    };
    check_all(None);
    let born_with_ca = public_key_in_vault(&service, "born-with-ca");
    check(&service, "born-with-ca", &born_with_ca, Some(&ca));

    each().for_each(|(name, algorithm)| apply(name, algorithm, with_ca()));
    check_all(Some(&ca));

    // The self-signed certificate was made with the key, so going back to it needs no signature.
    service.vault.seal();
    each().for_each(|(name, algorithm)| apply(name, algorithm, Value::Null));
    apply("born-with-ca", "ES256", Value::Null);
    check_all(None);
    check(&service, "born-with-ca", &born_with_ca, None);
}

/// DER, or for Ed25519 the bare point with which that ends.
fn public_key_in_vault(service: &Service, signing_key: &str) -> Vec<u8> {
    let key = service.sandbox.keys.wait_ready("SigningKey", signing_key);
    let name = key_in(&key, "Active")["backendKey"].as_str().unwrap();
    let found = service.vault.get(&format!("transit/keys/{name}"));
    let text = found["data"]["keys"]["1"]["public_key"].as_str().unwrap();
    pem::parse(text).map_or_else(|_| BASE64_STANDARD.decode(text).unwrap(), pem::Pem::into_contents)
}

#[track_caller]
fn check(service: &Service, signing_key: &str, public_key: &[u8], ca: Option<&Certified>) {
    let chain = eventually(&format!("another certificate for {signing_key}"), || {
        let chain =
            service.sandbox.keys.text("secret", &format!("{signing_key}-signer"), "cert.pem");
        chain.filter(|it| (it.matches("BEGIN").count() == 2) == ca.is_some())
    });
    let trusted = service.vault.file(ca.map_or(&chain, |ca| &ca.certificate));
    // Without the flag, OpenSSL takes a trusted certificate's own signature on trust.
    let mut verify = Command::new("openssl");
    verify.args(["verify", "-check_ss_sig", "-CAfile"]).arg(trusted).feed(&chain).ok();
    let certified = Command::new("openssl").args(["x509", "-noout", "-pubkey"]).feed(&chain).ok();
    assert!(pem::parse(certified).unwrap().contents().ends_with(public_key), "{signing_key}");
}
