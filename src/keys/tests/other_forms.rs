//! Keys as other programs and libraries write them.

use serde_json::{Value, json};

use crate::keys::Algorithm::{self, ES256, ES384, ES512, EdDSA, RS256};
use crate::keys::encoding::{any_base64, base64};
use crate::keys::import::{ImportError, Imported, Source, read};
use crate::keys::testing::{
    Workshop, assert_refused, changed, fresh_key, key, private_jwk, public_jwk, public_keys,
    self_signed,
};
use crate::keys::{KeyError, PublicKey};

fn import(
    file: impl AsRef<[u8]>,
    password: &str,
    algorithm: Algorithm,
) -> Result<Imported, ImportError> {
    let password = Some(password.as_bytes()).filter(|password| !password.is_empty());
    read(&Source { file: file.as_ref(), password, ..Source::default() }, algorithm)
}

#[track_caller]
fn only_key(file: impl AsRef<[u8]>) -> PublicKey {
    let [only] = public_keys(file.as_ref()).unwrap().try_into().unwrap();
    only.key
}

#[test]
fn openssh_keys_are_read_with_and_without_a_password() {
    let kinds = [
        (RS256, "rsa -b 2048"),
        (ES256, "ecdsa -b 256"),
        (ES384, "ecdsa -b 384"),
        (ES512, "ecdsa -b 521"),
        (EdDSA, "ed25519"),
    ];
    for (algorithm, kind) in kinds {
        let workshop = Workshop::after(&format!(
            "ssh-keygen -q -t {kind} -N '' -C 'CORP\\nobody at home' -f key
             cp key locked; ssh-keygen -p -N secret -a 2 -f locked"
        ));
        let (public, locked) = (only_key(workshop.read("key.pub")), workshop.read("locked"));
        assert_eq!(*import(workshop.read("key"), "", algorithm).unwrap().key.public(), public);
        assert_eq!(*import(&locked, "secret\n", algorithm).unwrap().key.public(), public);
        assert_eq!(import(&locked, "", algorithm).unwrap_err(), ImportError::PasswordNeeded);
        assert_eq!(import(&locked, "wrong", algorithm).unwrap_err(), ImportError::WrongPassword);
        assert_eq!(
            import(workshop.read("key.pub"), "", algorithm).unwrap_err(),
            ImportError::PublicOnly
        );
        assert_eq!(public_keys(&locked), Err(KeyError::Private));
        // ssh-keygen cannot write an Ed25519 key in any other form.
        if algorithm != EdDSA {
            assert_eq!(public.to_pem(), workshop.run("ssh-keygen -e -m PKCS8 -f key.pub"));
        }
    }
}

#[test]
fn no_key_of_an_openssh_list_is_lost_and_a_costly_one_is_refused_unopened() {
    let workshop = Workshop::after(
        "ssh-keygen -q -t ed25519 -N '' -f a; ssh-keygen -q -t ed25519 -N secret -a 129 -f b",
    );
    let both = workshop.run("cat a.pub b.pub");
    let tdes = workshop.run("ssh-keygen -p -N secret -a 1 -Z 3des-cbc -f a >&2; cat a");
    assert_eq!(
        *import(tdes, "secret", EdDSA).unwrap().key.public(),
        only_key(workshop.read("a.pub"))
    );
    for text in [format!("# ours\n{both}"), both.replace('\n', "\\n"), both] {
        assert_eq!(public_keys(text.as_bytes()).unwrap().len(), 2);
    }
    assert_refused(import(workshop.read("b"), "secret", EdDSA), "128 rounds of bcrypt");
}

