//! Reading PEM (RFC 7468), wherever its line ends and spaces have moved to.
//!
//! The `pem` crate needs them in their places, in a label and around headers. YAML and `echo $KEY` move both.

use crate::keys::KeyError;
use crate::keys::encoding::{Bytes, CERTIFICATE, any_base64, compact};

const DASHES: &str = "-----";
const BEGIN: &str = "-----BEGIN";
const END: &str = "-----END";
/// RFC 1421's two headers, up to the cipher's name.
const ENCRYPTED: &str = "Proc-Type:4,ENCRYPTEDDEK-Info:";

/// One PEM block.
pub struct Block {
    /// Without its spaces.
    label: String,
    pub der: Bytes,
    /// The cipher's name and the IV in hex, if the block is encrypted in OpenSSL's traditional way.
    pub encryption: Option<(String, String)>,
}

impl Block {
    /// For a file of DER that is meant to be a private key.
    pub fn private_key(der: Bytes) -> Self {
        Self { label: "PRIVATEKEY".into(), der, encryption: None }
    }

    pub fn is_private_key(&self) -> bool {
        self.label.ends_with("PRIVATEKEY")
    }

    pub fn is_public_key(&self) -> bool {
        self.label.ends_with("PUBLICKEY")
    }

    pub fn is_certificate(&self) -> bool {
        self.label == CERTIFICATE
    }

    /// `text` follows `-----BEGIN`.
    fn read(text: &str) -> Option<Self> {
        let (label, rest) = text.split_once(DASHES)?;
        let (body, _notes) = rest.split_once(&format!("{END}{label}"))?;
        let Some(headers) = body.strip_prefix(ENCRYPTED) else {
            return Some(Self { label: label.into(), der: any_base64(body)?, encryption: None });
        };
        let (cipher, rest) = headers.split_once(',')?;
        let (iv, body) = rest.split_at_checked(if cipher.starts_with("DES") { 16 } else { 32 })?;
        let encryption = Some((cipher.into(), iv.into()));
        Some(Self { label: label.into(), der: any_base64(body)?, encryption })
    }
}

/// `None` if the text has no block.
pub fn read(text: &str) -> Option<Result<Vec<Block>, KeyError>> {
    text.contains(BEGIN).then(|| {
        let whole = compact(text);
        let blocks: Vec<_> = whole.split(BEGIN).skip(1).filter_map(Block::read).collect();
        let begun =
            text.split(BEGIN).skip(1).filter(|rest| rest.starts_with(char::is_whitespace)).count();
        // An escape may hide where a block begins.
        let ended = if text.contains('\\') { whole.matches(END).count() } else { 0 };
        (blocks.len() >= begun.max(ended).max(1))
            .then_some(blocks)
            .ok_or(KeyError::Damaged("PEM block"))
    })
}
