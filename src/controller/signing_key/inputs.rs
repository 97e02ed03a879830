//! The user's own Secrets: a CA, a keystore password, a key to import. They are only ever read.
//!
//! Each is watched, so a fault in what it holds is a lasting one: nothing is tried again until it changes.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::Api;
use zeroize::Zeroizing;

use crate::api::names::{file, file_of, label, label_of, role};
use crate::api::signing_key::{KeyFileRef, PasswordRef};
use crate::api::{SigningKey, SigningKeySpec};
use crate::backends::Backends;
use crate::keys::import::{self, Imported, Source};
use crate::keys::{Authority, KeyError};
use crate::outputs::hash_of;
use crate::rotation::Obstacle;
use crate::runtime::explain;

/// How many of a Secret's entries a message lists.
const MOST_NAMED: usize = 20;

/// Each is `None` if the spec does not ask for it. An error says why it is unusable.
pub struct Inputs {
    pub authority: Option<Result<Authority, Obstacle>>,
    pub password: Option<Result<Zeroizing<String>, Obstacle>>,
}

/// A file that could not be imported. Decrypting it again might take a second, and would fail again.
pub struct FailedImport {
    /// A hash of the file, its passwords and the spec.
    source: u64,
    cause: String,
}

impl Inputs {
    pub async fn read(secrets: &Api<Secret>, spec: &SigningKeySpec) -> Self {
        let authority = async {
            let read = authority(secrets, ca_name(spec)?).await;
            Some(read.map_err(in_field("spec.certificate.caSecretRef")))
        };
        let password = async {
            let read = keystore_password(secrets, &spec.keystore.as_ref()?.password_secret_ref);
            Some(read.await.map_err(in_field("spec.keystore.passwordSecretRef")))
        };
        let (authority, password) = tokio::join!(authority, password);
        Self { authority, password }
    }

    /// Why one of them is unusable.
    pub fn fault(&self) -> Option<Obstacle> {
        let authority = self.authority.as_ref().and_then(|read| read.as_ref().err());
        authority.or(self.password.as_ref().and_then(|read| read.as_ref().err())).cloned()
    }
}

/// The Secrets whose change calls for a pass.
pub fn secret_names(key: &SigningKey) -> impl Iterator<Item = &str> {
    let has_a_key = key.status.as_ref().is_some_and(|status| status.active_kid.is_some());
    let import = key.spec.import.as_ref().filter(|_| !has_a_key);
    let passwords = [
        key.spec.keystore.as_ref().map(|keystore| &keystore.password_secret_ref),
        import.and_then(|import| import.password_secret_ref.as_ref()),
        import.and_then(|import| import.key_password_secret_ref.as_ref()),
    ];
    let passwords = passwords.into_iter().flatten().map(|password| password.name.as_str());
    passwords.chain(ca_name(&key.spec)).chain(import.map(|import| import.secret_ref.name.as_str()))
}

pub async fn import(
    secrets: &Api<Secret>,
    spec: &SigningKeySpec,
    backends: &Backends,
    failed: &mut Option<FailedImport>,
) -> Result<Imported, Obstacle> {
    let import =
        spec.import.as_ref().ok_or_else(|| Obstacle::lasting("there is no spec.import"))?;
    let secret = get(secrets, &import.secret_ref.name).await?;
    let (entry, file) = key_file(&secret, &import.secret_ref)?;
    let password = password_file(secrets, import.password_secret_ref.as_ref()).await?;
    let key_password = password_file(secrets, import.key_password_secret_ref.as_ref()).await?;
    let source = Source {
        file,
        kid: import.kid.as_deref(),
        alias: import.alias.as_deref(),
        password: password.as_deref().map(Vec::as_slice),
        key_password: key_password.as_deref().map(Vec::as_slice),
    };
    let hash = hash_of((source, spec.algorithm));
    let read = match failed.take_if(|failed| failed.source == hash) {
        Some(same) => Err(same.cause),
        None => {
            let read = || import::read(&source, spec.algorithm).map_err(|it| it.to_string());
            backends.generator.in_turn(secrets.namespace().unwrap_or_default(), read).await
        }
    };
    *failed = read.as_ref().err().map(|cause| FailedImport { source: hash, cause: cause.clone() });
    let name = &import.secret_ref.name;
    read.map_err(|cause| Obstacle::lasting(format!("{entry} in Secret {name}: {cause}")))
}