#[test]
fn traditionally_encrypted_pem_is_read() {
    let workshop = Workshop::after("");
    for (algorithm, cipher) in
        [(RS256, "aes256"), (RS256, "des3"), (ES256, "aes128"), (ES512, "aes192")]
    {
        workshop.write("key", key(algorithm).to_pem());
        let file = workshop
            .run(&format!("openssl pkey -in key -traditional -{cipher} -passout pass:secret"));
        assert_eq!(
            import(&file, "secret", algorithm).unwrap().key.public(),
            key(algorithm).public()
        );
        assert_eq!(import(&file, "", algorithm).unwrap_err(), ImportError::PasswordNeeded);
        for flat in [json!(file).to_string(), file.replace('\n', " ")] {
            assert_eq!(
                import(flat, "secret", algorithm).unwrap().key.public(),
                key(algorithm).public()
            );
        }
        // About one wrong password in 256 gives good padding.
        for wrong in 0..1000 {
            assert_eq!(
                import(&file, &wrong.to_string(), algorithm).unwrap_err(),
                ImportError::WrongPassword
            );
        }
    }
    let rare = workshop.run("openssl pkey -in key -traditional -camellia128 -passout pass:secret");
    assert_refused(import(rare, "secret", ES512), "its encryption is not supported");
}

#[test]
fn dotnets_xml_is_read() {
    let (key, jwk) = (key(RS256), private_jwk(key(RS256), "k", RS256));
    let element = |(tag, name): (&str, &str)| {
        format!("  <{tag}>{}</{tag}>\r\n", base64(any_base64(jwk[name].as_str().unwrap()).unwrap()))
    };
    let public = [("Modulus", "n"), ("Exponent", "e")].map(element).concat();
    let private =
        [("P", "p"), ("Q", "q"), ("DP", "dp"), ("DQ", "dq"), ("InverseQ", "qi"), ("D", "d")];
    let private =
        format!("<RSAKeyValue>\r\n{public}{}</RSAKeyValue>", private.map(element).concat());
    let public =
        format!("<?xml version=\"1.0\"?><RSAKeyValue>{public}<P></P><D></D></RSAKeyValue>");

    assert_eq!(import(&private, "", RS256).unwrap().key.public(), key.public());
    assert_eq!(only_key(&public), *key.public());
    assert_eq!(public_keys(private.as_bytes()), Err(KeyError::Private));
    assert_eq!(import(&public, "", RS256).unwrap_err(), ImportError::PublicOnly);
    assert_refused(public_keys(public.repeat(2).as_bytes()), "several keys");
}

#[test]
fn the_json_of_google_and_keycloak_is_read() {
    let (key, other) = (key(RS256), fresh_key(ES256));
    let account =
        json!({"type": "service_account", "private_key_id": "abc", "private_key": *key.to_pem()});
    // An environment file may make real line ends of the escaped ones.
    for text in [format!("{account:#}"), account.to_string().replace("\\n", "\n")] {
        let found = import(&text, "", RS256).unwrap();
        assert_eq!((found.key.public(), found.kid.as_deref()), (key.public(), Some("abc")));
        assert_eq!(public_keys(text.as_bytes()), Err(KeyError::Private));
    }

    let realm = json!({"realm": "staff", "public_key": base64(key.public().spki_der()), "tokens-not-before": 0});
    assert_eq!(only_key(realm.to_string()), *key.public());
    let by_kid = json!({"a": self_signed(key).to_pem(), "b": other.public().to_pem()});
    let found = public_keys(by_kid.to_string().as_bytes()).unwrap();
    let found: Vec<_> = found.iter().map(|it| (it.kid.as_deref(), &it.key)).collect();
    assert_eq!(found, [(Some("a"), key.public()), (Some("b"), other.public())]);
    for public in [realm, by_kid.clone()] {
        assert_eq!(import(public.to_string(), "", RS256).unwrap_err(), ImportError::PublicOnly);
    }

    let mixed = changed(by_kid, json!({"c": *other.to_pem()})).to_string();
    assert_eq!(public_keys(mixed.as_bytes()), Err(KeyError::Private));
    assert_refused(import(mixed, "", ES256), "a file of its own");
    let discovery = json!({"issuer": "https://id.test", "jwks_uri": "https://id.test/keys"});
    assert_refused(public_keys(discovery.to_string().as_bytes()), "a discovery document");
}

#[test]
fn a_compressed_point_is_the_same_key() {
    let workshop = Workshop::after("");
    for algorithm in [ES256, ES384, ES512] {
        workshop.write("key", key(algorithm).to_pem());
        let compressed = workshop.run("openssl ec -in key -pubout -conv_form compressed");
        assert_eq!(only_key(compressed), *key(algorithm).public());
    }
}

