//! Taking a key out of a PKCS#12 or JKS store, and telling which password was at fault.

use zeroize::Zeroizing;

use super::{ImportError, Source, choose, jks, password};
use crate::keys::document::Container;
use crate::keys::pkcs12::Store;
use crate::keys::{KeyError, PrivateKey};

/// A sequence of indefinite length, as Bouncy Castle and NSS write.
const BER_PREFIX: [u8; 2] = [0x30, 0x80];

pub fn read(container: Container, file: &[u8], source: &Source) -> Result<PrivateKey, ImportError> {
    match container {
        Container::Pkcs7Pem | Container::Pkcs7Der => Err(ImportError::PublicOnly),
        Container::Jks => from_jks(file, source),
        Container::Jceks => {
            Err(ImportError::Convert { format: container.name(), store_type: "JCEKS" })
        }
        Container::Pkcs12 if file.starts_with(&BER_PREFIX) => {
            Err(ImportError::Convert { format: "PKCS#12 in BER", store_type: "PKCS12" })
        }
        Container::Pkcs12 => from_pkcs12(Store::parse(file)?, source),
    }
}

fn from_pkcs12(store: Store, source: &Source) -> Result<PrivateKey, ImportError> {
    let passwords = Passwords::of(source)?;
    let mut bags = store.keys()?;
    passwords.check_store(|password| store.check_password(password))?;
    if source.alias.is_none() && !bags.is_empty() {
        bags.retain(|bag| !bag.is_symmetric());
        if bags.is_empty() {
            return Err(KeyError::Symmetric.into());
        }
    }
    // Java numbers the keys that have no alias, and keytool lists them so.
    let mut numbers = (1..).map(|number: u32| number.to_string());
    let bags = bags.into_iter().map(|bag| (bag.alias().or_else(|| numbers.next()), bag));
    let bag = by_alias(bags.collect(), source)?;
    passwords.open_entry(|password| bag.open(password))
}

fn from_jks(file: &[u8], source: &Source) -> Result<PrivateKey, ImportError> {
    let passwords = Passwords::of(source)?;
    let keys = jks::keys(file)?;
    passwords.check_store(|password| jks::check_password(file, password))?;
    let key = by_alias(keys.into_iter().map(|(alias, key)| (Some(alias), key)).collect(), source)?;
    passwords.open_entry(|password| jks::decrypt(key, password))
}

/// Java lower-cases an alias, both when it stores one and when it looks one up.
fn by_alias<T>(entries: Vec<(Option<String>, T)>, source: &Source) -> Result<T, ImportError> {
    choose(entries, "alias", source.alias, |a, b| a.to_lowercase() == b.to_lowercase())
}

pub struct Passwords {
    store: Option<Zeroizing<String>>,
    key: Option<Zeroizing<String>>,
}

impl Passwords {
    pub fn of(source: &Source) -> Result<Self, ImportError> {
        let read = |file: Option<&[u8]>| {
            file.map(password).transpose().map_err(ImportError::UnreadablePassword)
        };
        Ok(Self { store: read(source.password)?, key: read(source.key_password)? })
    }

    /// Opens a key that is a file of its own.
    pub fn open_file(
        &self,
        open: impl FnOnce(&str) -> Result<PrivateKey, KeyError>,
    ) -> Result<PrivateKey, ImportError> {
        self.open(open, ImportError::WrongPassword)
    }

    /// Opens a key in a store whose own password was right.
    fn open_entry(
        &self,
        open: impl FnOnce(&str) -> Result<PrivateKey, KeyError>,
    ) -> Result<PrivateKey, ImportError> {
        self.open(open, ImportError::KeyPasswordNeeded)
    }

    fn open(
        &self,
        open: impl FnOnce(&str) -> Result<PrivateKey, KeyError>,
        if_store_password_fails: ImportError,
    ) -> Result<PrivateKey, ImportError> {
        let (password, if_wrong) = match (&self.key, &self.store) {
            (Some(password), _) => (password.as_str(), ImportError::WrongKeyPassword),
            (None, Some(password)) => (password.as_str(), if_store_password_fails),
            (None, None) => ("", ImportError::PasswordNeeded),
        };
        open(password).map_err(|error| blame(error, if_wrong))
    }

    /// As in Java, a store's integrity is checked only if its password is given.
    fn check_store(
        &self,
        check: impl FnOnce(&str) -> Result<(), KeyError>,
    ) -> Result<(), ImportError> {
        match self.store.as_ref().filter(|password| !password.is_empty()) {
            Some(password) => check(password).map_err(|e| blame(e, ImportError::WrongPassword)),
            None => Ok(()),
        }
    }
}

fn blame(error: KeyError, if_wrong_password: ImportError) -> ImportError {
    if error == KeyError::WrongPassword { if_wrong_password } else { error.into() }
}
