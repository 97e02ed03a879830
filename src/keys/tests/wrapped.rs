//! A key comes back whatever it was wrapped in.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;
use serde_json::json;

use crate::keys::Algorithm::{self, ES256, EdDSA, RS256};
use crate::keys::encoding::base64;
use crate::keys::import::{self, Source};
use crate::keys::testing::{
    Workshop, assert_refused, key, layers, private_jwk, public_jwk, public_keys, seeded,
    self_signed, wrap,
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

/// The private ones, and then the public ones.
static SAMPLES: LazyLock<[Vec<Sample>; 2]> = LazyLock::new(|| {
    let (mut private, mut public) = (Vec::new(), Vec::new());
    for algorithm in [RS256, ES256, EdDSA] {
        let key = key(algorithm);
        let sample = |(text, kid)| Sample { text, algorithm, key: key.public().clone(), kid };
        let (pem, certificate) = (key.to_pem().to_string(), self_signed(key).to_pem());
        let workshop = Workshop::after("");
        workshop.write("key", &pem);
        private.extend(
            [
                (
                    workshop.run(
                        "openssl pkey -in key -aes128 -passout pass:secret -traditional || cat key",
                    ),
                    None,
                ),
                (base64(key.pkcs8_der()), None),
                (format!("{:#}", private_jwk(key, "k/1", algorithm)), Some("k/1")),
                (json!({"private_key_id": "k", "private_key": pem}).to_string(), Some("k")),
                (format!("{certificate}{pem}"), None),
                (pem, None),
            ]
            .map(sample),
        );
        public.extend(
            [
                (key.public().to_pem(), None),
                (base64(key.public().spki_der()), None),
                (
                    json!({"keys": [public_jwk(key, "k/1", algorithm, None)]}).to_string(),
                    Some("k/1"),
                ),
                (json!({"k": certificate}).to_string(), Some("k")),
                (certificate, None),
            ]
            .map(sample),
        );
    }
    [private, public]
});

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_private_key_is_imported_and_never_taken_for_a_public_one(sample: Index, layers in layers()) {
        let Sample { text, algorithm, key, kid } = sample.get(&SAMPLES[0]);
        let file = wrap(text, &layers);
        let source = Source { file: file.as_bytes(), password: Some(b"secret"), ..Source::default() };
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
        let key = key(ES256);
        let chain = self_signed(key).to_pem() + &self_signed(key).to_pem();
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
