//! Revocation in a stall: each output that holds a revoked key is edited on its own.

use std::collections::BTreeSet;

use futures::{StreamExt, stream};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Api;
use kube::api::ObjectMeta;

use super::copies::WRITES_AT_ONCE;
use crate::api::names::file;
use crate::api::signing_key_status::CopiesStatus;
use crate::controller::signing_key::forge::{Haste, random_id};
use crate::controller::signing_key::gather::seen::Seen;
use crate::controller::signing_key::gather::signer::Signer;
use crate::controller::signing_key::halt::{Halt, WriteError};
use crate::controller::signing_key::memory::Effect;
use crate::controller::signing_key::output::{Marks, Output, key_id};
use crate::controller::signing_key::pass::Pass;
use crate::controller::signing_key::{render, words};
use crate::keys::jwks::{self, Entry, Parsed};
use crate::keys::{Chain, encoding};
use crate::rotation::{Key, Material, Policy, Stamp, Vault};

/// Marks a signer Secret whose key is in no keyring. A stored keyring's revisions start at 1.
const EMERGENCY: u64 = 0;

impl Pass {
    /// Halts the round if it changes anything.
    pub async fn salvage(
        &mut self,
        seen: &Seen,
        policy: &Policy,
        standby: Option<Box<Vault>>,
    ) -> Result<CopiesStatus, Halt> {
        let (of_signer, signing) = self.safe_signer(seen, policy, standby).await?;
        let stamp = seen.own_signer().and_then(|signer| signer.output.marks.stamp.as_ref());
        let is_new = of_signer == Effect::Written || stamp.is_some_and(|s| s.revision == EMERGENCY);
        let unpublished = signing.as_ref().filter(|_| is_new).map(|(key, _)| &key.id);
        let is_behind = |set: &Output| {
            set.keys.iter().any(|key| policy.revokes(key))
                || unpublished.is_some_and(|key| !set.keys.contains(key))
        };
        let behind = seen.own_sets().filter(|(_, set)| is_behind(set));
        let behind: BTreeSet<_> = behind.map(|(namespace, _)| namespace.clone()).collect();
        self.memory.lock().refusals.retain(|namespace, _| behind.contains(namespace));

        let edits = stream::iter(behind.clone()).map(|name| self.edit_set(name, policy, &signing));
        let mut effects: BTreeSet<_> = edits.buffer_unordered(WRITES_AT_ONCE).collect().await;
        effects.insert(of_signer);
        if effects.contains(&Effect::Written) {
            self.memory.lock().salvaged_at = Some(Timestamp::now());
            self.announce(&words::salvaged());
        }
        effects.pop_last().unwrap_or_default().end_round()?;
        let is_copy = |namespace: &&String| **namespace != self.key.namespace;
        let stale = behind.iter().filter(is_copy).count();
        let copies = seen.own_sets().map(|(namespace, _)| namespace).filter(is_copy).count();
        Ok(self.count_copies(copies, stale, stale))
    }

    /// Replaces the signer's key if it is revoked, and returns the key that the sets are to hold.
    async fn safe_signer(
        &mut self,
        seen: &Seen,
        policy: &Policy,
        standby: Option<Box<Vault>>,
    ) -> Result<(Effect, Option<(Key, Material)>), Halt> {
        let would_be_empty = seen
            .own_sets()
            .any(|(_, set)| !set.keys.is_empty() && set.keys.iter().all(|key| policy.revokes(key)));
        let signer = seen.own_signer();
        let revoked = match signer.and_then(Signer::key) {
            Some(held) if policy.revokes(&held.id) => Some(held.id.thumbprint),
            None if would_be_empty => None,
            held => {
                self.memory.lock().signer_refusal = None;
                return Ok((Effect::None, held.map(|held| self.keep(held, seen)).transpose()?));
            }
        };
        let (stamp, key, material) = self.successor(seen, policy, standby).await?;
        let recorded = seen.home_outputs().flat_map(|output| output.marks.revoked.clone());
        let marks = Marks { stamp: Some(stamp), revoked: recorded.chain(revoked).collect() };
        let debt = signer.map_or(policy.debt, |signer| signer.debt(policy.debt));
        let secret = self.signer((&key, &material), debt, &marks, seen)?;
        let outcome = self.put_signer(secret, seen).await;
        match self.memory.lock().note_signer(outcome) {
            Effect::NeedsProof => Err(Halt::LookAgain),
            Effect::Written => Ok((Effect::Written, Some((key, material)))),
            // Nothing can sign with it, but it keeps a set from being empty.
            effect => Ok((effect, would_be_empty.then_some((key, material)))),
        }
    }

