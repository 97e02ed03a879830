//! A client's secret, kept only as hashes.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{SHA256, digest};
use k8s_openapi::api::core::v1::Secret;

use crate::api::names::file;
use crate::keys::encoding;

/// Line ends and the byte-order mark. `echo` and editors add them, and some clients send what others strip.
const PADDING: [char; 3] = ['\r', '\n', '\u{feff}'];
/// Fewer characters of base64 cannot hold the 128 bits that RFC 6749 asks for in section 10.10.
pub const LEAST_LENGTH: usize = 22;

/// The values that one Secret makes valid.
#[derive(PartialEq)]
pub struct ClientSecret {
    hashes: Vec<Vec<u8>>,
    /// The first entry whose value is short.
    pub short_entry: Option<&'static str>,
}

/// Whether a secret could be guessed.
pub fn is_short(secret: &str) -> bool {
    secret.trim_matches(PADDING).chars().nth(LEAST_LENGTH - 1).is_none()
}

impl ClientSecret {
    pub(super) fn read(secret: Secret) -> Option<Self> {
        let data = secret.data.unwrap_or_default();
        let (mut hashes, mut short_entry) = (Vec::new(), None);
        for name in [file::CLIENT_SECRET, file::PREVIOUS_CLIENT_SECRET] {
            let Some(Ok(text)) = data.get(name).map(|value| encoding::text(&value.0)) else {
                continue;
            };
            let stripped = text.trim_matches(PADDING);
            if !stripped.is_empty() {
                hashes.push(digest(&SHA256, stripped.as_bytes()).as_ref().to_vec());
                short_entry = short_entry.or(is_short(stripped).then_some(name));
            }
        }
        Some(Self { hashes, short_entry })
    }

    pub fn is_empty(&self) -> bool {
        self.hashes.is_empty()
    }

    /// Takes the same time wherever the candidate differs.
    pub fn accepts(&self, candidate: &str) -> bool {
        let candidate = digest(&SHA256, candidate.trim_matches(PADDING).as_bytes());
        let matches = |hash: &Vec<u8>| verify_slices_are_equal(hash, candidate.as_ref()).is_ok();
        self.hashes.iter().fold(false, |found, hash| found | matches(hash))
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::ByteString;

    use super::*;

    fn saved_as(bytes: &[u8]) -> ClientSecret {
        let data = [(file::CLIENT_SECRET.to_owned(), ByteString(bytes.to_vec()))];
        ClientSecret::read(Secret { data: Some(data.into()), ..Secret::default() }).unwrap()
    }

    #[test]
    fn a_secret_works_however_either_side_saved_its_file() {
        for bytes in [&b"hi"[..], b"hi\n", b"\xef\xbb\xbfhi\r\n", b"\xff\xfeh\0i\0\r\0\n\0"] {
            let secret = saved_as(bytes);
            for sent in ["hi", "hi\n", "hi\r", "hi\r\n", "\u{feff}hi", "\n\u{feff}hi\n\n"] {
                assert!(secret.accepts(sent), "{bytes:?} {sent:?}");
            }
            for sent in ["h", "hi ", "h\ni", "\n"] {
                assert!(!secret.accepts(sent), "{bytes:?} {sent:?}");
            }
        }
    }

    #[test]
    fn a_line_end_does_not_make_a_secret_long_enough() {
        let short_entry = |text: String| saved_as(text.as_bytes()).short_entry;
        assert_eq!(short_entry("é".repeat(21) + "\r\n"), Some(file::CLIENT_SECRET));
        assert_eq!(short_entry("x".repeat(22)), None);
    }

    #[test]
    fn an_empty_secret_accepts_nothing() {
        let secret = saved_as(b"\n");
        assert!(secret.is_empty() && !secret.accepts("") && !secret.accepts("\n"));
    }
}
