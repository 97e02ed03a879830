//! Java's JKS stores.
//!
//! The `jks` crate decrypts a key. Its file reader is not used: it allocates whatever a length
//! field asks for, so a damaged file would abort the process.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY, SHA1_OUTPUT_LEN};

use crate::keys::encoding::Bytes;
use crate::keys::{KeyError, PrivateKey, pkcs12};

const MAGIC_BYTES: usize = 4;
const VERSION: usize = 2;
const PRIVATE_KEY: usize = 1;
const TRUSTED_CERTIFICATE: usize = 2;
const DATE_BYTES: usize = 8;
const DAMAGED: KeyError = KeyError::Damaged("JKS structure");

/// Each private key's alias and encrypted bytes.
pub fn keys(file: &[u8]) -> Result<Vec<(String, &[u8])>, KeyError> {
    Reader(file).keys().ok_or(DAMAGED)
}

/// Checks the digest that ends the file.
pub fn check_password(file: &[u8], password: &str) -> Result<(), KeyError> {
    let (content, digest) = file.split_last_chunk::<SHA1_OUTPUT_LEN>().ok_or(DAMAGED)?;
    let mut hash = Context::new(&SHA1_FOR_LEGACY_USE_ONLY);
    hash.update(&utf16(password));
    hash.update(b"Mighty Aphrodite");
    hash.update(content);
    verify_slices_are_equal(hash.finish().as_ref(), digest).map_err(|_| KeyError::WrongPassword)
}

pub fn decrypt(key: &[u8], password: &str) -> Result<PrivateKey, KeyError> {
    // The crate indexes into the DER without checking its lengths.
    if !pkcs12::is_encrypted_pkcs8(key) {
        return Err(DAMAGED);
    }
    match jks::keyprotector::decrypt(key, &utf16(password), <[u8]>::to_vec) {
        Ok(der) => PrivateKey::from_der(&Bytes::new(der)),
        Err(jks::KeyStoreError::InvalidDigest) => Err(KeyError::WrongPassword),
        Err(_) => Err(DAMAGED),
    }
}

fn utf16(password: &str) -> Bytes {
    Bytes::new(password.encode_utf16().flat_map(u16::to_be_bytes).collect())
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn keys(&mut self) -> Option<Vec<(String, &'a [u8])>> {
        self.take(MAGIC_BYTES)?;
        self.number(4).filter(|version| *version == VERSION)?;
        let mut keys = Vec::new();
        for _ in 0..self.number(4)? {
            let kind = self.number(4)?;
            let alias = String::from_utf8_lossy(self.field(2)?);
            self.take(DATE_BYTES)?;
            let certificates = match kind {
                PRIVATE_KEY => {
                    keys.push((alias.into_owned(), self.field(4)?));
                    self.number(4)?
                }
                TRUSTED_CERTIFICATE => 1,
                _ => return None,
            };
            for _ in 0..certificates {
                let (_type, _der) = (self.field(2)?, self.field(4)?);
            }
        }
        (self.0.len() == SHA1_OUTPUT_LEN).then_some(keys)
    }

    /// Bytes that follow their length, which is `width` bytes wide.
    fn field(&mut self, width: usize) -> Option<&'a [u8]> {
        let length = self.number(width)?;
        self.take(length)
    }

    fn number(&mut self, width: usize) -> Option<usize> {
        Some(self.take(width)?.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
    }

    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }
}