    /// The announced Next key if there is a sound one, and otherwise a new key.
    async fn successor(
        &mut self,
        seen: &Seen,
        policy: &Policy,
        standby: Option<Box<Vault>>,
    ) -> Result<(Stamp, Key, Material), Halt> {
        if let Some(vault) = standby.filter(|vault| !policy.revokes(&vault.keyring.next.key.id)) {
            let (stamp, key) = (vault.keyring.stamp.clone(), vault.keyring.next.key.clone());
            let is_its = |material: &Material| material.public.thumbprint() == key.id.thumbprint;
            if let Some(material) = vault.into_material().find(is_its) {
                return Ok((stamp, key, material));
            }
        }
        let (key, material) = self.new_key(policy.kind, Haste::Revocation, seen).await?;
        // No keyring knows this key, so from now on each must be seen to be outdated.
        self.memory.lock().vouched_keyring = None;
        Ok((Stamp { lineage: random_id(), revision: EMERGENCY }, key, material))
    }

    async fn edit_set(
        &self,
        namespace: String,
        policy: &Policy,
        signing: &Option<(Key, Material)>,
    ) -> Effect {
        let edit = async {
            let api = Api::<ConfigMap>::namespaced(self.keys.client.clone(), &namespace);
            let read = api.get_opt(&self.key.key_set_name()).await;
            let read = read.map_err(|error| WriteError::Failed(words::read_failed(&error)))?;
            let set = read.ok_or(WriteError::Overtaken)?;
            let found = Output::of_set(&set);
            let signing = signing.as_ref().map(|(key, material)| render::entry((key, material)));
            let set = self.without_revoked(set, &found, policy, signing);
            let set = set.ok_or(WriteError::Overtaken)?;
            self.keys.put_set(&namespace, &set, &Output::of_set(&set), Some(&found)).await
        };
        let outcome = edit.await;
        self.memory.lock().note_set(&namespace, outcome)
    }

    /// Keeps the stamp, so that the keyring can still be restored, and records what was taken out.
    fn without_revoked(
        &self,
        set: ConfigMap,
        found: &Output,
        policy: &Policy,
        signing: Option<Entry>,
    ) -> Option<ConfigMap> {
        let listed = listed_keys(&set);
        let entries = listed.iter().filter_map(|(parsed, chain)| {
            let (kid, algorithm) = (parsed.kid.as_deref()?, parsed.algorithm?);
            let is_revoked = policy.revokes(&key_id(Some(kid), &parsed.key));
            (!is_revoked).then_some(Entry {
                kid,
                algorithm,
                key: &parsed.key,
                chain: chain.as_ref(),
            })
        });
        let mut entries: Vec<_> = entries.collect();
        let active = signing.as_ref().map_or("", |entry| entry.kid);
        if !entries.iter().any(|entry| entry.kid == active) {
            entries.extend(signing);
        }
        let mut marks = found.marks.clone();
        let taken_out = found.keys.iter().filter(|key| policy.revokes(key));
        marks.revoked.extend(taken_out.map(|key| key.thumbprint.clone()));

        let ObjectMeta { name, labels, mut annotations, .. } = set.metadata;
        annotations.get_or_insert_default().extend(marks.annotations());
        let metadata = ObjectMeta { name, labels, annotations, ..ObjectMeta::default() };
        let mut set = ConfigMap { metadata, data: set.data, ..ConfigMap::default() };
        render::list_keys(&mut set, &entries, active, &self.resource.spec).ok()?;
        Some(set)
    }
}

/// The keys of a set, each with its certificates from `x5c` or else from `certs.pem`.
fn listed_keys(set: &ConfigMap) -> Vec<(Parsed, Option<Chain>)> {
    let file = |name| set.data.as_ref().and_then(|data| data.get(name)).map_or("", String::as_str);
    let blocks = encoding::blocks(file(file::CERTS_PEM).as_bytes()).unwrap_or_default();
    let leaves = blocks.iter().filter_map(|block| Chain::new(vec![block.der.to_vec()]).ok());
    let leaves: Vec<_> = leaves.collect();
    let with_chain = |parsed: Parsed| {
        let mut candidates = Chain::new(parsed.x5c.clone()).into_iter().chain(leaves.clone());
        let chain = candidates.find(|chain| chain.leaf_key().is_ok_and(|key| key == parsed.key));
        (parsed, chain)
    };
    jwks::parse(file(file::JWKS_JSON).as_bytes())
        .unwrap_or_default()
        .into_iter()
        .map(with_chain)
        .collect()
}
