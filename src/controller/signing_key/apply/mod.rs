//! Applying: bringing the outputs into line with a stored keyring.

mod copies;
pub mod pods;
mod salvage;
pub mod status;
mod store;
mod workloads;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use tokio::task::block_in_place;

use super::gather::seen::Seen;
use super::halt::Halt;
use super::memory::Effect;
use super::output::{Marks, Output};
use super::pass::Pass;
use super::{render, words};
use crate::api::signing_key_status::CopiesStatus;
use crate::keys::{KeyError, keystore};
use crate::rotation::{Debt, Key, Material, Vault};

impl Pass {
    /// Halts the round if it changes the signer Secret or the source set, and otherwise returns what
    /// came of the copies. One output's failure stops no other.
    pub async fn publish(
        &self,
        vault: &Vault,
        seen: &Seen,
    ) -> Result<(Effect, CopiesStatus), Halt> {
        let (keyring, spec) = (&vault.keyring, &self.resource.spec);
        let publication = self.keys.issuers.publication(&self.key);
        let source = render::source_set(&self.key, vault, spec, publication)?;
        let active = &keyring.active;
        let material = vault.material(&active.key).ok_or(KeyError::Missing("Active key"))?;
        let marks = render::marks(keyring);
        let signer = self.signer((&active.key, material), active.debt, &marks, seen)?;

        let wanted = [Output::of_set(&source), Output::of_signer(&signer, None)];
        let content = wanted.each_ref().map(|output| output.content.clone());
        let is_repair = self.memory.lock().published.as_ref() == Some(&content);
        let [wanted_source, wanted_signer] = &wanted;

        // The source goes first, so that nothing signs with a key that is published nowhere.
        let of_source = self.publish_source(&source, wanted_source, seen).await;
        let is_published = seen.signer.is_some()
            || !self.memory.lock().refusals.contains_key(&self.key.namespace)
            || seen.source().is_some_and(|source| source.keys.contains(&active.key.id));
        let of_signer = async {
            if is_published {
                self.publish_signer(signer, wanted_signer, seen).await
            } else {
                Effect::None
            }
        };
        let (of_signer, (of_copies, copies)) =
            tokio::join!(of_signer, self.publish_copies(render::copy_of(&source), seen, is_repair));

        for (effect, kind, name) in [
            (of_source, "ConfigMap", self.key.key_set_name()),
            (of_signer, "Secret", self.key.signer_name()),
        ] {
            if is_repair && effect == Effect::Written {
                self.announce(&words::repaired(kind, &name, &self.key.namespace));
            }
        }
        if of_source.max(of_signer) != Effect::None {
            of_source.max(of_signer).max(of_copies).end_round()?;
        }
        let mut memory = self.memory.lock();
        memory.published = memory.home_refusal(&self.key).is_none().then_some(content);
        Ok((of_copies, copies))
    }

    /// The signer Secret for a key.
    pub fn signer(
        &self,
        (key, material): (&Key, &Material),
        debt: Debt,
        marks: &Marks,
        seen: &Seen,
    ) -> Result<Secret, KeyError> {
        // A keystore's bytes differ each time, so the old ones are kept if they will do.
        let same_key = seen.own_signer().filter(|signer| signer.key_id() == Some(&key.id));
        let old = same_key.and_then(|signer| signer.keystore());
        let keystore =
            match (&self.resource.spec.keystore, &seen.inputs.password, &material.private) {
                (Some(spec), Some(Ok(password)), Some(private)) => block_in_place(|| {
                    let (chain, alias) = (&material.chain, &spec.alias);
                    match old.filter(|old| keystore::holds(old, private, chain, alias, password)) {
                        Some(old) => Ok(old.to_vec()),
                        None => keystore::keystore(private, chain, alias, password),
                    }
                    .map(Some)
                })?,
                (Some(_), ..) => old.map(<[u8]>::to_vec),
                (None, ..) => None,
            };
        render::signer(&self.key, (key, material), keystore, debt, marks)
    }

    async fn publish_source(&self, source: &ConfigMap, wanted: &Output, seen: &Seen) -> Effect {
        let namespace = &self.key.namespace;
        if seen.source().is_some_and(|found| found.is_as_good_as(wanted)) {
            return self.memory.lock().absolve(namespace);
        }
        let outcome = self.keys.put_set(namespace, source, wanted, seen.source()).await;
        self.memory.lock().note_set(namespace, outcome)
    }

    async fn publish_signer(&self, signer: Secret, wanted: &Output, seen: &Seen) -> Effect {
        if seen.signer.as_ref().is_some_and(|found| found.output.is_as_good_as(wanted)) {
            return Effect::learned_if(self.memory.lock().signer_refusal.take().is_some());
        }
        let outcome = self.put_signer(signer, seen).await;
        self.memory.lock().note_signer(outcome)
    }
}
