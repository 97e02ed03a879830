//! The user's own Secrets: a CA, a keystore password, a key to import. They are only ever read.

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::Api;
use tokio::task::block_in_place;
use zeroize::Zeroizing;

use crate::api::names::{file, file_of, label, label_of, role};
use crate::api::signing_key::{Import, KeyFileRef, PasswordRef};
use crate::api::{SigningKey, SigningKeySpec};
use crate::keys::import::{self, Imported, Source};
use crate::keys::{Algorithm, Authority};
use crate::runtime::explain;

/// Each is `None` if the spec does not ask for it. An error says why it is unusable.
pub struct Inputs {
    pub authority: Option<Result<Authority, String>>,
    pub password: Option<Result<Zeroizing<String>, String>>,
}

impl Inputs {
    pub async fn read(secrets: &Api<Secret>, spec: &SigningKeySpec) -> Self {
        let authority = async {
            let read = authority(secrets, ca_name(spec)?).await;
            Some(read.map_err(|cause| format!("spec.certificate.caSecretRef: {cause}")))
        };
        let password = async {
            let read = keystore_password(secrets, &spec.keystore.as_ref()?.password_secret_ref);
            Some(read.await.map_err(|cause| format!("spec.keystore.passwordSecretRef: {cause}")))
        };
        let (authority, password) = tokio::join!(authority, password);
        Self { authority, password }
    }

    /// Why one of them is unusable.
    pub fn fault(&self) -> Option<String> {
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
    import: &Import,
    algorithm: Algorithm,
) -> Result<Imported, String> {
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
    block_in_place(|| import::read(&source, algorithm))
        .map_err(|cause| format!("{entry} in Secret {}: {cause}", import.secret_ref.name))
}

fn ca_name(spec: &SigningKeySpec) -> Option<&str> {
    Some(&spec.certificate.as_ref()?.ca_secret_ref.as_ref()?.name)
}

async fn authority(secrets: &Api<Secret>, name: &str) -> Result<Authority, String> {
    let secret = get(secrets, name).await?;
    let (chain, key) = (entry(&secret, file::TLS_CRT)?, entry(&secret, file::TLS_KEY)?);
    Authority::from_pem(chain, key, Timestamp::now())
        .map_err(|cause| format!("Secret {name} holds no usable CA: {cause}"))
}

async fn keystore_password(
    secrets: &Api<Secret>,
    PasswordRef { name, key }: &PasswordRef,
) -> Result<Zeroizing<String>, String> {
    match import::password(entry(&get(secrets, name).await?, key)?) {
        Ok(password) if password.is_empty() => {
            Err(format!("{key} in Secret {name} is empty, and Java needs a password"))
        }
        read => read.map_err(|cause| format!("{key} in Secret {name}: {cause}")),
    }
}

async fn password_file(
    secrets: &Api<Secret>,
    reference: Option<&PasswordRef>,
) -> Result<Option<Zeroizing<Vec<u8>>>, String> {
    let Some(PasswordRef { name, key }) = reference else { return Ok(None) };
    Ok(Some(entry(&get(secrets, name).await?, key)?.to_vec().into()))
}

fn key_file<'a>(secret: &'a Secret, from: &'a KeyFileRef) -> Result<(&'a str, &'a [u8]), String> {
    let names = entry_names(secret);
    let name = match (from.key.as_deref(), names.as_slice()) {
        (Some(name), _) | (None, &[name]) => name,
        (None, _) if names.contains(&file::TLS_KEY) => file::TLS_KEY,
        (None, _) => {
            let (name, names) = (&from.name, names.join(", "));
            return Err(format!(
                "set import.secretRef.key to an entry of Secret {name}: [{names}]"
            ));
        }
    };
    Ok((name, entry(secret, name)?))
}

async fn get(secrets: &Api<Secret>, name: &str) -> Result<Secret, String> {
    match secrets.get_opt(name).await {
        Ok(Some(secret)) if label_of(&secret.metadata, label::ROLE) == Some(role::KEYRING) => {
            Err(format!("Secret {name} is a keyring, which only its own SigningKey may use"))
        }
        Ok(Some(secret)) => Ok(secret),
        Ok(None) => Err(format!("there is no Secret {name} in this namespace; create it")),
        Err(error) => Err(format!("cannot read Secret {name}: {}", explain(&error))),
    }
}

fn entry<'a>(secret: &'a Secret, name: &str) -> Result<&'a [u8], String> {
    file_of(secret, name).ok_or_else(|| {
        let (owner, names) = (secret.metadata.name.as_deref(), entry_names(secret).join(", "));
        format!("Secret {} has no entry {name:?}, only [{names}]", owner.unwrap_or_default())
    })
}

fn entry_names(secret: &Secret) -> Vec<&str> {
    secret.data.iter().flatten().map(|(name, _)| name.as_str()).collect()
}
