//! Where a round's keyring comes from: its Secret, a first key, or a recovery.

use jiff::Timestamp;

use super::Draft;
use super::loss::Loss;
use crate::api::conditions::Finding;
use crate::api::names::{file, role};
use crate::controller::signing_key::forge::{Haste, random_id};
use crate::controller::signing_key::gather::seen::Seen;
use crate::controller::signing_key::gather::signer::{Held, Signer};
use crate::controller::signing_key::halt::{Halt, Stall};
use crate::controller::signing_key::output::{file_of, is_our_secret};
use crate::controller::signing_key::pass::Pass;
use crate::controller::signing_key::{inputs, words};
use crate::keys::KeyKind;
use crate::rotation::{Key, Keyring, Material, Policy, Remains, Unreadable, Vault};

enum Stored {
    Sound(Box<Vault>),
    /// There is no sign that there ever was a keyring.
    Never,
    Lost(Loss),
}

impl Pass {
    pub async fn open_keyring(&mut self, seen: &Seen, policy: &Policy) -> Result<Draft, Halt> {
        match self.stored_keyring(seen)? {
            Stored::Sound(vault) => {
                Ok(Draft { vault: *vault, is_changed: false, news: Vec::new() })
            }
            _ if !seen.is_live => Err(Halt::LookAgain),
            Stored::Never => self.first_keyring(seen, policy).await,
            Stored::Lost(loss) => match Stall::over(&loss, seen, &self.resource) {
                stall if stall.is_answered_by(&self.resource) => {
                    self.recovered_keyring(loss, seen, policy).await
                }
                stall => Err(Halt::Stalled(stall)),
            },
        }
    }

    fn stored_keyring(&self, seen: &Seen) -> Result<Stored, Halt> {
        let Some(secret) = &seen.keyring else {
            let witness = seen.find_output(|_| true);
            return Ok(
                witness.map_or(Stored::Never, |witness| Stored::Lost(Loss::Missing { witness }))
            );
        };
        if !is_our_secret(&secret.metadata, role::KEYRING) {
            return Err(stalled(words::name_taken("Secret", &self.key.keyring_name())));
        }
        let bytes = file_of(secret, file::KEYRING).ok_or(Unreadable::Absent);
        let vault = match bytes.and_then(Vault::decode) {
            Ok(vault) => Box::new(vault),
            Err(cause) => return Ok(Stored::Lost(Loss::Unreadable(cause))),
        };
        let (mut memory, version) = (self.memory.lock(), &secret.metadata.resource_version);
        let ahead = seen.find_output(|output| {
            output.marks.stamp.as_ref().is_some_and(|stamp| !vault.keyring.accounts_for(stamp))
        });
        if let Some(witness) = ahead.filter(|_| memory.vouched_keyring != *version) {
            return Ok(Stored::Lost(Loss::Outdated { vault, witness }));
        }
        memory.vouched_keyring.clone_from(version);
        Ok(Stored::Sound(vault))
    }

    async fn first_keyring(&mut self, seen: &Seen, policy: &Policy) -> Result<Draft, Halt> {
        if seen.signer.is_some() {
            return Err(stalled(words::name_taken("Secret", &self.key.signer_name())));
        }
        if seen.source().is_some() {
            return Err(stalled(words::name_taken("ConfigMap", &self.key.key_set_name())));
        }
        if let Some(fault) = seen.inputs.fault() {
            return Err(Halt::Failed(fault));
        }
        let (active, news) = match &self.resource.spec.import {
            Some(import) => {
                let imported = inputs::import(&self.api(), import, policy.kind.algorithm).await;
                let imported = imported.map_err(|cause| stalled(words::import_failed(&cause)))?;
                // Whatever its size: a team that imports a key does not expect an early rotation.
                let active =
                    self.adopt(imported.key, imported.kid.as_deref(), policy.kind, seen)?;
                let news = words::key_imported(&active.0);
                (active, news)
            }
            None => {
                let active = self.new_key(policy.kind, Haste::Routine, seen).await?;
                let news = words::key_created(&active.0, "Active");
                (active, news)
            }
        };
        let (keyring, material) = self.new_keyring(active, seen, policy).await?;
        let news = vec![news, words::key_created(&keyring.next.key, "Next")];
        Ok(Draft { vault: Vault::new(keyring, material), is_changed: true, news })
    }

    async fn recovered_keyring(
        &mut self,
        loss: Loss,
        seen: &Seen,
        policy: &Policy,
    ) -> Result<Draft, Halt> {
        let outdated = loss.into_outdated();
        let marks = || seen.own_outputs().map(|output| &output.marks);
        let remains = Remains {
            outdated: outdated.as_ref().map(|vault| vault.keyring.clone()),
            lineages: marks().flat_map(|marks| &marks.stamp).map(|s| s.lineage.clone()).collect(),
            revoked: marks().flat_map(|marks| &marks.revoked).cloned().collect(),
            published: seen.own_sets().flat_map(|(_, set)| set.keys.to_vec()).collect(),
            debt: seen.own_signer().map(|signer| signer.debt(policy.debt)),
        };
        let held = seen.own_signer().and_then(Signer::key).filter(|key| !remains.revokes(&key.id));
        let is_kept = held.is_some();
        let active = match held {
            Some(held) => self.keep(held, seen)?,
            None => self.new_key(policy.kind, Haste::Revocation, seen).await?,
        };
        let (mut keyring, material) = self.new_keyring(active, seen, policy).await?;
        keyring.inherit(&remains);
        let news = vec![words::recovered(&keyring.active.key, is_kept)];
        let material = outdated.into_iter().flat_map(Vault::into_material).chain(material);
        Ok(Draft { vault: Vault::new(keyring, material), is_changed: true, news })
    }

    /// The signer's key, with the certificate that verifiers may have pinned.
    pub fn keep(&self, held: Held, seen: &Seen) -> Result<(Key, Material), Halt> {
        let kind = KeyKind::new(held.algorithm, self.resource.spec.rsa_bits);
        let (key, mut material) = self.adopt(held.private, Some(&held.id.kid), kind, seen)?;
        material.chain = held.chain.unwrap_or(material.chain);
        Ok((key, material))
    }

    async fn new_keyring(
        &mut self,
        active: (Key, Material),
        seen: &Seen,
        policy: &Policy,
    ) -> Result<(Keyring, [Material; 2]), Halt> {
        let next = self.new_key(policy.kind, Haste::Routine, seen).await?;
        let keyring = Keyring::new(random_id(), active.0, next.0, policy, Timestamp::now());
        Ok((keyring, [active.1, next.1]))
    }
}

fn stalled(cause: Finding) -> Halt {
    Halt::Stalled(Stall::plain(cause))
}
