//! The one place that undoes how a file was saved: its text encoding, PEM and base64.

use base64::Engine;
use base64::alphabet::URL_SAFE;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use zeroize::Zeroizing;

use super::KeyError;

/// What a Secret or ConfigMap can hold.
pub const MAX_FILE_BYTES: usize = 1 << 20;

/// The PEM label of an X.509 certificate.
pub const CERTIFICATE: &str = "CERTIFICATE";

/// Bytes that may be private.
pub type Bytes = Zeroizing<Vec<u8>>;

/// A key file, unwrapped.
pub enum Document {
    Pem(Vec<Block>),
    Json(Zeroizing<String>),
    /// Anything else: DER, a keystore, or nothing known.
    Binary(Bytes),
}

/// One PEM block.
pub struct Block {
    pub label: String,
    pub der: Bytes,
}

impl Block {
    pub fn is_private_key(&self) -> bool {
        self.label.ends_with("PRIVATE KEY")
    }
}

impl Document {
    /// Tells the forms apart by content, looking through one layer of base64.
    pub fn detect(file: &[u8]) -> Result<Self, KeyError> {
        if file.len() > MAX_FILE_BYTES {
            return Err(KeyError::TooLarge);
        }
        match Self::detect_plain(file)? {
            Self::Binary(bytes) => match any_base64(&lossy_text(&bytes)) {
                Some(inner) => Self::detect_plain(&inner),
                None => Ok(Self::Binary(bytes)),
            },
            document => Ok(document),
        }
    }

    fn detect_plain(file: &[u8]) -> Result<Self, KeyError> {
        // Lossy, because notes above a PEM block may be in any code page.
        let content = lossy_text(file);
        if content.trim().is_empty() {
            Err(KeyError::Empty)
        } else if content.contains("-----BEGIN ") && !is_json(&content) {
            pem_blocks(&content).map(Self::Pem)
        } else if content.trim_start().starts_with('{') {
            text(file).map(Self::Json)
        } else if content.contains("\"kty\"") {
            Err(KeyError::TextAroundJson)
        } else {
            Ok(Self::Binary(file.to_vec().into()))
        }
    }
}

/// A kid is the user's text, and may well look like the start of a PEM block.
fn is_json(text: &str) -> bool {
    text.trim_start().starts_with('{')
        && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

/// The PEM blocks of a file. None, if it is not PEM.
pub fn blocks(file: &[u8]) -> Result<Vec<Block>, KeyError> {
    match Document::detect(file)? {
        Document::Pem(blocks) => Ok(blocks),
        _ => Ok(Vec::new()),
    }
}

/// The DER of each certificate in a PEM file, or of the one in a `.cer` file. At least one.
pub fn certificates(file: &[u8]) -> Result<Vec<Vec<u8>>, KeyError> {
    let found: Vec<Vec<u8>> = match Document::detect(file)? {
        Document::Pem(blocks) => {
            let certificates = blocks.iter().filter(|block| block.label == CERTIFICATE);
            certificates.map(|block| block.der.to_vec()).collect()
        }
        Document::Binary(der) if x509_parser::parse_x509_certificate(&der).is_ok() => {
            vec![der.to_vec()]
        }
        _ => Vec::new(),
    };
    if found.is_empty() { Err(KeyError::Missing("certificate")) } else { Ok(found) }
}

fn pem_blocks(text: &str) -> Result<Vec<Block>, KeyError> {
    if text.contains("Proc-Type: 4,ENCRYPTED") {
        return Err(KeyError::TraditionalEncryption);
    }
    // Line ends arrive escaped from environment files, and a blank line would read as the end of
    // PEM headers.
    let unescaped = Zeroizing::new(Zeroizing::new(text.replace("\\r", "\n")).replace("\\n", "\n"));
    let mut flat = Zeroizing::new(String::with_capacity(unescaped.len() + 1));
    flat.extend(unescaped.split_whitespace().flat_map(|word| [word, " "]));
    let blocks = pem::parse_many(flat.as_bytes()).unwrap_or_default();
    if blocks.len() != flat.matches("-----BEGIN ").count() {
        return Err(KeyError::Damaged("PEM block"));
    }
    let block = |pem: pem::Pem| Block { label: pem.tag().into(), der: pem.into_contents().into() };
    Ok(blocks.into_iter().map(block).collect())
}

/// One PEM block with Unix line ends.
pub fn to_pem(label: &str, der: &[u8]) -> String {
    let block = pem::Pem::new(label, der);
    let config = pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF);
    let text = pem::encode_config(&block, config);
    drop(Zeroizing::new(block.into_contents()));
    text
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn text(file: &[u8]) -> Result<Zeroizing<String>, KeyError> {
    let text = lossy_text(file);
    if text.contains(char::REPLACEMENT_CHARACTER) { Err(KeyError::NotText) } else { Ok(text) }
}

/// A password or a secret as people save one: often with a line end. Spaces count.
pub fn line(file: &[u8]) -> Result<Zeroizing<String>, KeyError> {
    Ok(text(file)?.trim_end_matches(['\r', '\n']).to_owned().into())
}

fn lossy_text(file: &[u8]) -> Zeroizing<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = file.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&Zeroizing::new(units))
    };
    let mut text = Zeroizing::new(match file {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(file).into_owned(),
    });
    // Joining files leaves marks in the middle too.
    text.retain(|c| c != '\u{feff}');
    text
}

/// Decodes either base64 alphabet, padded or not, on any number of lines.
pub fn any_base64(text: &str) -> Option<Bytes> {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &URL_SAFE,
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
    );
    let symbols = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).map(|byte| match byte {
        b'+' => b'-',
        b'/' => b'_',
        other => other,
    });
    LENIENT.decode(Bytes::new(symbols.collect())).ok().map(Bytes::new)
}

/// Base64 as JOSE writes it.
pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    base64::prelude::BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

/// Base64 as `x5c` and the keyring hold it.
pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    base64::prelude::BASE64_STANDARD.encode(bytes)
}

/// Reads what [`base64`] wrote, for a `Deserialize` implementation.
pub fn deserialize_base64<'de, D: serde::Deserializer<'de>, T>(
    deserializer: D,
    parse: impl FnOnce(&[u8]) -> Result<T, KeyError>,
) -> Result<T, D::Error> {
    let text: Zeroizing<String> = serde::Deserialize::deserialize(deserializer)?;
    let der = any_base64(&text).ok_or(KeyError::Damaged("base64"));
    der.and_then(|der| parse(&der)).map_err(serde::de::Error::custom)
}
