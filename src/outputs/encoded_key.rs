//! Whether some text could hold a private key.
//!
//! The text is judged by its shape, and not searched for a key. It may be compressed or encoded twice,
//! and may hold a key that the keyring has already forgotten.

/// An Ed25519 seed or a P-256 scalar.
const SMALLEST_KEY_BYTES: usize = 32;
const BASE64_LENGTH: usize = (SMALLEST_KEY_BYTES * 4).div_ceil(3);
const HEX_LENGTH: usize = SMALLEST_KEY_BYTES * 2;
/// The symbols of base64, with those that escape them in JSON and in URLs, and the symbols of base64url.
const BASE64_SYMBOLS: [&str; 2] = ["+/\\%", "-_"];

/// Binary data, compressed or not, must be encoded to become text.
pub fn could_hold_a_key(text: &str) -> bool {
    let runs = |symbols: &'static str| {
        text.split(move |letter: char| !letter.is_ascii_alphanumeric() && !symbols.contains(letter))
    };
    // Kubernetes' names are long runs too, but in lower case. One key in five billion has no capital.
    let is_base64 =
        |run: &str| run.len() >= BASE64_LENGTH && run.bytes().any(|byte| byte.is_ascii_uppercase());
    BASE64_SYMBOLS.into_iter().flat_map(runs).any(is_base64)
        || runs("").any(|run| run.len() >= HEX_LENGTH)
}

#[cfg(test)]
mod tests {
    use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};

    use super::*;

    #[test]
    fn the_smallest_key_is_noticed_in_each_encoding() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let key: [u8; 32] = std::array::from_fn(|_| random.u8(..));
            let base64 = BASE64_STANDARD.encode(key);
            for encoded in [
                base64.replace('/', "\\/"),
                base64.replace('/', "%2F").replace('+', "%2B"),
                base64,
                BASE64_URL_SAFE_NO_PAD.encode(key),
                key.map(|byte| format!("{byte:02x}")).concat(),
            ] {
                assert!(could_hold_a_key(&format!(r#"{{"d": "{encoded}"}}"#)), "{encoded}");
            }
        }
    }

    #[test]
    fn names_links_times_and_sentences_are_not_taken_for_keys() {
        for text in [
            "",
            "payments-production-eu-west-1-signing-keys-and-issuers:/Secret:auth/payments-signer",
            "v1;authentication//Secret/payments-signer;v1",
            "https://git.example.com/Platform/cluster-config/tree/main/production/auth",
            "2030-01-01T12:00:00.0000000+00:00",
            "0f8fad5b-d9cb-469f-a165-70867728950e",
            "2fd4e1c67a2d28fced849ee1bb76e7391b93eb12",
            "Owned by the Payments team in Zürich. Ask in their channel before you change it.",
        ] {
            assert!(!could_hold_a_key(text), "{text}");
        }
    }
}
