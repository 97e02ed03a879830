//! Text encodings and base64, and writing PEM.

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

/// A document from another server, which may start with a byte-order mark.
pub fn json<T: serde::de::DeserializeOwned>(reply: &[u8]) -> serde_json::Result<T> {
    serde_json::from_str(&lossy_text(reply))
}

/// Without any white space, such as that of line wraps.
pub fn compact(text: &str) -> Zeroizing<String> {
    let mut compact = Zeroizing::new(text.to_owned());
    compact.retain(|c| !c.is_whitespace());
    compact
}

pub(super) fn lossy_text(file: &[u8]) -> Zeroizing<String> {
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
