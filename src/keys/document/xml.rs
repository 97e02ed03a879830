//! An RSA key as .NET's `ToXmlString` writes it. Its elements are flat, and hold only base64.

use zeroize::Zeroizing;

use crate::keys::encoding::{any_base64, compact};
use crate::keys::{KeyError, jwk};

/// Each element, and the JWK's name for it.
const NUMBERS: [(&str, &str); 5] =
    [("Modulus", "n"), ("Exponent", "e"), ("D", "d"), ("P", "p"), ("Q", "q")];
const DAMAGED: KeyError = KeyError::Damaged("XML");

/// The key as a JWK. `None` if the text has no such key.
pub fn read(text: &str) -> Option<Result<Zeroizing<String>, KeyError>> {
    let keys = text.matches("<Modulus>").count();
    (keys > 0).then(|| {
        if keys > 1 {
            return Err(KeyError::SeveralInXml);
        }
        // An escape may hide an element.
        if text.contains('\\') {
            return Err(DAMAGED);
        }
        let (text, mut numbers) = (compact(text), Vec::new());
        for (element, name) in NUMBERS {
            let Some((_, rest)) = text.split_once(&format!("<{element}>")) else { continue };
            let (content, _) = rest.split_once(&format!("</{element}>")).ok_or(DAMAGED)?;
            numbers.push((name, any_base64(content).ok_or(DAMAGED)?));
        }
        numbers.retain(|(_, number)| !number.is_empty());
        Ok(jwk::write("RSA", None, numbers.iter().map(|(name, number)| (*name, &number[..]))))
    })
}
