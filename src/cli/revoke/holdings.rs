//! Which keys the objects hold, by the user's own reading and not the controller's.

use k8s_openapi::api::core::v1::{ConfigMap, Secret};

use crate::api::ObjectKey;
use crate::api::names::{file, file_of, is_managed_as, role};
use crate::cli::owner::is_mirrored;
use crate::cli::target::Target;
use crate::keys::Algorithm;
use crate::outputs::{KeySetFiles, SignerFiles};
use crate::rotation::{KeyringFile, Output};

/// One ConfigMap with the key set's name.
pub struct Holding {
    pub set: ObjectKey,
    pub summary: Output,
    /// Whether a KeyMirror of the same name has made it.
    pub is_mirrored: bool,
}

/// In every namespace.
pub async fn of_all_sets(target: &Target) -> kube::Result<Vec<Holding>> {
    Ok(target.key_sets_everywhere().await?.iter().map(holding).collect())
}

pub async fn of_source_set(target: &Target) -> kube::Result<Vec<Holding>> {
    let source = target.api::<ConfigMap>().get_opt(&target.key.key_set_name()).await?;
    Ok(source.iter().map(holding).collect())
}

fn holding(set: &ConfigMap) -> Holding {
    Holding {
        set: ObjectKey::of(&set.metadata),
        summary: KeySetFiles(set).summary(),
        is_mirrored: is_mirrored(&set.metadata) == Some(true),
    }
}

pub async fn of_signer(target: &Target, algorithm: Algorithm) -> kube::Result<Option<Output>> {
    let signer = target.api::<Secret>().get_opt(&target.key.signer_name()).await?;
    Ok(signer.map(|secret| SignerFiles(&secret).summary(algorithm).output))
}

/// The kids in the keyring and the signer Secret, which may be backups that no controller has seen. If they
/// cannot be read, the revocation goes on with the kids of the status.
pub async fn of_secrets(target: &Target, algorithm: Algorithm) -> Vec<String> {
    let (secrets, name) = (target.api::<Secret>(), target.key.keyring_name());
    let (keyring, signer) = tokio::join!(secrets.get_opt(&name), of_signer(target, algorithm));
    let keyring =
        keyring.unwrap_or_default().filter(|it| is_managed_as(&it.metadata, role::KEYRING));
    let stored =
        keyring.and_then(|secret| KeyringFile::decode(file_of(&secret, file::KEYRING)?).ok());
    // Such a keyring has only placeholders, and revoking those would publish others.
    let stored = stored.filter(|file| !file.keyring.awaits_first_key());
    let in_keyring = stored.iter().flat_map(|file| file.keyring.keys()).map(|key| &key.id);
    let signer = signer.unwrap_or_default().filter(Output::was_written_by_us);
    in_keyring.chain(signer.iter().flat_map(Output::held_keys)).map(|key| key.kid.clone()).collect()
}
