//! X.509 certificates, for the verifiers that take a key in no other form.

mod issue;
mod unsigned;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use x509_parser::prelude::{ASN1Time, X509Certificate};

use super::encoding::{self, CERTIFICATE};
use super::{KeyError, PublicKey, document};
pub use issue::Authority;
pub use unsigned::UnsignedCertificate;

/// A key's certificate, followed by those of the authorities above it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    /// DER. Never empty.
    certificates: Vec<Vec<u8>>,
    not_after: Timestamp,
}

impl Chain {
    /// Reads every certificate of a PEM file.
    pub fn from_pem(file: &[u8]) -> Result<Self, KeyError> {
        Self::new(document::certificates(file)?)
    }

    /// From certificates in DER.
    pub fn new(certificates: Vec<Vec<u8>>) -> Result<Self, KeyError> {
        let end = |der: &Vec<u8>| Ok(timestamp(parse(der)?.validity().not_after));
        let ends = certificates.iter().map(end).collect::<Result<Vec<_>, KeyError>>()?;
        let not_after = *ends.first().ok_or(KeyError::Missing("certificate"))?;
        Ok(Self { certificates, not_after })
    }

    pub fn to_pem(&self) -> String {
        self.ders().map(|der| encoding::to_pem(CERTIFICATE, der)).collect()
    }

    pub fn leaf_pem(&self) -> String {
        encoding::to_pem(CERTIFICATE, self.leaf_der())
    }

    pub fn leaf_der(&self) -> &[u8] {
        &self.certificates[0]
    }

    pub fn leaf_key(&self) -> Result<PublicKey, KeyError> {
        PublicKey::from_certificate_der(self.leaf_der())
    }

    pub fn is_self_signed(&self) -> bool {
        self.certificates.len() == 1
            && parse(self.leaf_der()).is_ok_and(|leaf| leaf.subject() == leaf.issuer())
    }

    /// When the first certificate expires.
    pub fn not_after(&self) -> Timestamp {
        self.not_after
    }

    pub fn ders(&self) -> impl Iterator<Item = &[u8]> {
        self.certificates.iter().map(Vec::as_slice)
    }
}

fn parse(der: &[u8]) -> Result<X509Certificate<'_>, KeyError> {
    let parsed = x509_parser::parse_x509_certificate(der);
    parsed.map(|(_, certificate)| certificate).map_err(|_| KeyError::Damaged("certificate"))
}

/// X.509's "never", the last second of 9999, is a day past the end of [`Timestamp`].
fn timestamp(time: ASN1Time) -> Timestamp {
    Timestamp::from_second(time.timestamp()).unwrap_or(Timestamp::MAX)
}

impl Serialize for Chain {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.ders().map(encoding::base64))
    }
}

impl<'de> Deserialize<'de> for Chain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let texts = Vec::<String>::deserialize(deserializer)?;
        let ders = texts.iter().map(|text| encoding::any_base64(text).map(|der| der.to_vec()));
        let ders = ders.collect::<Option<_>>().ok_or(KeyError::Damaged("base64"));
        ders.and_then(Self::new).map_err(serde::de::Error::custom)
    }
}
