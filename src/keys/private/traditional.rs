//! PEM that is encrypted in OpenSSL's traditional way, as `openssl genrsa -aes256` did before version 3.

use cbc::cipher::block_padding::Pkcs7;
use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt as _, KeyInit, KeyIvInit as _};

use super::PrivateKey;
use crate::keys::KeyError;
use crate::keys::encoding::Bytes;

const SALT_BYTES: usize = 8;
const DAMAGED: KeyError = KeyError::Damaged("DEK-Info line");

pub fn open(
    (cipher, iv): &(String, String),
    encrypted: &[u8],
    password: &str,
) -> Result<PrivateKey, KeyError> {
    let decrypt = match cipher.as_str() {
        "AES-128-CBC" => decrypt::<aes::Aes128>,
        "AES-192-CBC" => decrypt::<aes::Aes192>,
        "AES-256-CBC" => decrypt::<aes::Aes256>,
        "DES-EDE3-CBC" => decrypt::<des::TdesEde3>,
        _ => return Err(KeyError::UnsupportedEncryption),
    };
    let number = u128::from_str_radix(iv, 16).map_err(|_| DAMAGED)?.to_be_bytes();
    let iv = &number[number.len().saturating_sub(iv.len() / 2)..];
    match PrivateKey::from_der(&decrypt(iv, encrypted, password)?) {
        // A wrong password shows as bad padding or, by chance, as bad DER.
        Err(KeyError::Damaged(_)) => Err(KeyError::WrongPassword),
        key => key,
    }
}

fn decrypt<C: BlockCipherDecrypt + KeyInit>(
    iv: &[u8],
    encrypted: &[u8],
    password: &str,
) -> Result<Bytes, KeyError> {
    let mut key = Bytes::new(vec![0; C::key_size()]);
    let salt = iv.get(..SALT_BYTES).ok_or(DAMAGED)?;
    evpkdf::evpkdf::<md5::Md5>(password.as_bytes(), salt, 1, &mut key);
    let cipher = cbc::Decryptor::<C>::new_from_slices(&key, iv).map_err(|_| DAMAGED)?;
    let mut buffer = Bytes::new(encrypted.to_vec());
    let plain = cipher.decrypt_padded::<Pkcs7>(&mut buffer).map_err(|_| KeyError::WrongPassword)?;
    Ok(plain.to_vec().into())
}