fn in_field(field: &str) -> impl Fn(Obstacle) -> Obstacle {
    move |fault| Obstacle { cause: format!("{field}: {}", fault.cause), ..fault }
}

fn ca_name(spec: &SigningKeySpec) -> Option<&str> {
    Some(&spec.certificate.as_ref()?.ca_secret_ref.as_ref()?.name)
}

async fn authority(secrets: &Api<Secret>, name: &str) -> Result<Authority, Obstacle> {
    let secret = get(secrets, name).await?;
    let (chain, key) = (entry(&secret, file::TLS_CRT)?, entry(&secret, file::TLS_KEY)?);
    let now = Timestamp::now();
    Authority::from_pem(chain, key, now).map_err(|cause| Obstacle {
        is_transient: matches!(&cause, KeyError::AuthorityExpired { from, .. }
            if from.parse().is_ok_and(|from: Timestamp| from > now)),
        cause: format!("Secret {name} holds no usable CA: {cause}"),
    })
}

async fn keystore_password(
    secrets: &Api<Secret>,
    PasswordRef { name, key }: &PasswordRef,
) -> Result<Zeroizing<String>, Obstacle> {
    let read = match import::password(entry(&get(secrets, name).await?, key)?) {
        Ok(password) if password.is_empty() => {
            Err(format!("{key} in Secret {name} is empty, and Java needs a password"))
        }
        read => read.map_err(|cause| format!("{key} in Secret {name}: {cause}")),
    };
    read.map_err(Obstacle::lasting)
}

async fn password_file(
    secrets: &Api<Secret>,
    reference: Option<&PasswordRef>,
) -> Result<Option<Zeroizing<Vec<u8>>>, Obstacle> {
    let Some(PasswordRef { name, key }) = reference else { return Ok(None) };
    Ok(Some(entry(&get(secrets, name).await?, key)?.to_vec().into()))
}

fn key_file<'a>(secret: &'a Secret, from: &'a KeyFileRef) -> Result<(&'a str, &'a [u8]), Obstacle> {
    let names = entry_names(secret);
    let name = match (from.key.as_deref(), names.as_slice()) {
        (Some(name), _) | (None, &[name]) => name,
        (None, _) if names.contains(&file::TLS_KEY) => file::TLS_KEY,
        (None, _) => {
            let (name, names) = (&from.name, entries_in_words(secret));
            return Err(Obstacle::lasting(format!(
                "set import.secretRef.key to an entry of Secret {name}: [{names}]"
            )));
        }
    };
    Ok((name, entry(secret, name)?))
}

async fn get(secrets: &Api<Secret>, name: &str) -> Result<Secret, Obstacle> {
    let unread =
        |error| Obstacle::transient(format!("cannot read Secret {name}: {}", explain(&error)));
    Err(Obstacle::lasting(match secrets.get_opt(name).await.map_err(unread)? {
        Some(secret) if label_of(&secret.metadata, label::ROLE) == Some(role::KEYRING) => {
            format!("Secret {name} is a keyring, which only its own SigningKey may use")
        }
        Some(secret) => return Ok(secret),
        None => format!("there is no Secret {name} in this namespace; create it"),
    }))
}

fn entry<'a>(secret: &'a Secret, name: &str) -> Result<&'a [u8], Obstacle> {
    file_of(secret, name).ok_or_else(|| {
        let owner = secret.metadata.name.as_deref().unwrap_or_default();
        let names = entries_in_words(secret);
        Obstacle::lasting(format!("Secret {owner} has no entry {name:?}, only [{names}]"))
    })
}

/// It goes into the status, which must stay small.
fn entries_in_words(secret: &Secret) -> String {
    let mut names = entry_names(secret);
    if names.len() > MOST_NAMED {
        names.splice(MOST_NAMED.., ["..."]);
    }
    names.join(", ")
}

fn entry_names(secret: &Secret) -> Vec<&str> {
    secret.data.iter().flatten().map(|(name, _)| name.as_str()).collect()
}
