//! PKCS#12 at the level of its bags.
//!
//! `p12_keystore` does the cryptography, but given a whole file it decrypts every bag, with one
//! password and at a cost that the file chooses. So it is handed one checked bag at a time.

use p12_keystore::Pkcs12Archive;
use p12_keystore::error::Error;
use pkcs8::ObjectIdentifier;
use pkcs8::der::asn1::{Any, AnyRef, ContextSpecific, OctetString};
use pkcs8::der::{self, Decode, Encode, Tag};
use pkcs8::pkcs5::pbes2::{self, Kdf};
use pkcs8::spki::AlgorithmIdentifierOwned;
use pkcs12::cms::cert::x509::attr::{Attribute, Attributes};
use pkcs12::cms::content_info::ContentInfo;
use pkcs12::pbe_params::{EncryptedPrivateKeyInfo, Pkcs12PbeParams};
use pkcs12::pfx::Version;
use pkcs12::{CertBag, Pfx, SafeBag};

use super::{KeyError, PrivateKey};

const MAX_ITERATIONS: i64 = 1_000_000;
/// Of scrypt's N × r × p blocks. OpenSSL's own limit, and twice its default.
const MAX_SCRYPT_MIB: u64 = 32;

const DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.1");
const FRIENDLY_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.20");
const LOCAL_KEY_ID: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.21");
/// Java lists a certificate that has no private key only if it has this attribute.
const JAVA_TRUSTED_USAGE: ObjectIdentifier =
    ObjectIdentifier::new_unwrap("2.16.840.1.113894.746875.1.1");
const ANY_USAGE: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.29.37.0");

const DAMAGED: KeyError = KeyError::Damaged("PKCS#12 structure");

/// A parsed file, of which nothing is decrypted yet.
pub struct Store(Pfx);

/// A private or symmetric key in a [`Store`].
pub struct KeyBag(SafeBag);

impl Store {
    pub fn parse(der: &[u8]) -> Result<Self, KeyError> {
        Pfx::from_der(der).map(Self).map_err(|_| DAMAGED)
    }

    /// The keys. Tools keep them outside the encrypted sections, which hold certificates.
    pub fn keys(&self) -> Result<Vec<KeyBag>, KeyError> {
        const KEY_BAGS: [ObjectIdentifier; 3] = [
            pkcs12::PKCS_12_KEY_BAG_OID,
            pkcs12::PKCS_12_PKCS8_KEY_BAG_OID,
            pkcs12::PKCS_12_SECRET_BAG_OID,
        ];
        let sections = Vec::<ContentInfo>::from_der(self.0.auth_safe.content.value());
        let mut bags = Vec::new();
        for section in sections.map_err(|_| DAMAGED)?.iter().filter(|s| s.content_type == DATA) {
            bags.extend(Vec::<SafeBag>::from_der(section.content.value()).map_err(|_| DAMAGED)?);
        }
        Ok(bags.into_iter().filter(|bag| KEY_BAGS.contains(&bag.bag_id)).map(KeyBag).collect())
    }

    /// Checks the file's MAC, if it has one of a known kind.
    pub fn check_password(mut self, password: &str) -> Result<(), KeyError> {
        let Some(mac) = &self.0.mac_data else { return Ok(()) };
        check_iterations(mac.iterations.into())?;
        // The library checks the MAC first, and then stops at a content type that it does not know.
        self.0.auth_safe.content_type = ANY_USAGE;
        match Pkcs12Archive::from_pkcs12(&self.0.to_der().map_err(|_| DAMAGED)?, password) {
            Err(Error::MacError(_)) => Err(KeyError::WrongPassword),
            _ => Ok(()),
        }
    }
}

impl KeyBag {
    pub fn alias(&self) -> Option<String> {
        let units = self.attribute(FRIENDLY_NAME)?.as_chunks().0.iter().copied();
        String::from_utf16(&units.map(u16::from_be_bytes).collect::<Vec<_>>()).ok()
    }

    pub fn local_key_id(&self) -> Option<&[u8]> {
        self.attribute(LOCAL_KEY_ID)
    }

    pub fn is_symmetric(&self) -> bool {
        self.0.bag_id == pkcs12::PKCS_12_SECRET_BAG_OID
    }

    pub fn open(&self, password: &str) -> Result<PrivateKey, KeyError> {
        let content = ContextSpecific::<AnyRef>::from_der(&self.0.bag_value);
        let der = content.and_then(|content| content.value.to_der()).map_err(|_| DAMAGED)?;
        match self.0.bag_id {
            pkcs12::PKCS_12_KEY_BAG_OID => PrivateKey::from_der(&zeroize::Zeroizing::new(der)),
            pkcs12::PKCS_12_PKCS8_KEY_BAG_OID => decrypt_pkcs8(&der, password),
            _ => Err(KeyError::Symmetric),
        }
    }

