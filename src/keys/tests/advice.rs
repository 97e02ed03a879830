//! Each command that a message advises is run as it stands, and what it makes is then read.

use serde_json::json;

use crate::keys::Algorithm::{ES256, RS256};
use crate::keys::encoding::{base64, to_pem};
use crate::keys::import::{ImportError, Source, read};
use crate::keys::testing::{
    Workshop, assert_refused, changed, fresh_key, key, private_jwk, public_keys,
};
use crate::keys::{Chain, KeyError};

const EC: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=ca";
const EXPORT: &str = "openssl pkcs12 -export -in ca.crt -passout pass:secret -out FILE";
const TRUST: &str = "keytool -importcert -noprompt -file ca.crt -keystore FILE -storepass secret";

/// The public half of what is imported, as PEM.
fn import(file: &[u8], alias: Option<&str>) -> Result<String, ImportError> {
    let source = Source { file, alias, password: Some(b"secret"), ..Source::default() };
    read(&source, ES256).map(|found| found.key.public().to_pem())
}

#[test]
fn the_certificates_of_a_bundle_or_a_truststore_can_be_written_out() {
    let workshop = Workshop::with_authority(EC);
    let chain = Chain::from_pem(&workshop.read("ca.crt")).unwrap();
    let bundle = "openssl crl2pkcs7 -nocrl -certfile ca.crt";
    let (openssl, keytool) = ("-passin pass:secret", "-storepass secret");
    for (make, name, password) in [
        (format!("{bundle} > FILE"), "PKCS#7", ""),
        (format!("{bundle} | sed s/PKCS7/CERTIFICATE/ > FILE"), "PKCS#7", ""),
        (format!("{bundle} -outform DER > FILE"), "PKCS#7", ""),
        (format!("{EXPORT} -nokeys"), "PKCS#12", openssl),
        (format!("{EXPORT} -nokeys -legacy"), "PKCS#12", openssl),
        (format!("{TRUST} -storetype PKCS12"), "PKCS#12", openssl),
        (format!("{TRUST} -storetype JKS"), "JKS", keytool),
        (format!("{TRUST} -storetype JCEKS"), "JCEKS", keytool),
    ] {
        workshop.run(&format!("rm -f FILE certs.pem; {make}"));
        let refusal = Chain::from_pem(&workshop.read("FILE")).unwrap_err();
        assert_eq!(public_keys(&workshop.read("FILE")), Err(refusal.clone()));
        assert_refused(Err::<(), _>(&refusal), name);
        if name != "JCEKS" {
            assert_eq!(import(&workshop.read("FILE"), None), Err(ImportError::PublicOnly));
        }

        workshop.follow(refusal, password);
        assert_eq!(Chain::from_pem(&workshop.read("certs.pem")).as_ref(), Ok(&chain), "{make}");
    }
}

#[test]
fn the_password_can_be_taken_off_a_cas_key() {
    let workshop = Workshop::with_authority(EC);
    workshop.run("cp ca.key original");
    for (lock, password, result) in [
        (
            "openssl pkey -in original -aes256 -passout pass:secret -out FILE",
            "-passin pass:secret",
            "plain.key",
        ),
        (
            "openssl ec -in original -aes256 -passout pass:secret -out FILE",
            "-passin pass:secret",
            "plain.key",
        ),
        ("cp original FILE; chmod 600 FILE; ssh-keygen -p -N secret -f FILE", "-P secret", "FILE"),
    ] {
        workshop.run(&format!("rm -f plain.key; {lock}; cp FILE ca.key"));
        workshop.follow(workshop.authority().unwrap_err(), password);
        workshop.run(&format!("cp {result} ca.key"));
        workshop.authority().unwrap();
    }
}