#[test]
fn a_key_of_three_primes_is_named_and_its_public_half_verifies() {
    let workshop = Workshop::after("openssl genrsa -primes 3 -out key 2048");
    let more = json!({"oth": [{"r": "AQ", "d": "AQ", "t": "AQ"}]});
    for file in [
        workshop.read("key"),
        changed(private_jwk(key(RS256), "k", RS256), more).to_string().into(),
    ] {
        assert_refused(import(file, "", RS256), "more than two primes");
    }
    assert_eq!(only_key(workshop.run("openssl pkey -in key -pubout")).rsa_bits(), Some(2048));
}

#[test]
fn a_jwk_is_read_as_libraries_and_kubectl_write_it() {
    let renamed = |algorithm, from: &str, to: &str| {
        let jwk = public_jwk(key(algorithm), "k", algorithm, None);
        (algorithm, json!({from: null, to: jwk[from]}))
    };
    for (algorithm, changes) in [
        (EdDSA, json!({"alg": "Ed25519", "ext": true})),
        (ES256, json!({"key_ops": [], "oth": [], "x5c": []})),
        (ES256, json!({"use": "jwt-svid", "alg": null})),
        (RS256, json!({"use": "", "alg": "", "crv": ""})),
        renamed(RS256, "n", "false"),
        renamed(ES256, "y", "true"),
    ] {
        let key = key(algorithm);
        let public = changed(public_jwk(key, "k", algorithm, None), changes.clone());
        let public = changed(public, json!({"d": ""}));
        for file in [json!([public]), json!({"keys": [public]}), public] {
            assert_eq!(only_key(file.to_string()), *key.public(), "{changes}");
        }
        let private = changed(private_jwk(key, "k", algorithm), changes);
        assert_eq!(import(private.to_string(), "", algorithm).unwrap().key.public(), key.public());
    }
}

#[test]
fn a_jwk_that_is_not_read_names_its_member() {
    let refusal = |changes: Value| {
        public_keys(
            changed(public_jwk(key(ES256), "k", ES256, None), changes).to_string().as_bytes(),
        )
    };
    assert_refused(refusal(json!({"use": "x509-svid"})), "`use` says");
    assert_refused(refusal(json!({"key_ops": ["deriveBits"]})), "`key_ops` says");
    assert_refused(refusal(json!({"alg": "ECDH-ES"})), "`alg` is not");
    assert_refused(refusal(json!({"alg": "Ed25519"})), "P-256, which does not work with EdDSA");
    assert_refused(refusal(json!({"kid": 2024})), "`kid` is not a string; put it in quotes");
}

#[test]
fn json_with_pem_makes_no_kid_of_a_field_and_no_signer_of_a_ca() {
    let workshop = Workshop::with_authority("-newkey ed25519 -subj /CN=ca");
    let chain = workshop
        .authority()
        .unwrap()
        .issue(key(ES256).public(), "k", jiff::Timestamp::now())
        .unwrap();
    let (leaf, ca) = (chain.leaf_pem(), workshop.run("cat ca.crt"));
    assert_eq!(only_key(json!({"a": ca, "b": leaf}).to_string()), *key(ES256).public());
    for fields in
        [json!({"publicKey": leaf}), json!({"tls.crt": leaf}), json!({"name": "a", "value": leaf})]
    {
        assert_eq!(public_keys(fields.to_string().as_bytes()), Err(KeyError::PemInJson));
    }
}

#[test]
fn a_huge_authority_is_not_copied_for_each_key() {
    let comment = "x".repeat(40_000);
    let workshop = Workshop::with_authority(&format!(
        "-newkey ed25519 -subj /CN=ca -addext nsComment={comment}"
    ));
    let file = self_signed(key(ES256)).to_pem().repeat(2) + &workshop.run("cat ca.crt");
    let chains: Vec<_> =
        public_keys(file.as_bytes()).unwrap().iter().map(|it| it.x5c.len()).collect();
    assert_eq!(chains, [1, 1]);
}
