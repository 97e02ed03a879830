//! PKCS#12 files for Java.

use aws_lc_rs::digest::{Context, SHA256};
use p12_keystore::{Certificate, KeyStore, KeyStoreEntry, PrivateKeyChain};

use super::pkcs12::{self, Store};
use super::{Chain, KeyError, PrivateKey};

/// A store of one key, encrypted with AES-256. Its bytes differ each time: see [`holds`].
pub fn keystore(
    key: &PrivateKey,
    chain: &Chain,
    alias: &str,
    password: &str,
) -> Result<Vec<u8>, KeyError> {
    let write = || {
        let key = p12_keystore::PrivateKey::from_der(key.pkcs8_der())?;
        let certificates =
            chain.ders().map(Certificate::from_der).collect::<Result<Vec<_>, _>>()?;
        let entry = PrivateKeyChain::new(local_key_id(chain), key, certificates);
        let mut store = KeyStore::new();
        store.add_entry(alias, KeyStoreEntry::PrivateKeyChain(entry));
        store.writer(password).write()
    };
    write().map_err(|_| KeyError::Failed("write a keystore with this alias and password"))
}

/// Whether [`keystore`] made this file from the same inputs, so that its bytes can be kept.
pub fn holds(p12: &[u8], key: &PrivateKey, chain: &Chain, alias: &str, password: &str) -> bool {
    let Ok(store) = Store::parse(p12) else { return false };
    let bags = store.keys().unwrap_or_default();
    let [bag] = bags.as_slice() else { return false };
    bag.alias().as_deref() == Some(alias)
        && bag.local_key_id() == Some(&local_key_id(chain))
        && store.check_password(password).is_ok()
        && bag.open(password).is_ok_and(|held| held.public() == key.public())
}

/// Each key's own certificate under its kid. It opens with any password or none, and the same
/// entries give the same bytes.
pub fn truststore(entries: &[(&str, &Chain)]) -> Result<Vec<u8>, KeyError> {
    let bags =
        entries.iter().map(|(kid, chain)| pkcs12::trusted_certificate(kid, chain.leaf_der()));
    let store = bags.collect::<Result<_, _>>().and_then(pkcs12::unprotected);
    store.map_err(|_| KeyError::Failed("write the truststore"))
}

/// The format needs some id to tie a key to its certificate. A hash of the chain also lets
/// [`holds`] tell which certificates are inside without decrypting them.
fn local_key_id(chain: &Chain) -> Vec<u8> {
    let mut hash = Context::new(&SHA256);
    chain.ders().for_each(|der| hash.update(der));
    hash.finish().as_ref().to_vec()
}
