//! RFC 7520 and RFC 8037, and the keys of MicroProfile's compatibility kit.

use serde_json::Value;

use crate::keys::encoding::{any_base64, base64url};
use crate::keys::import::{self, Imported, Source};
use crate::keys::testing::{assert_refused, changed, private_jwk, public_jwk, public_keys, vector};
use crate::keys::{Algorithm, PrivateKey, Signer, jwks};

fn cookbook(name: &str) -> Value {
    serde_json::from_slice(&vector(&format!("jose-cookbook/{name}.json"))).unwrap()
}

fn import(file: &[u8], algorithm: Algorithm) -> Result<Imported, import::ImportError> {
    import::read(&Source { file, ..Source::default() }, algorithm)
}

/// An example's key, algorithm, signed text and signature.
fn example(name: &str) -> (PrivateKey, Algorithm, String, String) {
    let example = cookbook(name);
    let algorithm = serde_json::from_value(example["input"]["alg"].clone()).unwrap();
    let key = import(example["input"]["key"].to_string().as_bytes(), algorithm).unwrap().key;
    let text = |name: &str| example["signing"][name].as_str().unwrap().to_owned();
    (key, algorithm, text("sig-input"), text("sig"))
}

#[test]
#[ignore = "needs KEYWHEEL_VECTORS"]
fn deterministic_signatures_match_byte_for_byte() {
    for name in ["4_1.rsa_v15_signature", "rfc8037_ed25519"] {
        let (key, algorithm, signed, signature) = example(name);
        let made = Signer::new(&key, "k", algorithm).unwrap().sign(signed.as_bytes()).unwrap();
        assert_eq!(base64url(made), signature);
    }
}

#[test]
#[ignore = "needs KEYWHEEL_VECTORS"]
fn randomised_signatures_verify() {
    for name in ["4_2.rsa-pss_signature", "4_3.ecdsa_signature"] {
        let (key, algorithm, signed, signature) = example(name);
        assert!(key.public().verify(
            algorithm,
            signed.as_bytes(),
            &any_base64(&signature).unwrap()
        ));
    }
}

#[test]
#[ignore = "needs KEYWHEEL_VECTORS"]
fn jwks_are_written_as_the_rfc_writes_them() {
    for (private, public, algorithm) in [
        ("3_2.ec_private_key", "3_1.ec_public_key", Algorithm::ES512),
        ("3_4.rsa_private_key", "3_3.rsa_public_key", Algorithm::RS256),
    ] {
        let expected = |name| changed(cookbook(name), serde_json::json!({"alg": algorithm}));
        let Imported { key, kid } =
            import(cookbook(private).to_string().as_bytes(), algorithm).unwrap();
        let kid = kid.unwrap();
        assert_eq!(private_jwk(&key, &kid, algorithm), expected(private));
        assert_eq!(public_jwk(&key, &kid, algorithm, None), expected(public));
    }
}

#[test]
#[ignore = "needs KEYWHEEL_VECTORS"]
fn the_thumbprint_is_that_of_rfc_8037() {
    let (key, ..) = example("rfc8037_ed25519");
    assert_eq!(key.public().thumbprint(), "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k");
}

#[test]
#[ignore = "needs KEYWHEEL_VECTORS"]
fn the_hmac_key_is_refused() {
    let file = vector("jose-cookbook/3_5.symmetric_key_mac_computation.json");
    assert_refused(import(&file, Algorithm::RS256), "symmetric");
    assert_refused(jwks::parse(&file), "symmetric");
}

#[test]
#[ignore = "needs KEYWHEEL_VECTORS"]
fn the_microprofile_keys_import_and_match_their_public_halves() {
    let kit = |name| vector(&format!("mp-jwt-tck/{name}"));
    for (private, public, algorithm) in [
        ("privateKey4k.pem", "publicKey4k.pem", Algorithm::RS256),
        ("ecPrivateKey.pem", "ecPublicKey.jwk", Algorithm::ES256),
    ] {
        let key = import(&kit(private), algorithm).unwrap().key;
        assert_eq!(*key.public(), public_keys(&kit(public)).unwrap()[0].key);
    }
    assert_refused(import(&kit("rsaPrivateKey1024bit.jwk"), Algorithm::RS256), "too weak");
}