    fn attribute(&self, oid: ObjectIdentifier) -> Option<&[u8]> {
        let attribute = self.0.bag_attributes.as_ref()?.iter().find(|found| found.oid == oid)?;
        attribute.values.iter().next().map(Any::value)
    }
}

/// Whether this is an EncryptedPrivateKeyInfo.
pub fn is_encrypted_pkcs8(der: &[u8]) -> bool {
    EncryptedPrivateKeyInfo::from_der(der).is_ok()
}

/// Opens an EncryptedPrivateKeyInfo, from a store or from a file of its own.
pub fn decrypt_pkcs8(der: &[u8], password: &str) -> Result<PrivateKey, KeyError> {
    let info = EncryptedPrivateKeyInfo::from_der(der);
    check_cost(&info.map_err(|_| KeyError::Damaged("encrypted key"))?.encryption_algorithm)?;
    let bag_id = pkcs12::PKCS_12_PKCS8_KEY_BAG_OID;
    let store = unprotected(vec![SafeBag { bag_id, bag_value: der.into(), bag_attributes: None }]);
    let archive = Pkcs12Archive::from_pkcs12(&store.map_err(|_| DAMAGED)?, password);
    // A wrong password shows as bad padding or, by chance, as bad DER.
    let bag = archive.ok().and_then(|mut archive| archive.keys.pop());
    PrivateKey::from_der(bag.ok_or(KeyError::WrongPassword)?.key.as_der())
}

fn check_cost(scheme: &AlgorithmIdentifierOwned) -> Result<(), KeyError> {
    let parameters = scheme.parameters.as_ref().ok_or(KeyError::UnsupportedEncryption)?;
    let unsupported = |_| KeyError::UnsupportedEncryption;
    match scheme.oid {
        pkcs12::PKCS_12_PBE_WITH_SHAAND3_KEY_TRIPLE_DES_CBC => {
            let parameters: Pkcs12PbeParams = parameters.decode_as().map_err(unsupported)?;
            check_iterations(parameters.iterations.into())
        }
        pbes2::PBES2_OID => {
            match parameters.decode_as::<pbes2::Parameters>().map_err(unsupported)?.kdf {
                Kdf::Pbkdf2(kdf) => check_iterations(kdf.iteration_count.into()),
                Kdf::Scrypt(kdf) => check_scrypt(&kdf),
                _ => Err(KeyError::UnsupportedEncryption),
            }
        }
        _ => Err(KeyError::UnsupportedEncryption),
    }
}

fn check_iterations(count: i64) -> Result<(), KeyError> {
    match count {
        ..=0 => Err(KeyError::Damaged("iteration count")),
        1..=MAX_ITERATIONS => Ok(()),
        _ => Err(KeyError::TooCostly(format!("{MAX_ITERATIONS} iterations"))),
    }
}

fn check_scrypt(kdf: &pbes2::ScryptParams) -> Result<(), KeyError> {
    // RFC 7914's rule. The library panics on zero.
    if kdf.cost_parameter < 2 || !kdf.cost_parameter.is_power_of_two() {
        return Err(KeyError::Damaged("scrypt cost"));
    }
    let block_bytes = 128 * u64::from(kdf.block_size) * u64::from(kdf.parallelization);
    if kdf.cost_parameter.saturating_mul(block_bytes) > MAX_SCRYPT_MIB << 20 {
        return Err(KeyError::TooCostly(format!("{MAX_SCRYPT_MIB} MiB of scrypt")));
    }
    Ok(())
}

/// A certificate that Java lists as trusted.
pub fn trusted_certificate(alias: &str, certificate: &[u8]) -> der::Result<SafeBag> {
    let attribute = |oid, value| der::Result::Ok(Attribute { oid, values: [value].try_into()? });
    let alias: Vec<u8> = alias.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let attributes = Attributes::try_from([
        attribute(FRIENDLY_NAME, Any::new(Tag::BmpString, alias)?)?,
        attribute(JAVA_TRUSTED_USAGE, Any::encode_from(&ANY_USAGE)?)?,
    ])?;
    let cert_value = OctetString::new(certificate)?;
    Ok(SafeBag {
        bag_id: pkcs12::PKCS_12_CERT_BAG_OID,
        bag_value: CertBag { cert_id: pkcs12::PKCS_12_X509_CERT_OID, cert_value }.to_der()?,
        bag_attributes: Some(attributes),
    })
}

/// A file with no MAC and no encryption of its own, and so with no random salt.
pub fn unprotected(bags: Vec<SafeBag>) -> der::Result<Vec<u8>> {
    let data = |der: Vec<u8>| {
        Any::new(Tag::OctetString, der).map(|content| ContentInfo { content_type: DATA, content })
    };
    let auth_safe = data(vec![data(bags.to_der()?)?].to_der()?)?;
    Pfx { version: Version::V3, auth_safe, mac_data: None }.to_der()
}
