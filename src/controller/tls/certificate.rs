//! Reading and making the certificates of Keywheel's own CA.

use std::{collections::BTreeSet, net::IpAddr};

use jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose,
};
use time::OffsetDateTime;
use x509_parser::prelude::{GeneralName, X509Certificate};
use zeroize::Zeroizing;

use crate::keys::{Chain, PrivateKey, document, encoding};

/// For clients whose clocks are behind.
const BACKDATE: SignedDuration = SignedDuration::from_hours(1);

/// What decisions need to know of a certificate.
#[derive(Clone, Debug, PartialEq)]
pub struct Certificate {
    pub pem: String,
    pub not_after: Timestamp,
    pub names: BTreeSet<String>,
    subject: Vec<u8>,
    issuer: Vec<u8>,
}

impl Certificate {
    /// The certificates of a PEM file, and nothing else that it holds.
    pub fn read_all(file: &[u8]) -> Vec<Self> {
        let blocks = document::blocks(file).unwrap_or_default();
        blocks.iter().filter_map(|block| Self::read(&block.der)).collect()
    }

    fn read(der: &[u8]) -> Option<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der).ok()?;
        let not_after = Timestamp::from_second(parsed.validity().not_after.timestamp());
        Some(Self {
            pem: encoding::to_pem("CERTIFICATE", der),
            not_after: not_after.unwrap_or(Timestamp::MAX),
            names: names_of(&parsed),
            subject: parsed.subject().as_raw().to_vec(),
            issuer: parsed.issuer().as_raw().to_vec(),
        })
    }

    /// Each of Keywheel's CAs has a name of its own.
    pub fn is_from(&self, authority: &Self) -> bool {
        self.issuer == authority.subject
    }
}

/// A certificate and its key.
pub struct Identity {
    pub certificate: Certificate,
    pub key: PrivateKey,
}

impl Identity {
    pub fn read(tls_crt: &[u8], tls_key: &[u8]) -> Option<Self> {
        let key = PrivateKey::from_pem(tls_key).ok()?;
        let matches = Chain::from_pem(tls_crt).ok()?.leaf_key().ok()? == *key.public();
        let certificate = Certificate::read_all(tls_crt).into_iter().next().filter(|_| matches)?;
        Some(Self { certificate, key })
    }

    pub fn new_authority(now: Timestamp, life: SignedDuration) -> anyhow::Result<Self> {
        let name = format!("Keywheel CA {:016x}", fastrand::u64(..));
        let mut params = params(Vec::new(), &name, now, now + life)?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let key = new_key()?;
        Self::made(&params.self_signed(&*key)?, &key)
    }

    /// A serving certificate from this authority.
    pub fn issue(
        &self,
        names: &BTreeSet<String>,
        now: Timestamp,
        life: SignedDuration,
    ) -> anyhow::Result<Self> {
        let mut params = params(names.iter().cloned().collect(), "Keywheel", now, now + life)?;
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        let signer = Zeroizing::new(KeyPair::from_pem(&self.key.to_pem())?);
        let authority = Issuer::from_ca_cert_pem(&self.certificate.pem, &*signer)?;
        let key = new_key()?;
        Self::made(&params.signed_by(&*key, &authority)?, &key)
    }

    fn made(certificate: &rcgen::Certificate, key: &KeyPair) -> anyhow::Result<Self> {
        Self::read(certificate.pem().as_bytes(), Zeroizing::new(key.serialize_pem()).as_bytes())
            .ok_or_else(|| anyhow::anyhow!("a new certificate cannot be read back"))
    }
}

/// P-256 is quick to sign a handshake with, and every TLS client takes it.
fn new_key() -> Result<Zeroizing<KeyPair>, rcgen::Error> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map(Zeroizing::new)
}

fn params(
    names: Vec<String>,
    common_name: &str,
    now: Timestamp,
    until: Timestamp,
) -> anyhow::Result<CertificateParams> {
    let mut params = CertificateParams::new(names)?;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = OffsetDateTime::from_unix_timestamp((now - BACKDATE).as_second())?;
    params.not_after = OffsetDateTime::from_unix_timestamp(until.as_second())?;
    Ok(params)
}

fn names_of(certificate: &X509Certificate) -> BTreeSet<String> {
    let text = |name: &GeneralName| match *name {
        GeneralName::DNSName(name) => Some(name.to_owned()),
        GeneralName::IPAddress(bytes) => {
            let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            let address = v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from));
            address.ok().map(|address| address.to_string())
        }
        _ => None,
    };
    let extension = certificate.subject_alternative_name().ok().flatten();
    extension.iter().flat_map(|found| &found.value.general_names).filter_map(text).collect()
}

/// A DNS name or an IP address, spelled as it reads back from a certificate.
pub fn host_name(text: &str) -> Result<String, &'static str> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Ok(address.to_string());
    }
    let name = rustls::pki_types::DnsName::try_from(text.strip_prefix("*.").unwrap_or(text));
    name.map(|_| text.to_ascii_lowercase())
        .map_err(|_| "write a DNS name or an IP address, with no scheme or port")
}
