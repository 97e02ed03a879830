use serde_json::json;

use super::{Key, claims, sign, trusting};
use crate::keys::encoding::base64url;
use crate::keys::testing::{
    Workshop, as_people_save, assert_refused, changed, key, private_jwk, public_jwk, self_signed,
};
use crate::verify::Algorithm::{ES256, EdDSA, RS256};
use crate::verify::{KeySource, Verifier};

const AUTHORITY: &str = "-newkey ed25519 -subj /CN=ca";

#[tokio::test]
async fn every_form_of_a_public_key_verifies_however_it_was_saved() {
    let (key, workshop) = (key(RS256), Workshop::after(""));
    workshop.write("key", key.to_pem());
    let (jwk, chain) = (public_jwk(key, "k", RS256, None), self_signed(key));
    let texts = [
        workshop.run("openssl pkey -in key -pubout"),
        workshop.run("openssl rsa -in key -RSAPublicKey_out"),
        workshop.run("openssl req -x509 -key key -subj /CN=old -text -pubkey"),
        format!("{jwk:#}\n"),
        json!({"keys": [jwk]}).to_string(),
    ];
    let binary = [("cer", chain.leaf_der().to_vec()), ("SPKI", key.public().spki_der().to_vec())];
    let token = sign(key, "k", RS256, &claims());
    for (form, file) in texts.iter().flat_map(|text| as_people_save(text)).chain(binary) {
        trusting(file).build().await.expect(form).verify(&token).await.expect(form);
    }
}

#[tokio::test]
async fn a_private_key_is_refused_in_every_form() {
    let workshop = Workshop::after("");
    for algorithm in [RS256, ES256, EdDSA] {
        let key = key(algorithm);
        workshop.write("key", key.to_pem());
        workshop.run("openssl pkey -in key -outform DER -out der");
        let (public, private) =
            (public_jwk(key, "a", algorithm, None), private_jwk(key, "b", algorithm));
        for file in [
            workshop.read("der"),
            (key.public().to_pem() + &key.to_pem()).into(),
            workshop.run("openssl pkcs8 -topk8 -in key -passout pass:secret").into(),
            base64url(private.to_string()).into(),
            json!({"keys": [public, private]}).to_string().into(),
            json!({"keys": [public, changed(private.clone(), json!({"kid": 7}))]})
                .to_string()
                .into(),
        ] {
            assert_refused(trusting(file).build().await, "holds a private key");
        }
    }
}

#[tokio::test]
async fn a_key_given_as_its_location_is_not_repeated_in_the_message() {
    let jwk = private_jwk(key(ES256), "k", ES256).to_string();
    for text in [key(ES256).to_pem().to_string(), base64url(&jwk), jwk] {
        let error = Verifier::builder(KeySource::location(text)).build().await.unwrap_err();
        assert_eq!(error.to_string(), "the keys' location is a key itself; give a path or a URL");
    }
}

#[tokio::test]
async fn a_set_that_cannot_be_used_is_refused_at_start() {
    let (a, b) = (Key::named("a"), Key::named("b"));
    let unnamed = [&a, &b].map(|key| changed(key.jwk(), json!({"kid": null})));
    let rsa = public_jwk(key(RS256), "k", RS256, None);
    let cases = [
        (json!({"keys": unnamed}).to_string(), "2 keys, and not each has a kid"),
        (a.0.public().to_pem() + &b.0.public().to_pem(), "2 keys, and not each has a kid"),
        (json!({"keys": []}).to_string(), "holds no keys"),
        (json!({"keys": vec![a.jwk(); 257]}).to_string(), "257 keys; the limit is 256"),
        (json!({"issuer": "x"}).to_string(), "neither `kty` nor `keys`"),
        (changed(a.jwk(), json!({"y": a.jwk()["x"]})).to_string(), "public key is damaged"),
        (changed(rsa, json!({"e": "AQ"})).to_string(), "public key is damaged"),
        (a.0.public().to_pem() + &self_signed(&b.0).to_pem(), "the certificate of another"),
        ("<html>".into(), "holds no public key"),
    ];
    for (file, words) in cases {
        assert_refused(trusting(file).build().await, words);
    }
}

