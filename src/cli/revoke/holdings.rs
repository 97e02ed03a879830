//! Which keys the objects hold, by the user's own reading and not the controller's.

use k8s_openapi::api::core::v1::{ConfigMap, Secret};

use crate::api::ObjectKey;
use crate::api::names::{file, file_of, is_managed_as, role};
use crate::cli::requests::{advise, is_forbidden};
use crate::cli::target::Target;
use crate::keys::Algorithm;
use crate::outputs::{KeySetFiles, SignerFiles};
use crate::rotation::{KeyringFile, MAX_KEYS};

/// One set that Keywheel wrote.
pub struct Holding {
    pub set: ObjectKey,
    pub kids: Vec<String>,
}

/// The sets in every namespace; or if the user may not list those, the source set; or else none.
pub async fn of_sets(target: &Target) -> anyhow::Result<Vec<Holding>> {
    let source = async || target.api::<ConfigMap>().get_opt(&target.key.key_set_name()).await;
    let sets = match target.key_sets_everywhere().await {
        Err(error) if is_forbidden(&error) => source().await.map(Vec::from_iter),
        everywhere => everywhere,
    };
    let sets = sets
        .or_else(|error| if is_forbidden(&error) { Ok(Vec::new()) } else { Err(advise(error)) })?;
    let holding = |set: &ConfigMap| {
        let summary = Some(KeySetFiles(set).summary()).filter(|it| it.was_written_by_us())?;
        let kids = summary.keys.iter().take(MAX_KEYS).map(|key| key.kid.clone()).collect();
        Some(Holding { set: ObjectKey::of(&set.metadata), kids })
    };
    Ok(sets.iter().filter_map(holding).collect())
}

/// The kids in the keyring and the signer Secret, which may be backups that no controller has seen. If they
/// cannot be read, the status has to do: a revocation must not wait for them.
pub async fn of_secrets(target: &Target, algorithm: Algorithm) -> Vec<String> {
    let read = async |name: String, role| {
        let secret = target.api::<Secret>().get_opt(&name).await.ok()??;
        is_managed_as(&secret.metadata, role).then_some(secret)
    };
    let (keyring, signer) = tokio::join!(
        read(target.key.keyring_name(), role::KEYRING),
        read(target.key.signer_name(), role::SIGNER)
    );
    let stored =
        keyring.and_then(|secret| KeyringFile::decode(file_of(&secret, file::KEYRING)?).ok());
    let in_keyring =
        stored.iter().flat_map(|file| file.keyring.keys()).map(|key| key.id.kid.clone());
    let in_signer = signer.and_then(|secret| Some(SignerFiles(&secret).key(algorithm)?.id.kid));
    in_keyring.chain(in_signer).collect()
}
