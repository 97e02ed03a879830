//! A key comes back whatever it was wrapped in.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::keys::Algorithm::{self, EdDSA, RS256};
use crate::keys::encoding::base64;
use crate::keys::import::{self, Source};
use crate::keys::jwks::{self, Entry};
use crate::keys::testing::{
    assert_refused, key, layers, private_jwk, public_jwk, public_keys, seeded, wrap,
};
use crate::keys::wrapping::MAX_LAYERS;
use crate::keys::{Chain, KeyError, PrivateKey, PublicKey};

/// A file, and the key and the kid in it.
struct Sample {
    text: String,
    algorithm: Algorithm,
    key: PublicKey,
    kid: Option<&'static str>,
}

/// The keys of a stored keyring, so that a seed gives the same files on every run.
#[derive(Deserialize)]
struct Stored {
    public: PublicKey,
    chain: Chain,
    private: Option<PrivateKey>,
}

static STORED: LazyLock<Vec<Stored>> = LazyLock::new(|| {
    let keyring: Value =
        serde_json::from_str(include_str!("../../../tests/fixtures/keyring-v1.json")).unwrap();
    keyring["material"]
        .as_object()
        .unwrap()
        .values()
        .map(|it| Stored::deserialize(it).unwrap())
        .collect()
});

/// The private ones, and then the public ones.
static SAMPLES: LazyLock<[Vec<Sample>; 2]> = LazyLock::new(|| {
    let [mut secret, mut open] = [Vec::new(), Vec::new()];
    for Stored { public, chain, private } in &*STORED {
        let algorithm = Algorithm::ALL.into_iter().find(|it| public.suits(*it)).unwrap();
        let sample = |(text, kid)| Sample { text, algorithm, key: public.clone(), kid };
        let jwks = jwks::render(&[Entry { kid: "k/1", algorithm, key: public, chain: None }]);
        let texts = [
            (public.to_pem(), None),
            (base64(public.spki_der()), None),
            (jwks, Some("k/1")),
            (json!({"k": chain.leaf_pem()}).to_string(), Some("k")),
            (chain.leaf_pem(), None),
        ];
        open.extend(texts.map(sample));

        let Some(key) = private else { continue };
        let pem = key.to_pem().to_string();
        let texts = [
            (base64(key.pkcs8_der()), None),
            (format!("{:#}", private_jwk(key, "k/1", algorithm)), Some("k/1")),
            (json!({"private_key_id": "k", "private_key": pem}).to_string(), Some("k")),
            (chain.leaf_pem() + &pem, None),
            (pem, None),
        ];
        secret.extend(texts.map(sample));
    }
    [secret, open]
});

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_private_key_is_imported_and_never_taken_for_a_public_one(sample: Index, layers in layers()) {
        let Sample { text, algorithm, key, kid } = sample.get(&SAMPLES[0]);
        let file = wrap(text, &layers);
        let source = Source { file: file.as_bytes(), ..Source::default() };
        let found = import::read(&source, *algorithm).map(|it| (it.key.public().clone(), it.kid));
        prop_assert_eq!(found, Ok((key.clone(), kid.map(String::from))));
        prop_assert_eq!(public_keys(file.as_bytes()), Err(KeyError::Private));
    }

    #[test]
    fn a_public_key_is_read(sample: Index, layers in layers()) {
        let Sample { text, key, kid, .. } = sample.get(&SAMPLES[1]);
        let found = public_keys(wrap(text, &layers).as_bytes());
        let found = found.map(|keys| keys.into_iter().map(|it| (it.key, it.kid)).collect());
        prop_assert_eq!(found, Ok(vec![(key.clone(), kid.map(String::from))]));
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_ca_loses_no_certificate_of_its_chain(layers in layers()) {
        let key = STORED.iter().find_map(|it| it.private.as_ref()).unwrap();
        let chain = STORED[0].chain.to_pem() + &STORED[1].chain.to_pem();
        let found = Chain::from_pem(wrap(&chain, &layers).as_bytes()).map(|it| it.to_pem());
        prop_assert_eq!(found, Ok(chain));
        let found = PrivateKey::from_pem(wrap(&key.to_pem(), &layers).as_bytes());
        prop_assert_eq!(found.map(|it| it.public().clone()), Ok(key.public().clone()));
    }
}

#[test]
fn the_depth_is_bounded() {
    let pem = key(EdDSA).public().to_pem();
    let read = |depth| public_keys((0..depth).fold(pem.clone(), |text, _| base64(text)).as_bytes());
    assert_eq!(read(MAX_LAYERS).unwrap().len(), 1);
    assert_eq!(read(MAX_LAYERS + 1), Err(KeyError::TooManyLayers));
}

#[test]
fn a_key_is_found_among_the_other_lines_of_its_file() {
    let key = key(RS256);
    let (pem, continued) = (key.to_pem(), key.to_pem().trim_end().replace('\n', "\\n\\\n  "));
    for text in [
        format!("port=80\njwt.key={continued}\ndir=C:\\new\n"),
        format!("[jwt]\nkey = {}", *pem),
        format!("{{'private_key': '{}'}}", pem.replace('\n', "\\n")),
        format!("export KEY=\"{}\"\n", pem.replace('\n', "\\n")),
        json!([{"name": "a", "pem": *pem}]).to_string(),
        format!("{{key: {}}}", json!(*pem)),
        format!("\x1b[0m{}\0", pem.replace('\n', "\\n")),
        format!("-----\nBEGIN here\n{}-----END PRIVATE KEY-----\nEND", *pem),
        // YAML breaks a long string at its spaces.
        format!("\"{}\"", pem.replace('\n', "\\n").replacen(' ', "\n  ", 2)),
    ] {
        let found = PrivateKey::from_pem(text.as_bytes()).map(|it| it.public().clone());
        assert_eq!(found.as_ref(), Ok(key.public()), "{}", &text[..20]);
    }
}

#[test]
fn broken_json_is_blamed_at_its_own_line() {
    let broken = "{\n  \"kty\": \"EC\"\n  \"crv\": \"P-256\"\n}";
    assert_eq!(public_keys(broken.as_bytes()), Err(KeyError::Json { line: 3, column: 3 }));
}

#[test]
fn stray_characters_in_a_bare_key_do_not_give_another_key() {
    let text = base64(key(EdDSA).public().spki_der());
    let longer = format!("{}u002{}", &text[..30], &text[30..]);
    assert_refused(public_keys(longer.as_bytes()), "cut short");
}

#[test]
fn a_kid_is_not_changed_to_make_its_json_valid() {
    let jwk = |kid| public_jwk(key(RS256), kid, RS256, None).to_string();
    assert_refused(
        public_keys(jwk("CORP/signing").replace('/', "\\").as_bytes()),
        "not valid JSON",
    );
    let wrapped = jwk("my key").replace(" key", "\n key").replace("\"use", "\n\"use");
    assert_eq!(public_keys(wrapped.as_bytes()).unwrap()[0].kid.as_deref(), Some("my key"));
}
