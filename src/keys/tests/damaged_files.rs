//! A damaged file gives an error or a key that works, and never a panic.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;

use crate::keys::Algorithm::{ES256, EdDSA, RS256};
use crate::keys::import::{self, Source};
use crate::keys::testing::{
    Workshop, key, private_jwk, public_jwk, public_keys, seeded, self_signed,
};
use crate::keys::{Algorithm, Chain, KeyError, Signer, jwks};

static SAMPLES: LazyLock<Vec<(Algorithm, Vec<u8>)>> = LazyLock::new(|| {
    let mut samples = Vec::new();
    for (algorithm, kind) in [(RS256, "rsa -b 2048"), (ES256, "ecdsa"), (EdDSA, "ed25519")] {
        let (key, workshop) =
            (key(algorithm), Workshop::after(&format!("ssh-keygen -q -t {kind} -N '' -f ssh")));
        let chain = self_signed(key);
        workshop.write("key", key.to_pem());
        workshop.write("cert", chain.to_pem());
        workshop.write("spki", key.public().spki_der());
        workshop.write("jwk", private_jwk(key, "k", algorithm).to_string());
        workshop.write("public", public_jwk(key, "k", algorithm, Some(&chain)).to_string());
        workshop.run(
            "openssl pkey -in key -outform DER -out der
             openssl x509 -in cert -outform DER -out cer
             openssl pkcs8 -topk8 -in key -iter 2 -passout pass:secret -outform DER -out encrypted
             openssl pkcs12 -export -inkey key -in cert -iter 2 -passout pass:secret -out p12
             openssl pkey -in key -traditional -aes128 -passout pass:secret -out traditional || cp key traditional
             keytool -importkeystore -srckeystore p12 -srcstorepass secret \
               -destkeystore jks -deststoretype JKS -deststorepass secret",
        );
        let names = [
            "key",
            "cert",
            "spki",
            "jwk",
            "public",
            "der",
            "cer",
            "encrypted",
            "p12",
            "jks",
            "traditional",
            "ssh",
            "ssh.pub",
        ];
        samples.extend(names.map(|name| (algorithm, workshop.read(name))));
    }
    samples
});

fn check(file: &[u8], algorithm: Algorithm) {
    let password = Some(&b"secret"[..]);
    // With no store password nothing checks a store's integrity, so the damage reaches its keys.
    for source in [
        Source { file, password, ..Source::default() },
        Source { file, key_password: password, ..Source::default() },
    ] {
        if let Ok(found) = import::read(&source, algorithm) {
            let signature = Signer::new(&found.key, "k", algorithm).unwrap().sign(b"text").unwrap();
            assert!(found.key.public().verify(algorithm, b"text", &signature));
        }
    }
    assert!(public_keys(file).map_or(true, |keys| !keys.is_empty()));
    assert!(Chain::from_pem(file).map_or(true, |chain| !chain.leaf_der().is_empty()));
}

#[test]
fn any_byte_of_the_encryption_settings_may_be_zero_or_one() {
    let workshop = Workshop::after("openssl genpkey -algorithm ed25519 -out key");
    for protection in ["-scrypt -scrypt_N 2", "-iter 2", "-iter 2 -v1 PBE-SHA1-3DES"] {
        let encrypt = "openssl pkcs8 -topk8 -in key -passout pass:secret -outform DER -out file";
        workshop.run(&format!("{encrypt} {protection}"));
        let file = workshop.read("file");
        for (place, byte) in (0..file.len()).flat_map(|place| [(place, 0), (place, 1)]) {
            check(&[&file[..place], &[byte], &file[place + 1..]].concat(), EdDSA);
        }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn changed_bytes(sample: Index, changes in prop::collection::vec(any::<(Index, u8)>(), 1..4)) {
        let (algorithm, mut file) = sample.get(&SAMPLES).clone();
        for (place, byte) in changes {
            *place.get_mut(&mut file) = byte;
        }
        check(&file, algorithm);
    }

    #[test]
    fn missing_bytes(sample: Index, start: Index, length in 1..2000_usize) {
        let (algorithm, mut file) = sample.get(&SAMPLES).clone();
        let start = start.index(file.len());
        file.drain(start..file.len().min(start + length));
        check(&file, algorithm);
    }

    #[test]
    fn jwks_of_any_numbers(
        kind in "RSA|EC|OKP",
        curve in "P-256|P-521|Ed25519",
        numbers in prop::collection::btree_map("[nexydpq]", "|AA|AQ|AQAB|[A-Za-z0-9_-]{43}|[g-z][A-Za-z0-9]{340}[AQ]", 0..16),
    ) {
        let mut jwk = serde_json::json!(numbers);
        (jwk["kty"], jwk["crv"]) = (kind.into(), curve.into());
        check(jwk.to_string().as_bytes(), RS256);
    }
}

#[test]
fn a_megabyte_of_real_keys_is_read_and_one_of_tiny_values_is_refused_unread() {
    let x = "A".repeat(43);
    let key =
        format!(r#"{{"kty":"OKP","crv":"Ed25519","use":"sig","alg":"EdDSA","kid":"1","x":"{x}"}}"#);
    let count = 1_000_000 / (key.len() + 1);
    let set = |entries: Vec<&str>| format!(r#"{{"keys":[{}]}}"#, entries.join(","));
    assert_eq!(jwks::parse(set(vec![&key; count]).as_bytes()).unwrap().len(), count);

    let list = format!(r#"{{"key_ops":[{}]}}"#, vec![r#""""#; 300_000].join(","));
    for tiny in [set(vec!["0"; 490_000]), set(vec![&list]), list] {
        assert_eq!(jwks::parse(tiny.as_bytes()), Err(KeyError::TooManyValues));
    }
}
