//! Which certificates stand for a client (RFC 8705, section 2.1).

use std::net::IpAddr;

use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use webpki::{ALL_VERIFICATION_ALGS, EndEntityCert, KeyUsage};
use x509_cert::der::Decode;
use x509_parser::parse_x509_certificate;
use x509_parser::prelude::{GeneralName, X509Certificate};

use super::distinguished_name::DistinguishedName;
use crate::api::token_issuer_client::TlsAuth;
use crate::keys::{document, trust};

/// The paths to try grow with the factorial of this.
const MOST_INTERMEDIATES: usize = 4;

/// A chain to one of some authorities, and one name.
pub struct CertificateRule {
    authorities: Vec<Authority>,
    name: Name,
}

struct Authority {
    anchor: TrustAnchor<'static>,
    /// In seconds since the epoch. Path validation takes an anchor's validity on trust.
    valid: std::ops::RangeInclusive<i64>,
}

enum Name {
    Subject(DistinguishedName),
    Dns(String),
    Uri(String),
    Ip(IpAddr),
    Email(String),
}

impl CertificateRule {
    pub(super) fn new(auth: TlsAuth) -> Result<Self, String> {
        let authorities = authorities(&auth.ca).map_err(|cause| format!("auth.tls.ca: {cause}"))?;
        let name = match auth {
            TlsAuth { subject: Some(subject), .. } => Name::Subject(
                DistinguishedName::parse(&subject).map_err(|why| format!("auth.tls.subject {why}"))?,
            ),
            TlsAuth { dns_name: Some(name), .. } => Name::Dns(bare(&name, "DNS:")),
            TlsAuth { uri: Some(uri), .. } => Name::Uri(bare(&uri, "URI:")),
            TlsAuth { ip_address: Some(address), .. } => Name::Ip(bare(&address, "IP Address:").parse().map_err(
                |_| "auth.tls.ipAddress is not an IP address: write it like 10.0.0.7 or fd00::7",
            )?),
            TlsAuth { email: Some(email), .. } => Name::Email(bare(&email, "email:")),
            _ => return Err("auth.tls names no subject or alternative name".to_owned()),
        };
        Ok(Self { authorities, name })
    }

    /// Checks a chain whose first key the client has proved that it holds. The error is for the log.
    pub fn check(&self, chain: &[CertificateDer<'_>], now: UnixTime) -> Result<(), String> {
        let (leaf, intermediates) = chain.split_first().ok_or("there is no certificate")?;
        if intermediates.len() > MOST_INTERMEDIATES {
            return Err(format!("the chain has more than {MOST_INTERMEDIATES} CA certificates"));
        }
        let current =
            |authority: &&Authority| authority.valid.contains(&now.as_secs().cast_signed());
        let anchors: Vec<_> =
            self.authorities.iter().filter(current).map(|found| found.anchor.clone()).collect();
        if anchors.is_empty() {
            return Err("the CA in auth.tls.ca has expired, or is not yet valid".to_owned());
        }
        let (algorithms, usage) = (ALL_VERIFICATION_ALGS, KeyUsage::client_auth());
        EndEntityCert::try_from(leaf)
            .map_err(explain)?
            .verify_for_usage(algorithms, &anchors, intermediates, now, usage, None, None)
            .map_err(explain)?;

        let (_, leaf) = parse_x509_certificate(leaf).map_err(|_| "the certificate is damaged")?;
        if self.name.is_in(&leaf) {
            return Ok(());
        }
        let written = x509_cert::name::Name::from_der(leaf.subject().as_raw());
        let written = written.map(|name| name.to_string()).unwrap_or_default();
        Err(match (&self.name, subject_of(&leaf)) {
            (Name::Subject(wanted), Some(found)) if wanted.is_reverse_of(&found) => {
                format!("auth.tls.subject has its attributes in the wrong order: write {written:?}")
            }
            _ => format!("the certificate of {written:?} lacks the name in auth.tls"),
        })
    }
}

impl Name {
    fn is_in(&self, certificate: &X509Certificate) -> bool {
        if let Self::Subject(subject) = self {
            return subject_of(certificate).as_ref() == Some(subject);
        }
        let Ok(Some(extension)) = certificate.subject_alternative_name() else { return false };
        extension.value.general_names.iter().any(|found| match (self, found) {
            (Self::Dns(name), GeneralName::DNSName(found)) => name.eq_ignore_ascii_case(found),
            (Self::Uri(name), GeneralName::URI(found))
            | (Self::Email(name), GeneralName::RFC822Name(found)) => name == found,
            (Self::Ip(IpAddr::V4(ip)), GeneralName::IPAddress(found)) => ip.octets() == **found,
            (Self::Ip(IpAddr::V6(ip)), GeneralName::IPAddress(found)) => ip.octets() == **found,
            _ => false,
        })
    }
}

fn authorities(pem: &str) -> Result<Vec<Authority>, String> {
    let authority = |der: &[u8]| {
        let validity = parse_x509_certificate(der).ok()?.1.validity().clone();
        Some(Authority {
            anchor: webpki::anchor_from_trusted_cert(&der.into()).ok()?.to_owned(),
            valid: validity.not_before.timestamp()..=validity.not_after.timestamp(),
        })
    };
    let blocks = document::blocks(pem.as_bytes()).map_err(|error| error.to_string())?;
    let found: Option<Vec<_>> = blocks.iter().map(|block| authority(&block.der)).collect();
    let found = found.filter(|found| !found.is_empty()).ok_or("give only certificates, as PEM")?;
    trust::check_any_authority(blocks.iter().map(|block| &block.der[..]))
        .map_err(|why| why.to_string())?;
    Ok(found)
}

fn subject_of(certificate: &X509Certificate) -> Option<DistinguishedName> {
    DistinguishedName::from_der(certificate.subject().as_raw())
}

/// An alternative name without the label that `openssl` prints, and the line end that YAML adds to a block.
fn bare(name: &str, label: &str) -> String {
    name.trim().trim_start_matches(label).to_owned()
}

fn explain(error: webpki::Error) -> String {
    use webpki::Error::*;
    match error {
        CertExpired { .. } => "the certificate has expired".to_owned(),
        CertNotValidYet { .. } => "the certificate is not yet valid".to_owned(),
        UnknownIssuer | InvalidSignatureForPublicKey => {
            "the certificate does not chain to auth.tls.ca".to_owned()
        }
        RequiredEkuNotFoundContext(_) => "the certificate lacks the usage clientAuth".to_owned(),
        UnsupportedCertVersion => format!("the certificate {}", trust::VERSION_1),
        other => format!("the certificate is refused: {other}"),
    }
}
