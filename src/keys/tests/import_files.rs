use serde_json::{Value, json};

use crate::keys::Algorithm::{self, ES256, ES384, ES512, EdDSA, PS256, RS256};
use crate::keys::KeyError;
use crate::keys::import::{ImportError, Imported, Source, read};
use crate::keys::testing::{
    Workshop, as_people_save, assert_refused, changed, fresh_key, key, private_jwk, public_jwk,
    self_signed,
};

fn import(file: impl AsRef<[u8]>, algorithm: Algorithm) -> Result<Imported, ImportError> {
    read(&Source { file: file.as_ref(), ..Source::default() }, algorithm)
}

fn import_json(json: &Value, kid: Option<&str>) -> Result<Imported, ImportError> {
    read(&Source { file: json.to_string().as_bytes(), kid, ..Source::default() }, ES256)
}

#[test]
fn every_form_that_openssl_writes_imports_as_the_same_key() {
    let generators = [
        (RS256, "genrsa -out key 2048"),
        (ES256, "ecparam -genkey -name prime256v1 -out key"),
        (ES384, "ecparam -genkey -name secp384r1 -out key"),
        (ES512, "ecparam -genkey -name secp521r1 -out key"),
        (EdDSA, "genpkey -algorithm ed25519 -out key"),
    ];
    let conversions = [
        "cat key",
        "openssl pkey -in key",
        "openssl pkey -in key -traditional || cat key",
        "openssl pkey -in key -outform DER",
        "openssl pkcs8 -topk8 -in key -nocrypt -outform DER",
        "openssl pkcs8 -topk8 -in key -passout pass:secret",
        "openssl pkcs8 -topk8 -in key -passout pass:secret -outform DER",
        "openssl pkcs8 -topk8 -in key -passout pass:secret -v2 des3",
        "openssl pkcs8 -topk8 -in key -passout pass:secret -v2 aes-128-cbc -v2prf hmacWithSHA1",
        "openssl pkcs8 -topk8 -in key -passout pass:secret -v1 PBE-SHA1-3DES",
        "openssl pkcs8 -topk8 -in key -passout pass:secret -scrypt -scrypt_N 1024",
        "openssl pkey -in key -text",
        "openssl req -x509 -key key -subj /CN=old; cat key",
    ];
    for (algorithm, generator) in generators {
        let workshop = Workshop::after(&format!("openssl {generator}"));
        let public = workshop.run("openssl pkey -in key -pubout");
        for conversion in conversions {
            workshop.run(&format!("({conversion}) > file"));
            let file = workshop.read("file");
            let source = Source { file: &file, password: Some(b"secret\n"), ..Source::default() };
            let found = read(&source, algorithm).map(|found| found.key.public().to_pem());
            assert_eq!(found.as_ref(), Ok(&public), "{algorithm}: {conversion}");
        }
    }
}

#[test]
fn less_common_keys_import_and_publish_in_the_common_form() {
    let workshop = Workshop::after(
        "openssl genpkey -algorithm RSA-PSS -pkeyopt rsa_keygen_bits:2048 -out pss
         openssl ecparam -genkey -name prime256v1 -out key
         openssl ec -in key -conv_form compressed -out compressed
         openssl ec -in key -no_public -out scalar
         openssl ec -in key -param_enc explicit -out explicit",
    );
    assert_eq!(import(workshop.read("pss"), PS256).unwrap().key.public().rsa_bits(), Some(2048));
    let public = workshop.run("openssl pkey -in key -pubout");
    for name in ["compressed", "scalar", "explicit"] {
        let found = import(workshop.read(name), ES256).map(|found| found.key.public().to_pem());
        assert_eq!(found.as_ref(), Ok(&public), "{name}");
    }
}

#[test]
fn a_file_imports_however_it_was_saved() {
    let key = key(RS256);
    let pem = key.to_pem().to_string();
    let texts = [
        format!("Bag Attributes\n    friendlyName: caf\u{e9}\n{pem}"),
        format!("{pem}{}", self_signed(key).to_pem()),
        format!("{:#}\n", private_jwk(key, "k", RS256)),
        pem.replace('\n', "\\n"),
        pem.replace('\n', " "),
        pem,
    ];
    for (form, file) in texts.iter().flat_map(|text| as_people_save(text)) {
        let found = import(file, RS256).map(|found| found.key.public().clone());
        assert_eq!(found.as_ref(), Ok(key.public()), "{form}");
    }
}

