//! Trusting a key only if its certificate chains to a given authority (RFC 7517, section 4.7).

use rustls::pki_types::{CertificateDer, TrustAnchor, UnixTime};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter};

use super::Error;
use crate::keys::jwks::Parsed;
use crate::keys::{KeyError, PublicKey, trust};

pub struct Roots(Vec<TrustAnchor<'static>>);

/// No extended key usage is defined for all signers of JWTs.
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, _: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        Ok(())
    }
}

impl Roots {
    pub fn new(certificates: &[CertificateDer]) -> Result<Self, Error> {
        trust::check_any_authority(certificates.iter().map(AsRef::as_ref)).map_err(Error::new)?;
        let anchor = |der| webpki::anchor_from_trusted_cert(der).map(|anchor| anchor.to_owned());
        let anchors = certificates.iter().map(anchor).collect::<Result<_, _>>();
        anchors.map(Self).map_err(|_| Error::new(KeyError::Damaged("CA certificate")))
    }

    pub fn vouch_for(&self, found: &Parsed) -> Result<(), Error> {
        let chain: Vec<CertificateDer> = found.x5c.iter().map(|der| der[..].into()).collect();
        let Some((leaf, intermediates)) = chain.split_first() else {
            return Err(Error::new(
                "the key has no certificate; set publish.x5c on its SigningKey",
            ));
        };
        if PublicKey::from_certificate_der(leaf).as_ref() != Ok(&found.key) {
            return Err(Error::new("the first certificate of the key's x5c is for another key"));
        }
        let (algorithms, now) = (webpki::ALL_VERIFICATION_ALGS, UnixTime::now());
        let verified = EndEntityCert::try_from(leaf).and_then(|leaf| {
            leaf.verify_for_usage(algorithms, &self.0, intermediates, now, AnyPurpose, None, None)
                .map(drop)
        });
        verified.map_err(|cause| Error::new(cause).during("the key's x5c does not chain to the CA"))
    }
}
