//! Certificates under a user's CA, and keystores.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::run_in;
use crate::support::{Namespace, Payments, assert_says, eventually, file};

const WITH_CA: &str =
    "{algorithm: ES256, publish: {x5c: true}, certificate: {caSecretRef: {name: ca}}}";
const WITH_KEYSTORE: &str =
    "{algorithm: ES256, keystore: {alias: signer, passwordSecretRef: {name: store}}}";

/// Makes a CA in the Secret `ca`. `more` are further arguments of `openssl req`.
fn new_authority(namespace: &Namespace, more: &str) -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    let key = "-newkey ec -pkeyopt group:P-256 -noenc -keyout tls.key";
    run_in(directory.path(), &format!("openssl req -x509 {key} -out tls.crt -subj /CN=ca{more}"));
    let read = |name| fs::read(directory.path().join(name)).unwrap();
    namespace.put_secret("ca", &[("tls.crt", &read("tls.crt")), ("tls.key", &read("tls.key"))]);
    directory
}

impl Payments {
    fn certificate(&self) -> String {
        self.home().text("secret", "payments-signer", "cert.pem").unwrap_or_default()
    }

    fn wait_certified_by(&self, authority: &TempDir) {
        let root = fs::read_to_string(authority.path().join("tls.crt")).unwrap();
        eventually("a certificate from this CA", || self.certificate().ends_with(&root));
        fs::write(authority.path().join("cert.pem"), self.certificate()).unwrap();
        run_in(authority.path(), "openssl verify -CAfile tls.crt cert.pem");
    }

    fn list_store(&self, kind: &str, name: &str, store: &str, password: &str) -> String {
        let directory = tempfile::tempdir().unwrap();
        let bytes = file(&self.home().get(kind, name).unwrap(), store).unwrap();
        fs::write(directory.path().join(store), bytes).unwrap();
        run_in(directory.path(), &format!("keytool -list -keystore {store} -storepass {password}"))
    }
}

#[test]
fn certificates_follow_the_ca_and_the_keys_stay() {
    let payments = Payments::absent();
    payments.apply(WITH_CA);
    assert_says(
        &payments.wait_for_reason("Ready", "InputMissing"),
        &["caSecretRef", "no Secret ca"],
    );
    payments.wait_certified_by(&new_authority(payments.home(), ""));
    let kids = payments.source_kids();
    let set: Value = serde_json::from_str(&payments.jwks()).unwrap();
    assert_eq!(set["keys"][1]["x5c"].as_array().unwrap().len(), 2);

    payments.wait_certified_by(&new_authority(payments.home(), ""));
    payments.change_spec(json!({"certificate": null}));
    eventually("a self-signed certificate", || {
        payments.certificate().matches("BEGIN").count() == 1
    });
    assert_eq!(payments.source_kids(), kids);
}

#[test]
fn a_missing_ca_holds_a_rotation_but_not_a_revocation() {
    let payments = Payments::absent();
    new_authority(payments.home(), "");
    payments.apply(WITH_CA);
    let first = payments.signing_kid();
    payments.home().delete("secret", "ca");
    payments.request("rotate", "force:now");
    payments.wait_until(|key| key["status"]["holds"][0]["reason"] == "InputMissing");
    assert_eq!(payments.signing_kid(), first);

    payments.revoke_kids(&payments.source_kids());
    payments.wait_certified_by(&new_authority(payments.home(), ""));
}

#[test]
fn long_chains_hold_a_rotation_before_the_set_outgrows_its_readers() {
    let payments = Payments::absent();
    new_authority(payments.home(), &format!(" -addext nsComment={}", "x".repeat(9_000)));
    payments.apply(WITH_CA);
    payments.force_rotation();
    payments.request("rotate", "force:once-more");
    assert_says(&payments.wait_for_reason("Reconciling", "SetFull"), &["51200 bytes"]);
    assert!(payments.jwks().contains("x5c") && payments.jwks().len() <= 51_200);
}

#[test]
fn the_stores_follow_the_password_and_a_missing_one_does_not_delay_a_revocation() {
    let payments = Payments::absent();
    let home = payments.home();
    let keystore = || file(&home.get("secret", "payments-signer")?, "keystore.p12");
    let list =
        |password| payments.list_store("secret", "payments-signer", "keystore.p12", password);
    home.put_secret("store", &[("password", b"first-one\n")]);
    payments.apply(WITH_KEYSTORE);
    let first = eventually("a keystore", keystore);
    assert_says(&list("first-one"), &["signer", "PrivateKeyEntry"]);
    let trusted =
        payments.list_store("configmap", &payments.key_set(), "truststore.p12", "anything");
    assert_eq!(trusted.matches("trustedCertEntry").count(), 2);

    home.put_secret("store", &[("password", b"second-one")]);
    let second = eventually("another keystore", || keystore().filter(|bytes| *bytes != first));
    assert_says(&list("second-one"), &["signer"]);

    home.delete("secret", "store");
    payments.wait_for_reason("Reconciling", "InputMissing");
    assert_eq!(keystore(), Some(second));
    payments.revoke_kids(&[payments.signing_kid()]);
    assert_eq!(keystore(), None);
}

#[test]
fn a_certificate_that_the_keyring_could_not_store_is_not_given_to_the_signer() {
    let payments = Payments::absent();
    let first = new_authority(payments.home(), "");
    payments.apply(WITH_CA);
    payments.wait_certified_by(&first);
    let _frozen = payments.home().freeze("secret", "payments-keyring");
    let _second = new_authority(payments.home(), "");
    payments.wait_for_reason("Ready", "WriteFailed");

    payments.revoke_kids(&[payments.signing_kid()]);
    let root = fs::read_to_string(first.path().join("tls.crt")).unwrap();
    assert!(payments.certificate().ends_with(&root));
}