#[tokio::test]
async fn keys_of_other_types_and_uses_are_skipped() {
    let (signing, encrypting) = (Key::named("sig"), Key::named("enc"));
    let keys = json!({"keys": [
        {"kty": "AKP", "alg": "ML-DSA-44", "pub": "AAAA"},
        {"kty": "EC", "crv": "secp256k1", "x": "AA", "y": "AA"},
        {"kty": "oct", "k": "AAAA"},
        "junk",
        changed(encrypting.jwk(), json!({"use": "enc"})),
        changed(encrypting.jwk(), json!({"use": null, "key_ops": ["deriveKey"]})),
        signing.jwk(),
    ]});
    let verifier = trusting(keys.to_string()).build().await.unwrap();
    verifier.verify(&signing.token()).await.unwrap();
    let why = r#""enc" is in the set but is not used: the JWK's `use` says"#;
    assert_refused(verifier.verify(&encrypting.token()).await, why);
    assert_refused(verifier.verify(&Key::named("other").token()).await, r#"the set has "sig""#);

    // A key without a kid is tried in its place, and fails.
    let keys = json!([
        changed(encrypting.jwk(), json!({"use": "enc"})),
        changed(signing.jwk(), json!({"kid": null}))
    ]);
    let verifier = trusting(keys.to_string()).build().await.unwrap();
    assert_refused(verifier.verify(&encrypting.token()).await, why);
}

#[tokio::test]
async fn a_file_of_certificates_verifies_each_key_but_not_their_authority() {
    let workshop = Workshop::with_authority(AUTHORITY);
    let issue = |algorithm| {
        let now = jiff::Timestamp::now();
        workshop.authority().unwrap().issue(key(algorithm).public(), "k", now).unwrap().to_pem()
    };
    let builder = trusting(issue(RS256) + &issue(ES256)).x5c_ca_file(workshop.path("ca.crt"));
    for verifier in [builder.build().await, trusting(issue(RS256) + &issue(ES256)).build().await] {
        let verifier = verifier.unwrap();
        for algorithm in [RS256, ES256] {
            verifier.verify(&sign(key(algorithm), "any", algorithm, &claims())).await.unwrap();
        }
        let authority = crate::keys::PrivateKey::from_pem(&workshop.read("ca.key")).unwrap();
        let token = sign(&authority, "any", EdDSA, &claims());
        assert_refused(verifier.verify(&token).await, "verifies only RS256, ES256");
    }
}

#[tokio::test]
async fn with_a_ca_only_keys_that_chain_to_it_verify() {
    let (ours, theirs) = (Workshop::with_authority(AUTHORITY), Workshop::with_authority(AUTHORITY));
    let [good, foreign, bare, borrowed] = ["good", "foreign", "bare", "borrowed"].map(Key::named);
    let issue = |workshop: &Workshop, key: &Key| {
        workshop.authority().unwrap().issue(key.0.public(), "k", jiff::Timestamp::now()).unwrap()
    };
    let jwk = |key: &Key, chain| public_jwk(&key.0, key.1, ES256, Some(&chain));
    let keys = json!({"keys": [
        jwk(&good, issue(&ours, &good)),
        jwk(&foreign, issue(&theirs, &foreign)),
        jwk(&borrowed, issue(&ours, &good)),
        bare.jwk(),
    ]});
    let verifier =
        trusting(keys.to_string()).x5c_ca_file(ours.path("ca.crt")).build().await.unwrap();

    verifier.verify(&good.token()).await.unwrap();
    assert_refused(verifier.verify(&foreign.token()).await, "does not chain to the CA");
    assert_refused(verifier.verify(&borrowed.token()).await, "is for another key");
    assert_refused(verifier.verify(&bare.token()).await, "has no certificate");
    assert_refused(
        bare.builder().x5c_ca_file(ours.path("ca.crt")).build().await,
        "set publish.x5c",
    );
}
