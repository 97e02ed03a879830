//! Having the controller delete the keys that are in a backend, since only it has credentials there.

use anyhow::{Context as _, bail};
use itertools::Itertools as _;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{ObjectMeta, Patch, PatchParams};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::remains::check_is_deleted;
use crate::api::names::{annotation, annotation_of, handles_of};
use crate::api::{Duration, SigningKey};
use crate::cli::requests::advise;
use crate::cli::target::Target;
use crate::cli::{phrases, terminal};

const PAUSE: std::time::Duration = std::time::Duration::from_millis(200);

#[derive(clap::Args)]
#[group(id = "backend_keys")]
pub struct Options {
    /// Leave the keys that are in this backend, which is gone for good. May be repeated
    #[arg(long, value_name = "BACKEND")]
    forget_backend: Vec<String>,
    /// How long to wait for the controller to delete the keys that are in a backend
    #[arg(long, default_value = "1m", value_name = "DURATION")]
    timeout: Duration,
}

impl Options {
    /// A line for each backend that the keyring has keys in.
    pub fn describe(&self, keyring: &ObjectMeta) -> Vec<String> {
        let line = |(backend, count): (String, usize)| {
            let keys = phrases::count(count, "key");
            match self.forget_backend.contains(&backend) {
                true => format!("It leaves up to {keys} in backend {backend}, with no record."),
                false => format!("The controller deletes {keys} from backend {backend}."),
            }
        };
        backends_of(keyring).into_iter().map(line).collect()
    }

    /// Returns the keyring as it is once the controller has seen its keys to be gone.
    pub async fn delete(
        &self,
        target: &Target,
        keyring: &ObjectMeta,
    ) -> anyhow::Result<ObjectMeta> {
        if self.awaited_backends(keyring).is_empty() {
            return Ok(keyring.clone());
        }
        let outcome = self.ask_and_wait(target, keyring).await;
        // A request that stood would destroy the keys later, when the user may have changed their mind.
        if outcome.is_err() && !withdraw(target).await {
            terminal::note(
                "The request could not be taken back: a controller may yet delete the keys.",
            );
        }
        outcome
    }

    async fn ask_and_wait(
        &self,
        target: &Target,
        listed: &ObjectMeta,
    ) -> anyhow::Result<ObjectMeta> {
        let started = Instant::now();
        ask(target, listed).await?;
        loop {
            sleep(PAUSE).await;
            let keyring =
                (read(target).await.map_err(advise)?).filter(|it| it.uid == listed.uid).context(
                    "or it was, until someone else deleted or replaced it. `keywheel check` names any key that is left",
                )?;
            let is_answered = annotation_of(&keyring, annotation::PURGE).is_none();
            let awaited = self.awaited_backends(&keyring);
            check_is_deleted::<SigningKey>(target).await.context(
                "the SigningKey may be back, and lack keys that were deleted: see `keywheel status`",
            )?;
            if is_answered && awaited.is_empty() {
                return Ok(keyring);
            }
            let purge = target.command("purge");
            let flags = awaited.iter().map(|it| format!("--forget-backend {it}")).join(" ");
            let or_forget = format!("If the backend is gone for good, add `{flags}`.");
            match annotation_of(&keyring, annotation::PURGE_FAILURE) {
                Some(cause) if is_answered => bail!(
                    "the controller could not delete every key: {cause}\nMend that, and run {purge} again. {or_forget}"
                ),
                _ if started.elapsed() >= std::time::Duration::from(self.timeout) => bail!(
                    "no controller has deleted its keys within {}. {}\nThen run {purge} again. {or_forget}",
                    self.timeout,
                    phrases::find_the_controller(&target.key.namespace)
                ),
                // A controller that has yet to see the SigningKey go takes the request back.
                _ if is_answered => ask(target, &keyring).await?,
                _ => {}
            }
        }
    }

    fn awaited_backends(&self, keyring: &ObjectMeta) -> Vec<String> {
        let names = backends_of(keyring).into_iter().map(|(backend, _)| backend);
        names.filter(|it| !self.forget_backend.contains(it)).collect()
    }
}

/// Each with how many keys it has.
fn backends_of(keyring: &ObjectMeta) -> Vec<(String, usize)> {
    let names = handles_of(keyring).map(|handle| handle.backend).sorted();
    names.dedup_with_count().map(|(count, backend)| (backend, count)).collect()
}

/// Only if the keyring is still the one that was read.
async fn ask(target: &Target, keyring: &ObjectMeta) -> anyhow::Result<()> {
    let annotations = json!({annotation::PURGE: keyring.uid, annotation::PURGE_FAILURE: null});
    let changes = json!({"resourceVersion": keyring.resource_version, "annotations": annotations});
    patch(target, changes).await.map_err(advise).with_context(|| {
        format!(
            "mend this, and run {} again, since the controller cannot be asked to delete its keys",
            target.command("purge")
        )
    })
}

/// Returns whether the request is known to be gone.
async fn withdraw(target: &Target) -> bool {
    let is_gone = |it: ObjectMeta| annotation_of(&it, annotation::PURGE).is_none();
    read(target).await.is_ok_and(|found| found.is_none_or(is_gone))
        || patch(target, json!({"annotations": {annotation::PURGE: null}})).await.is_ok()
}

async fn read(target: &Target) -> kube::Result<Option<ObjectMeta>> {
    let found = target.api::<Secret>().get_metadata_opt(&target.key.keyring_name()).await?;
    Ok(found.map(|secret| secret.metadata))
}

async fn patch(target: &Target, metadata: Value) -> kube::Result<()> {
    let (name, patch) = (target.key.keyring_name(), Patch::Merge(json!({"metadata": metadata})));
    target.api::<Secret>().patch_metadata(&name, &PatchParams::default(), &patch).await.map(drop)
}