#[test]
fn a_store_in_jceks_or_ber_can_be_converted() {
    let workshop = Workshop::with_authority(EC);
    let public = workshop.run("openssl pkey -in ca.key -pubout");
    let passwords = "-srcstorepass secret -deststorepass secret";
    workshop.run(&format!(
        "{EXPORT} -inkey ca.key; mv FILE der
         keytool -importkeystore -srckeystore der -destkeystore jceks -deststoretype JCEKS {passwords}"
    ));
    // As Bouncy Castle writes it: the outer sequences have no length, and end with two zeros.
    let der = workshop.read("der");
    let (version, rest) = der[4..].split_at(3);
    let (safe, mac) = rest[4..].split_at(u16::from_be_bytes([rest[2], rest[3]]).into());
    let ber = [&[0x30, 0x80], version, &[0x30, 0x80], safe, &[0, 0], mac, &[0, 0]].concat();
    for file in [workshop.read("jceks"), ber] {
        workshop.run("rm -f new.p12");
        workshop.write("FILE", &file);
        workshop.follow(import(&file, None).unwrap_err(), passwords);
        assert_eq!(import(&workshop.read("new.p12"), None).as_ref(), Ok(&public));
    }
}

#[test]
fn a_key_with_no_alias_has_the_one_that_keytool_lists() {
    let workshop = Workshop::with_authority(EC);
    let listed = workshop
        .run(&format!("{EXPORT} -inkey ca.key; keytool -list -keystore FILE -storepass secret"));
    assert!(listed.contains("\n1, "), "{listed}");
    let (file, public) = (workshop.read("FILE"), workshop.run("openssl pkey -in ca.key -pubout"));
    assert_refused(import(&file, Some("jwt")), r#"set import.alias to one of: "1""#);
    assert_eq!(import(&file, Some("1")).as_ref(), Ok(&public));
    // As `certutil -encode` writes it.
    assert_eq!(import(to_pem("CERTIFICATE", &file).as_bytes(), None), Ok(public));
}

#[test]
fn no_kid_is_advised_for_keys_that_it_cannot_tell_apart() {
    for (own, given) in [(None, None), (None, Some("k")), (Some("k"), Some("k"))] {
        let jwk = || changed(private_jwk(&fresh_key(ES256), "", ES256), json!({"kid": own}));
        let file = json!({"keys": [jwk(), jwk()]}).to_string();
        let source = Source { file: file.as_bytes(), kid: given, ..Source::default() };
        assert_refused(read(&source, ES256), "2 private keys; keep only the one that signs");
    }
}

#[test]
fn the_signing_key_can_be_taken_out_of_a_realm_export() {
    let workshop = Workshop::after("");
    workshop.write("original", key(RS256).to_pem());
    let pkcs1 =
        workshop.run("openssl rsa -in original -traditional -outform DER | openssl base64 -A");
    let provider = |id, key: &str| json!({"providerId": id, "config": {"privateKey": [key]}});
    let export = json!({"realm": "staff", "components": {
        "org.keycloak.userprofile.UserProfileProvider": [{"providerId": "declarative-user-profile"}],
        "org.keycloak.keys.KeyProvider": [
            provider("rsa-enc-generated", &base64(key(ES256).pkcs8_der())),
            provider("rsa-generated", &pkcs1),
        ],
    }});
    workshop.write("FILE", export.to_string());
    let import = |name| read(&Source { file: &workshop.read(name), ..Source::default() }, RS256);
    assert_eq!(public_keys(&workshop.read("FILE")), Err(KeyError::Private));
    workshop.follow(import("FILE").unwrap_err(), "");
    assert_eq!(import("key").unwrap().key.public(), key(RS256).public());
}

#[test]
fn a_ca_whose_certificates_nobody_could_verify_is_refused() {
    let workshop = Workshop::with_authority("-newkey rsa-pss -subj /CN=ca");
    assert_eq!(workshop.authority().unwrap_err(), KeyError::PssAuthority);
    // Only its own signature is of that kind.
    Workshop::with_authority("-newkey rsa:2048 -sigopt rsa_padding_mode:pss -subj /CN=ca")
        .authority()
        .unwrap();
}

#[test]
fn an_exported_ssh_key_can_be_converted() {
    let workshop =
        Workshop::after("ssh-keygen -q -t ed25519 -N '' -f own; ssh-keygen -e -f own.pub > FILE");
    workshop.follow(public_keys(&workshop.read("FILE")).unwrap_err(), "");
    let [converted, own] =
        ["key.pub", "own.pub"].map(|name| public_keys(&workshop.read(name)).unwrap());
    assert_eq!(converted, own);
}
