//! Binary files that hold any number of certificates. They are named and not read: their order does not say which
//! certificate is a key's own and which an authority's, and a store needs a password.

use x509_parser::asn1_rs::{FromBer as _, Header};

use crate::keys::KeyError;

const SEQUENCE: u8 = 0x30;
/// The INTEGER 3 that a PFX starts with (RFC 7292, section 4).
const PKCS12_VERSION: [u8; 3] = [2, 1, 3];
/// The OBJECT IDENTIFIER 1.2.840.113549.1.7.2.
const SIGNED_DATA: [u8; 11] = [6, 9, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 7, 2];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Container {
    Pkcs7Pem,
    Pkcs7Der,
    Pkcs12,
    Jks,
    Jceks,
}

impl Container {
    pub fn of(file: &[u8]) -> Option<Self> {
        match file {
            [0xfe, 0xed, 0xfe, 0xed, ..] => Some(Self::Jks),
            [0xce, 0xce, 0xce, 0xce, ..] => Some(Self::Jceks),
            [SEQUENCE, ..] => match Header::from_ber(file).ok()?.0 {
                fields if fields.starts_with(&PKCS12_VERSION) => Some(Self::Pkcs12),
                fields => fields.starts_with(&SIGNED_DATA).then_some(Self::Pkcs7Der),
            },
            _ => None,
        }
    }

    /// Fails if the file is one.
    pub fn refuse(file: &[u8]) -> Result<(), KeyError> {
        Self::of(file).map_or(Ok(()), |container| Err(container.into()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Pkcs7Pem | Self::Pkcs7Der => "a PKCS#7 bundle",
            Self::Pkcs12 => "a PKCS#12 store",
            Self::Jks => "a JKS store",
            Self::Jceks => "a JCEKS store",
        }
    }

    /// Writes its certificates as PEM.
    pub fn command(self) -> &'static str {
        match self {
            Self::Pkcs7Pem => "openssl pkcs7 -print_certs -in FILE -out certs.pem",
            Self::Pkcs7Der => "openssl pkcs7 -print_certs -inform DER -in FILE -out certs.pem",
            // Stores from OpenSSL 1 and Java 8 are encrypted with RC2.
            Self::Pkcs12 => "openssl pkcs12 -legacy -nokeys -in FILE -out certs.pem",
            Self::Jks | Self::Jceks => "keytool -list -rfc -keystore FILE > certs.pem",
        }
    }
}

impl From<Container> for KeyError {
    fn from(container: Container) -> Self {
        Self::Container(container)
    }
}
