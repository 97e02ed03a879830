//! Why a certificate is not trusted, in words that say what to do. rustls decides; this only explains.

use x509_parser::oid_registry::OID_PKCS1_RSASSAPSS;
use x509_parser::parse_x509_certificate;

use super::{KeyError, PublicKey};

/// For a client's certificate. `openssl x509 -req` makes that version unless it is given an extension.
pub const VERSION_1: &str = "is X.509 version 1, which is not supported; have it issued again with an \
    extension, as by `echo extendedKeyUsage=clientAuth | openssl x509 -req -in CSR -CA CA_CERT -CAkey CA_KEY \
    -extfile /dev/stdin -out new.crt`";

/// Fails if there are authorities, and nothing that any of them signs could be verified.
pub fn check_any_authority<'a>(
    certificates: impl IntoIterator<Item = &'a [u8]>,
) -> Result<(), KeyError> {
    certificates.into_iter().map(check_key).reduce(Result::or).unwrap_or(Ok(()))
}

fn check_key(certificate: &[u8]) -> Result<(), KeyError> {
    let (_, parsed) =
        parse_x509_certificate(certificate).map_err(|_| KeyError::Damaged("certificate"))?;
    if parsed.public_key().algorithm.algorithm == OID_PKCS1_RSASSAPSS {
        return Err(KeyError::PssAuthority);
    }
    PublicKey::from_spki_der(parsed.public_key().raw)?.check_strength()
}

/// What is wrong with a server's certificate, if `cause` is rustls's refusal of it. The user has put `authorities`
/// into `setting`.
///
/// The words are fixed. rustls's own quote the present time, so a status would change with each request.
pub fn explain_refusal(
    cause: &str,
    authorities: &[impl AsRef<[u8]>],
    setting: &str,
) -> Option<String> {
    let authorities = || authorities.iter().map(AsRef::as_ref);
    let flaw = cause.strip_prefix("invalid peer certificate: ")?;
    let has = |words: &[&str]| words.iter().any(|words| flaw.contains(words));
    // A name may hold any of the other words.
    let flaw = if has(&["not valid for name", "NotValidForName"]) {
        "is not for the URL's host; use a host that it names, or have it issued again".to_owned()
    } else if has(&["certificate expired", "not valid yet", "Expired", "NotValidYet"]) {
        "has expired or is not valid yet; have it renewed, and check this machine's clock"
            .to_owned()
    } else if has(&["CaUsedAsEndEntity"]) {
        "is a CA's own, as `openssl req -x509` makes by default; have it issued again with CA:FALSE, as by \
         adding `-addext basicConstraints=CA:FALSE`"
            .to_owned()
    } else if has(&["UnsupportedCertVersion"]) {
        "is X.509 version 1; have it issued again with a subjectAltName for its host".to_owned()
    } else if let Err(why) = check_any_authority(authorities()) {
        format!("cannot be checked with {setting}: {why}")
    } else if !has(&["UnknownIssuer", "BadSignature"]) {
        "is not acceptable; look at it with `openssl s_client -connect HOST:PORT`".to_owned()
    } else if authorities().len() > 0 && authorities().all(is_issued_leaf) {
        format!(
            "cannot be checked, as {setting} holds a server's own certificate; put the CA that issued it there"
        )
    } else {
        format!("is from an unknown CA; put that CA into {setting}")
    };
    Some(format!("the server's certificate {flaw}"))
}

/// Go and OpenSSL can trust such a certificate by itself, and rustls cannot.
fn is_issued_leaf(certificate: &[u8]) -> bool {
    parse_x509_certificate(certificate)
        .is_ok_and(|(_, it)| !it.is_ca() && it.subject() != it.issuer())
}
