//! Reading the key that a team signs with today, in whatever form they keep it.

mod error;
mod jks;
mod stores;

use zeroize::Zeroizing;

use super::document::{Block, Container, Document, JsonForm};
use super::encoding::{self, Bytes};
use super::jwk::Jwk;
use super::jwks::Skipped;
use super::{Algorithm, KeyError, PrivateKey, public_file};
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
    /// [`Source::kid`], or else the file's own.
    pub kid: Option<String>,
}

/// Detects the format, and reads one key that can sign with the algorithm.
///
/// A password-protected file may take a second or so: call this off the async workers.
pub fn read(source: &Source, algorithm: Algorithm) -> Result<Imported, ImportError> {
    let imported = match Document::detect(source.file) {
        Err(KeyError::Container(Container::Pkcs7Pem)) => return Err(ImportError::PublicOnly),
        Ok(Document::Json(json)) => from_json(&json, source, algorithm)?,
        other => named(unnamed_key(other?, source)?, source.kid, None)?,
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

fn unnamed_key(document: Document, source: &Source) -> Result<PrivateKey, ImportError> {
    match document {
        Document::Pem(blocks) => from_pem(&blocks, source),
        Document::Binary(bytes) => from_binary(bytes, source),
        Document::Json(_) => Err(ImportError::UnknownFormat),
    }
}

fn from_pem(blocks: &[Block], source: &Source) -> Result<PrivateKey, ImportError> {
    let keys: Vec<&Block> = blocks.iter().filter(|block| block.is_private_key()).collect();
    let is_public = |block: &Block| block.is_public_key() || block.is_certificate();
    match keys.as_slice() {
        [key] => open(key, source),
        [] if blocks.iter().any(is_public) => Err(ImportError::PublicOnly),
        [] => Err(KeyError::Missing("private key").into()),
        several => Err(ImportError::SeveralKeys(several.len())),
    }
}

fn from_binary(bytes: Bytes, source: &Source) -> Result<PrivateKey, ImportError> {
    if let Some(container) = Container::of(&bytes) {
        return stores::read(container, &bytes, source);
    }
    let key = Block::private_key(bytes);
    open(&key, source).map_err(|error| match error {
        ImportError::Key(KeyError::Damaged(_) | KeyError::UnsupportedType)
            if public_file::from_der(&key.der).is_ok() =>
        {
            ImportError::PublicOnly
        }
        ImportError::Key(KeyError::Damaged(_)) => ImportError::UnknownFormat,
        other => other,
    })
}

fn open(key: &Block, source: &Source) -> Result<PrivateKey, ImportError> {
    if PrivateKey::is_encrypted(key) {
        Passwords::of(source)?.open_file(|password| PrivateKey::open(key, password))
    } else {
        Ok(PrivateKey::open(key, "")?)
    }
}

fn from_json(json: &str, source: &Source, wanted: Algorithm) -> Result<Imported, ImportError> {
    match JsonForm::of(json)? {
        JsonForm::Jwks => from_jwks(json, source.kid, wanted),
        JsonForm::ServiceAccount { kid, private_key } => {
            named(unnamed_key(Document::detect(private_key.as_bytes())?, source)?, source.kid, kid)
        }
        JsonForm::RealmExport => Err(ImportError::RealmExport),
        JsonForm::Realm { .. } => Err(ImportError::PublicOnly),
        JsonForm::ByKid(_) if json.contains("PRIVATE KEY") => Err(KeyError::PemInJson.into()),
        JsonForm::ByKid(_) => Err(ImportError::PublicOnly),
    }
}

fn from_jwks(json: &str, kid: Option<&str>, wanted: Algorithm) -> Result<Imported, ImportError> {
    let jwks = super::jwks::usable(Jwk::read_all(json)?.map(private_jwk))?;
    // A key that stands alone may be given another kid; in a set, the kid chooses.
    let renamed = matches!(jwks.as_slice(), [only] if only.kid.is_none() || !Jwk::is_set(json));
    let entries = jwks.into_iter().map(|jwk| (jwk.kid.clone(), jwk)).collect();
    let jwk = choose(entries, "kid", kid.filter(|_| !renamed), str::eq)?;
    if let Some(own) = jwk.algorithm()?.filter(|own| *own != wanted) {
        return Err(ImportError::WrongAlgorithm { own, wanted });
    }
    named(PrivateKey::from_members(&jwk)?, kid, jwk.kid)
}

fn private_jwk(jwk: Result<Jwk, Skipped>) -> Result<Jwk, ImportError> {
    let jwk = jwk.map_err(|skipped| skipped.why)?;
    jwk.public_key()?;
    jwk.algorithm()?;
    if jwk.d.as_ref().is_some_and(|d| !d.is_empty()) {
        Ok(jwk)
    } else {
        Err(ImportError::PublicOnly)
    }
}

/// With the kid that the spec gives, or else the one that the file has.
fn named(
    key: PrivateKey,
    given: Option<&str>,
    own: Option<String>,
) -> Result<Imported, ImportError> {
    let usable = |kid: &String| {
        (1..=MAX_KID_CHARS).contains(&kid.chars().count()) && !kid.contains(char::is_control)
    };
    match (given, own) {
        (None, Some(own)) if !usable(&own) => Err(ImportError::UnusableKid),
        (given, own) => Ok(Imported { key, kid: given.map(String::from).or(own) }),
    }
}

/// The one entry with the wanted name, or the only one if no name is given.
fn choose<T>(
    entries: Vec<(Option<String>, T)>,
    field: &'static str,
    wanted: Option<&str>,
    same: fn(&str, &str) -> bool,
) -> Result<T, ImportError> {
    let count = entries.len();
    let quote =
        |name: &String| format!("{:?}", name.chars().take(MAX_KID_CHARS).collect::<String>());
    let names = entries.iter().filter_map(|(name, _)| name.as_ref());
    let choices = names.take(MAX_CHOICES).map(quote).collect::<Vec<_>>().join(", ");
    let mut matching = entries.into_iter().filter(|(name, _)| {
        wanted.is_none_or(|wanted| name.as_deref().is_some_and(|name| same(name, wanted)))
    });
    match (matching.next(), matching.next(), wanted) {
        _ if count == 0 => Err(ImportError::PublicOnly),
        (Some((_, entry)), None, _) => Ok(entry),
        // No name would tell them apart.
        (Some(_), Some(_), Some(_)) => Err(ImportError::SeveralKeys(count)),
        _ if choices.is_empty() => Err(ImportError::SeveralKeys(count)),
        (_, _, Some(name)) => Err(ImportError::NotFound { field, wanted: name.into(), choices }),
        (_, _, None) => Err(ImportError::Ambiguous { field, choices }),
    }
}
