//! Reading the key that a team signs with today, in whatever form they keep it.

mod error;
mod jks;
mod stores;

use zeroize::Zeroizing;

use super::encoding::{self, Block, Document};
use super::jwk::Jwk;
use super::{Algorithm, KeyError, PrivateKey, pkcs12, public_file};
pub use error::ImportError;
use stores::Passwords;

const MAX_PASSWORD_BYTES: usize = 1024;
/// The same as for `spec.import.kid`.
const MAX_KID_CHARS: usize = 256;
/// How many kids or aliases a message lists.
const MAX_CHOICES: usize = 10;

/// What `spec.import` refers to.
#[derive(Clone, Copy, Default, Hash)]
pub struct Source<'a> {
    pub file: &'a [u8],
    pub kid: Option<&'a str>,
    pub alias: Option<&'a str>,
    pub password: Option<&'a [u8]>,
    pub key_password: Option<&'a [u8]>,
}

#[derive(Debug)]
pub struct Imported {
    pub key: PrivateKey,
    /// [`Source::kid`], or else a JWK's own.
    pub kid: Option<String>,
}

/// Detects the format, and reads one key that can sign with the algorithm.
///
/// A password-protected file may take a second or so: call this off the async workers.
pub fn read(source: &Source, algorithm: Algorithm) -> Result<Imported, ImportError> {
    let unnamed = |key| Imported { key, kid: source.kid.map(String::from) };
    let imported = match Document::detect(source.file)? {
        Document::Json(json) => from_json(&json, source.kid, algorithm)?,
        Document::Pem(blocks) => unnamed(from_pem(&blocks, source)?),
        Document::Binary(bytes) => unnamed(from_binary(&bytes, source)?),
    };
    let public = imported.key.public();
    if !public.suits(algorithm) {
        let any_rsa = "the RS or PS algorithm that its tokens have";
        let suitable = public.curve().map_or(any_rsa, |curve| curve.algorithm().name());
        return Err(ImportError::WrongType {
            key: public.type_name(),
            wanted: algorithm,
            suitable,
        });
    }
    Ok(imported)
}

/// A password as people save one: in UTF-8 or UTF-16, and often with a line end. Spaces count.
pub fn password(file: &[u8]) -> Result<Zeroizing<String>, KeyError> {
    if file.len() > MAX_PASSWORD_BYTES {
        return Err(KeyError::LongPassword(MAX_PASSWORD_BYTES));
    }
    encoding::line(file)
}

fn from_pem(blocks: &[Block], source: &Source) -> Result<PrivateKey, ImportError> {
    let keys: Vec<&Block> = blocks.iter().filter(|block| block.is_private_key()).collect();
    let is_public =
        |block: &Block| block.label.ends_with("PUBLIC KEY") || block.label.ends_with("CERTIFICATE");
    match keys.as_slice() {
        [key] if key.label.starts_with("OPENSSH") => Err(ImportError::Convert {
            format: "an OpenSSH key",
            command: "ssh-keygen -p -m PKCS8 -f FILE",
        }),
        [key] => from_der(&key.der, source),
        [] if blocks.iter().any(is_public) => Err(ImportError::PublicOnly),
        [] => Err(KeyError::Missing("private key").into()),
        several => Err(ImportError::SeveralPemKeys(several.len())),
    }
}

fn from_binary(bytes: &[u8], source: &Source) -> Result<PrivateKey, ImportError> {
    if let Some(key) = stores::read(bytes, source) {
        return key;
    }
    from_der(bytes, source).map_err(|error| match error {
        ImportError::Key(KeyError::Damaged(_) | KeyError::UnsupportedType)
            if public_file::from_der(bytes).is_ok() =>
        {
            ImportError::PublicOnly
        }
        ImportError::Key(KeyError::Damaged(_)) => ImportError::UnknownFormat,
        other => other,
    })
}

fn from_der(der: &[u8], source: &Source) -> Result<PrivateKey, ImportError> {
    if pkcs12::is_encrypted_pkcs8(der) {
        Passwords::of(source)?.open_file(|password| pkcs12::decrypt_pkcs8(der, password))
    } else {
        Ok(PrivateKey::from_der(der)?)
    }
}

fn from_json(json: &str, kid: Option<&str>, wanted: Algorithm) -> Result<Imported, ImportError> {
    let jwks = super::jwks::usable(Jwk::read_all(json)?.map(private_jwk))?;
    // A key that stands alone may be given another kid; in a set, the kid chooses.
    let renamed = matches!(jwks.as_slice(), [only] if only.kid.is_none() || !Jwk::is_set(json));
    let named = jwks.into_iter().map(|jwk| (jwk.kid.clone(), jwk)).collect();
    let jwk = choose(named, "kid", kid.filter(|_| !renamed), str::eq)?;
    if let Some(own) = jwk.algorithm()?.filter(|own| *own != wanted) {
        return Err(ImportError::WrongAlgorithm { own, wanted });
    }
    let key = PrivateKey::from_members(&jwk)?;
    let usable = |kid: &String| {
        (1..=MAX_KID_CHARS).contains(&kid.chars().count()) && !kid.contains(char::is_control)
    };
    match (kid, jwk.kid) {
        (None, Some(own)) if !usable(&own) => Err(ImportError::UnusableKid),
        (kid, own) => Ok(Imported { key, kid: kid.map(String::from).or(own) }),
    }
}

fn private_jwk(jwk: Result<Jwk, KeyError>) -> Result<Jwk, ImportError> {
    let jwk = jwk?;
    jwk.public_key()?;
    jwk.algorithm()?;
    if jwk.d.is_some() { Ok(jwk) } else { Err(ImportError::PublicOnly) }
}

/// The one entry with the wanted name, or the only one if no name is given.
fn choose<T>(
    entries: Vec<(Option<String>, T)>,
    field: &'static str,
    wanted: Option<&str>,
    same: fn(&str, &str) -> bool,
) -> Result<T, ImportError> {
    if entries.is_empty() {
        return Err(ImportError::PublicOnly);
    }
    let quote = |(name, _): &(Option<String>, T)| match name {
        Some(name) => format!("{:?}", name.chars().take(MAX_KID_CHARS).collect::<String>()),
        None => format!("(no {field})"),
    };
    let choices = entries.iter().take(MAX_CHOICES).map(quote).collect::<Vec<_>>().join(", ");
    let mut matching = entries.into_iter().filter(|(name, _)| {
        wanted.is_none_or(|wanted| name.as_deref().is_some_and(|name| same(name, wanted)))
    });
    match (matching.next(), matching.next(), wanted) {
        (Some((_, entry)), None, _) => Ok(entry),
        (None, _, Some(name)) => Err(ImportError::NotFound { field, wanted: name.into(), choices }),
        _ => Err(ImportError::Ambiguous { field, choices }),
    }
}
