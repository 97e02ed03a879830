use jiff::{SignedDuration, Timestamp};

use crate::keys::encoding::any_base64;
use crate::keys::testing::{Workshop, assert_refused, key, public_jwk, self_signed};
use crate::keys::{Algorithm, Authority, Chain, KeyError};

const P256: &str = "-newkey ec -pkeyopt ec_paramgen_curve:P-256";

fn issue(workshop: &Workshop, algorithm: Algorithm) -> Chain {
    let authority = workshop.authority().unwrap();
    let chain =
        authority.issue(key(algorithm).public(), "auth/payments", Timestamp::now()).unwrap();
    workshop.write("chain.pem", chain.to_pem());
    chain
}

#[test]
fn openssl_accepts_each_type_of_key_under_each_type_of_authority() {
    for authority in ["-newkey rsa:2048", P256, "-newkey ed25519"] {
        let workshop = Workshop::with_authority(&format!("{authority} -subj /CN=ca"));
        for algorithm in Algorithm::ALL {
            assert_eq!(issue(&workshop, algorithm).leaf_key().unwrap(), *key(algorithm).public());
            workshop.run("openssl verify -CAfile ca.crt chain.pem");
        }
    }
}

#[test]
fn a_chain_runs_through_an_intermediate_whose_name_repeats_an_attribute() {
    let workshop = Workshop::after(&format!(
        "openssl req -x509 {P256} -nodes -keyout root.key -out root.crt -subj /CN=root \
           -addext keyUsage=keyCertSign
         openssl req -x509 {P256} -nodes -keyout ca.key -out ca.crt -CA root.crt -CAkey root.key \
           -subj /DC=com/DC=example/CN=issuing -addext keyUsage=keyCertSign"
    ));
    issue(&workshop, Algorithm::RS256);
    workshop.run("openssl verify -x509_strict -CAfile root.crt -untrusted chain.pem chain.pem");
}

#[test]
fn a_certificate_lasts_as_long_as_its_authority_and_is_outdated_by_its_renewal() {
    let workshop = Workshop::with_authority(&format!("{P256} -subj /CN=ca -days 10"));
    let chain = issue(&workshop, Algorithm::ES256);
    assert_eq!(chain.not_after(), Chain::from_pem(&workshop.read("ca.crt")).unwrap().not_after());
    assert!(workshop.authority().unwrap().issued(&chain) && !chain.is_self_signed());

    workshop.run("openssl req -x509 -key ca.key -out ca.crt -subj /CN=ca -days 20");
    assert!(!workshop.authority().unwrap().issued(&chain));
}

#[test]
fn a_self_signed_certificate_outlasts_any_suspension() {
    let chain = self_signed(key(Algorithm::ES256));
    assert!(chain.is_self_signed());
    assert!(chain.not_after() > Timestamp::now() + SignedDuration::from_hours(99 * 365 * 24));
}

#[test]
fn x5c_holds_the_chain_and_x5t_the_hash_of_its_first_certificate() {
    let workshop = Workshop::with_authority(&format!("{P256} -subj /CN=ca"));
    let chain = issue(&workshop, Algorithm::ES256);
    let jwk = public_jwk(key(Algorithm::ES256), "k", Algorithm::ES256, Some(&chain));

    let encoded =
        |name| workshop.run(&format!("openssl x509 -in {name} -outform DER | openssl base64 -A"));
    assert_eq!(
        jwk["x5c"],
        serde_json::json!([encoded("chain.pem").trim(), encoded("ca.crt").trim()])
    );
    workshop.run("openssl x509 -in chain.pem -outform DER | openssl dgst -sha256 -binary > hash");
    assert_eq!(*any_base64(jwk["x5t#S256"].as_str().unwrap()).unwrap(), workshop.read("hash"));
}

#[test]
fn an_authority_that_cannot_issue_is_refused_with_the_reason() {
    let made_with = |option| Workshop::with_authority(&format!("{P256} -subj /CN=ca {option}"));
    let unfit = made_with("-addext keyUsage=digitalSignature");
    assert_eq!(unfit.authority().unwrap_err(), KeyError::NotAuthority);
    let workshop = made_with("-days 1");
    let (certificate, own_key) = (workshop.read("ca.crt"), workshop.read("ca.key"));
    let (now, other) = (Timestamp::now(), key(Algorithm::ES256));
    let (leaf, other) = (self_signed(other).to_pem(), other.to_pem());
    let refusal = |crt: &[u8], key: &[u8]| Authority::from_pem(crt, key, now).unwrap_err();

    assert_eq!(refusal(leaf.as_bytes(), other.as_bytes()), KeyError::NotAuthority);
    assert_eq!(refusal(&certificate, other.as_bytes()), KeyError::KeyMismatch);
    assert_eq!(refusal(&own_key, &certificate), KeyError::Missing("certificate"));
    let later = now + SignedDuration::from_hours(48);
    assert_refused(Authority::from_pem(&certificate, &own_key, later), "renew it");
}

#[test]
fn a_chain_that_no_keyring_could_hold_is_refused_unread() {
    let refused = Authority::from_pem(&[b'a'; 300_000], b"", Timestamp::now());
    assert_eq!(refused.unwrap_err(), KeyError::LongChain(262_144));
}
