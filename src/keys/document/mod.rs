//! Telling the forms of a key file apart by their content. Every key and certificate that a user brings starts here.

mod container;
mod json;
mod pem;
mod xml;

use serde::de::IgnoredAny;
use zeroize::Zeroizing;

use super::encoding::{Bytes, lossy_text};
use super::wrapping::{self, Core};
use super::{KeyError, openssh};
pub use container::Container;
pub use json::JsonForm;
pub use pem::Block;

/// A key file, unwrapped.
pub enum Document {
    Pem(Vec<Block>),
    /// An object or a list. OpenSSH's public keys and .NET's XML become JWKs.
    Json(Zeroizing<String>),
    /// Anything else: DER, a keystore, or nothing known.
    Binary(Bytes),
}

impl Document {
    pub fn detect(file: &[u8]) -> Result<Self, KeyError> {
        // What seems damaged may only be wrapped. If it is not, the outermost fault has the file's own line numbers.
        let mut first_fault = None;
        let core = wrapping::peel(file, |text| {
            Self::read(text)?.map_err(|fault| _ = first_fault.get_or_insert(fault)).ok()
        });
        let bytes = match core? {
            Core::Read(document) => return document.unless_container(),
            Core::Unread(bytes) => bytes,
        };
        let text = lossy_text(&bytes);
        match (pem::read(&text), first_fault) {
            // It starts as JSON does, and may be a Python dict.
            (Some(Ok(blocks)), _) => Self::Pem(blocks).unless_container(),
            (_, Some(fault)) => Err(fault),
            _ if text.contains("\"kty\"") => Err(KeyError::TextAroundJson),
            _ => Ok(Self::Binary(bytes)),
        }
    }

    /// `None` if the text looks like no known form.
    fn read(text: &str) -> Option<Result<Self, KeyError>> {
        // A list has no place for a kid, so only its PEM counts.
        let is_list_of_pem =
            text.starts_with('[') && text.contains("-----BEGIN") && !text.contains("\"kty");
        // Before PEM, which some JSON has in its strings.
        if text.starts_with(['{', '[']) && !is_list_of_pem {
            return Some(match serde_json::from_str(text) {
                Ok(IgnoredAny) if text.contains(char::REPLACEMENT_CHARACTER) => {
                    Err(KeyError::NotText)
                }
                Ok(IgnoredAny) => Ok(Self::Json(text.to_owned().into())),
                Err(error) => Err(error.into()),
            });
        }
        let as_jwks =
            || Some(openssh::public_keys(text).or_else(|| xml::read(text))?.map(Self::Json));
        pem::read(text).map(|blocks| blocks.map(Self::Pem)).or_else(as_jwks)
    }

    /// Windows' `certutil -encode` calls any file a certificate.
    fn unless_container(mut self) -> Result<Self, KeyError> {
        if let Self::Pem(blocks) = &mut self
            && let [only] = &mut blocks[..]
        {
            match Container::of(&only.der) {
                Some(Container::Pkcs7Der) => return Err(Container::Pkcs7Pem.into()),
                Some(_) => return Ok(Self::Binary(std::mem::take(&mut only.der))),
                None => {}
            }
        }
        Ok(self)
    }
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
            let certificates = blocks.iter().filter(|block| block.is_certificate());
            certificates.map(|block| block.der.to_vec()).collect()
        }
        Document::Binary(der) => {
            Container::refuse(&der)?;
            x509_parser::parse_x509_certificate(&der).iter().map(|_| der.to_vec()).collect()
        }
        Document::Json(_) => Vec::new(),
    };
    if found.is_empty() { Err(KeyError::Missing("certificate")) } else { Ok(found) }
}