#[test]
fn an_rsa_jwk_needs_no_more_than_d() {
    let optional = json!({"p": null, "q": null, "dp": null, "dq": null, "qi": null});
    let jwk = changed(private_jwk(key(RS256), "k", RS256), optional);
    assert_eq!(import(jwk.to_string(), RS256).unwrap().key.public(), key(RS256).public());
    assert_refused(import(changed(jwk, json!({"d": "AA"})).to_string(), RS256), "damaged");
}

#[test]
fn a_jwk_brings_its_kid_unless_another_is_given() {
    let jwk = private_jwk(key(ES256), "own", ES256);
    assert_eq!(import_json(&jwk, None).unwrap().kid.as_deref(), Some("own"));
    assert_eq!(import_json(&jwk, Some("given")).unwrap().kid.as_deref(), Some("given"));
    let unusable = changed(jwk, json!({"kid": "line\nbreak"}));
    assert_eq!(import_json(&unusable, None).unwrap_err(), ImportError::UnusableKid);
}

#[test]
fn the_kid_chooses_among_the_private_keys_of_a_jwks() {
    let (old, new) = (key(ES256), fresh_key(ES256));
    let (public, private) = (public_jwk(old, "old", ES256, None), private_jwk(&new, "new", ES256));
    let one = json!({"keys": [public, private]});
    assert_eq!(import_json(&one, None).unwrap().key.public(), new.public());

    let two = json!({"keys": [private_jwk(old, "old", ES256), private]});
    assert_eq!(import_json(&two, Some("new")).unwrap().key.public(), new.public());
    assert_refused(import_json(&two, None), r#"set import.kid to one of: "old", "new""#);
    assert_refused(import_json(&two, Some("typo")), r#"no private key with the kid "typo""#);
}

#[test]
fn a_jwk_whose_halves_do_not_match_is_refused() {
    for algorithm in [RS256, ES256, EdDSA] {
        let other = private_jwk(&fresh_key(algorithm), "k", algorithm);
        let jwk = changed(private_jwk(key(algorithm), "k", algorithm), json!({"d": other["d"]}));
        assert_refused(import(jwk.to_string(), algorithm), "private key is damaged");
    }
}

#[test]
fn each_unfit_file_has_its_own_message() {
    let workshop = Workshop::after("openssl genrsa -out key 2048");
    let cases = [
        ("openssl pkey -in key -pubout", "only a public key"),
        ("openssl pkey -in key -pubout -outform DER", "only a public key"),
        ("openssl rsa -in key -RSAPublicKey_out -outform DER", "only a public key"),
        ("openssl req -x509 -key key -subj /CN=old", "only a public key or a certificate"),
        ("openssl req -x509 -key key -subj /CN=old -outform DER", "or a certificate"),
        ("openssl genrsa 1024", "1024 bits, which is too weak"),
        (
            "openssl genpkey -algorithm ed25519",
            "is Ed25519, but spec.algorithm is RS256; set it to EdDSA",
        ),
        ("openssl genpkey -algorithm x25519", "unsupported type"),
        ("openssl ecparam -genkey -name secp256k1", "unsupported type"),
        ("openssl pkcs8 -topk8 -in key -passout pass:secret", "set import.passwordSecretRef"),
        ("openssl pkcs8 -topk8 -in key -passout pass:secret -iter 1000001", "1000000 iterations"),
        ("openssl rsa -in key -traditional -aes256 -passout pass:secret", "passwordSecretRef"),
        ("openssl rand -base64 32", "a shared HS256 secret cannot be imported"),
        (r#"echo '{"kty": "oct", "k": "c2VjcmV0"}'"#, "a symmetric key"),
        (r#"echo '{"kty": "RSA",'"#, "not valid JSON"),
        (r#"echo '{"kty": "rsa"}'"#, "`kty` is not exactly RSA"),
        (r#"echo '// ours'; echo '{"kty": "RSA"}'"#, "text around its JSON"),
        ("head -n 10 key", "damaged or cut short"),
        ("cat key key", "2 private keys"),
        ("echo", "it is empty"),
    ];
    for (command, words) in cases {
        workshop.run(&format!("({command}) > file"));
        assert_refused(import(workshop.read("file"), RS256), words);
    }
    let jwk = private_jwk(key(PS256), "k", PS256);
    assert_refused(import(jwk.to_string(), RS256), "the JWK is for PS256");
    assert_refused(import_json(&public_jwk(key(ES256), "k", ES256, None), None), "only a public");
    assert_refused(import(changed(jwk, json!({"use": "enc"})).to_string(), PS256), "`use`");
    assert_eq!(import(vec![b' '; 2 << 20], RS256).unwrap_err(), KeyError::TooLarge.into());
}
