//! Making a key's certificate: self-signed, or under a user's CA.

use std::error::Error;

use jiff::{SignedDuration, Timestamp};
use pkcs8::der::asn1::{Any, BitStringRef};
use pkcs8::der::{Decode, Encode};
use rcgen::{
    CertificateParams, DistinguishedName, DnType, IsCa, Issuer, KeyIdMethod, KeyPair,
    KeyUsagePurpose, SigningKey, SubjectPublicKeyInfo,
};
use time::OffsetDateTime;
use x509_parser::prelude::{ParsedExtension, X509Certificate};
use zeroize::Zeroizing;

use super::{Chain, parse, timestamp};
use crate::keys::{KeyError, PrivateKey, PublicKey, trust};

/// For verifiers whose clocks are behind.
const BACKDATE: SignedDuration = SignedDuration::from_hours(1);
/// Some verifiers refuse an expired certificate, and a suspended key is published indefinitely.
pub(super) const SELF_SIGNED_LIFE: SignedDuration = SignedDuration::from_hours(100 * 365 * 24);
/// RFC 5280's `ub-common-name`.
const MAX_COMMON_NAME: usize = 64;
/// The keyring holds the chain once for each key, and a Secret holds four times this.
const MAX_CHAIN_BYTES: usize = 256 * 1024;
pub(super) const FAILED: KeyError = KeyError::Failed("make the certificate");

/// The libraries' errors are of many types, and none tells a user anything.
pub(super) type Attempt<T> = Result<T, Box<dyn Error>>;

impl Chain {
    pub fn self_signed(
        key: &PrivateKey,
        common_name: &str,
        now: Timestamp,
    ) -> Result<Self, KeyError> {
        let make = || -> Attempt<Vec<u8>> {
            let params = leaf(common_name, now, now.checked_add(SELF_SIGNED_LIFE)?)?;
            Ok(params.self_signed(&*key_pair(key)?)?.der().to_vec())
        };
        Self::new(vec![make().map_err(|_| FAILED)?])
    }
}

/// A user's certificate authority.
#[derive(Debug)]
pub struct Authority {
    chain: Chain,
    key: PrivateKey,
}

impl Authority {
    /// Reads the two files of a `kubernetes.io/tls` Secret, and checks that they can issue now.
    pub fn from_pem(tls_crt: &[u8], tls_key: &[u8], now: Timestamp) -> Result<Self, KeyError> {
        if tls_crt.len() > MAX_CHAIN_BYTES {
            return Err(KeyError::LongChain(MAX_CHAIN_BYTES));
        }
        let (chain, key) = (Chain::from_pem(tls_crt)?, PrivateKey::from_pem(tls_key)?);
        let certificate = parse(chain.leaf_der())?;
        let usage = certificate.key_usage().map_err(|_| KeyError::Damaged("certificate"))?;
        if !certificate.is_ca() || usage.is_some_and(|usage| !usage.value.key_cert_sign()) {
            return Err(KeyError::NotAuthority);
        }
        let (from, until) = (timestamp(certificate.validity().not_before), chain.not_after());
        if now + BACKDATE < from || until <= now {
            let (from, until) = (from.to_string(), until.to_string());
            return Err(KeyError::AuthorityExpired { from, until });
        }
        trust::check_any_authority([chain.leaf_der()])?;
        if chain.leaf_key()? != *key.public() {
            return Err(KeyError::KeyMismatch);
        }
        Ok(Self { chain, key })
    }

    /// A certificate that is valid for as long as the authority's own.
    pub fn issue(
        &self,
        key: &PublicKey,
        common_name: &str,
        now: Timestamp,
    ) -> Result<Chain, KeyError> {
        let leaf = self.sign(key, common_name, now).map_err(|_| FAILED)?;
        Chain::new([leaf].into_iter().chain(self.chain.certificates.iter().cloned()).collect())
    }

    /// Whether the chain ends in exactly this authority's certificates. A renewed CA's does not.
    pub fn issued(&self, chain: &Chain) -> bool {
        chain.ders().skip(1).eq(self.chain.ders())
    }

    fn sign(&self, key: &PublicKey, common_name: &str, now: Timestamp) -> Attempt<Vec<u8>> {
        let authority = parse(self.chain.leaf_der())?;
        let mut params = leaf(common_name, now, self.chain.not_after())?;
        let mut issuer = CertificateParams::default();
        if let Some(identifier) = key_identifier(&authority) {
            issuer.key_identifier_method = KeyIdMethod::PreSpecified(identifier);
            params.use_authority_key_identifier_extension = true;
        }
        let signer = key_pair(&self.key)?;
        let subject = SubjectPublicKeyInfo::from_der(key.spki_der())?;
        let draft = params.signed_by(&subject, &Issuer::new(issuer, &*signer))?;
        with_issuer_name(draft.der(), authority.subject().as_raw(), &signer)
    }
}

pub(super) fn leaf(
    common_name: &str,
    now: Timestamp,
    until: Timestamp,
) -> Attempt<CertificateParams> {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    let common_name: String = common_name.chars().take(MAX_COMMON_NAME).collect();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = OffsetDateTime::from_unix_timestamp((now - BACKDATE).as_second())?;
    params.not_after = OffsetDateTime::from_unix_timestamp(until.as_second())?;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    // The default derives from the key, and so would repeat when a certificate is renewed.
    let mut serial = vec![0; 16];
    aws_lc_rs::rand::fill(&mut serial)?;
    params.serial_number = Some(serial.into());
    Ok(params)
}

fn key_pair(key: &PrivateKey) -> Attempt<Zeroizing<KeyPair>> {
    Ok(Zeroizing::new(KeyPair::try_from(key.pkcs8_der())?))
}

fn key_identifier(certificate: &X509Certificate) -> Option<Vec<u8>> {
    certificate.extensions().iter().find_map(|extension| match extension.parsed_extension() {
        ParsedExtension::SubjectKeyIdentifier(identifier) => Some(identifier.0.to_vec()),
        _ => None,
    })
}

/// Puts in the issuer's name byte for byte, and signs again. `rcgen` keeps one value of each
/// attribute, so it would break the chain to a CA such as `DC=com, DC=example, CN=Issuing CA`.
fn with_issuer_name(certificate: &[u8], name: &[u8], signer: &KeyPair) -> Attempt<Vec<u8>> {
    /// After the version, the serial number and the signature algorithm (RFC 5280, section 4.1).
    const ISSUER: usize = 3;
    let [body, algorithm, _signature] =
        <[Any; 3]>::try_from(Vec::from_der(certificate)?).map_err(|_| FAILED)?;
    let mut fields: Vec<Any> = body.decode_as()?;
    fields[ISSUER] = Any::from_der(name)?;
    let signature = signer.sign(&fields.to_der()?)?;
    let signature = Any::encode_from(&BitStringRef::from_bytes(&signature)?)?;
    Ok(vec![Any::encode_from(&fields)?, algorithm, signature].to_der()?)
}
