//! The keys that a SigningKey publishes, and what revoking them would break.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::api::core::v1::ConfigMap;

use super::distinct;
use crate::api::SigningKey;
use crate::api::names::is_managed;
use crate::api::signing_key_status::{KeyStatus, Phase};
use crate::cli::requests::{advise, is_forbidden};
use crate::cli::target::{Target, status_of};
use crate::outputs::KeySetFiles;
use crate::rotation::is_announced;

pub struct Published {
    /// From the status, which lags when no controller runs, and has none while stalled.
    keys: Vec<KeyStatus>,
    /// From the key sets.
    kids_in_sets: Vec<String>,
    announce: SignedDuration,
}

impl Published {
    pub async fn read(target: &Target, resource: &SigningKey) -> anyhow::Result<Self> {
        let keys = status_of(resource).keys;
        let sets = match target.key_set().await {
            Ok(Some(set)) => vec![set],
            // The namespace was made anew, and its keys live on in the copies.
            Ok(None) if keys.is_empty() => target.key_sets_everywhere().await.map_err(advise)?,
            Ok(None) => Vec::new(),
            Err(error) if is_forbidden(&error) && !keys.is_empty() => Vec::new(),
            Err(error) => return Err(advise(error)),
        };
        let kids_in_sets = sets.iter().filter_map(kids_in).flatten().collect();
        Ok(Self { keys, kids_in_sets, announce: resource.spec.rotation.announce.into() })
    }

    pub fn kids(&self) -> Vec<String> {
        distinct(self.keys.iter().map(|key| &key.kid).chain(&self.kids_in_sets).cloned())
    }

    /// A line for each of `kids`, and one on new tokens.
    pub fn consequences(&self, kids: &[String], now: Timestamp) -> String {
        let lines = kids.iter().map(|kid| format!("  {kid}  {}", self.effect_on_old_tokens(kid)));
        let last = self.effect_on_new_tokens(kids, now).to_owned();
        lines.chain([last]).collect::<Vec<_>>().join("\n")
    }

    fn effect_on_old_tokens(&self, kid: &String) -> &'static str {
        match self.keys.iter().find(|key| key.kid == *kid).map(|key| key.phase) {
            Some(Phase::Next) => "Next: it has signed nothing",
            Some(Phase::Active) => "Active: every token that it has signed stops working",
            Some(Phase::Retiring) => "Retiring: its last tokens stop working",
            None if self.kids_in_sets.contains(kid) => "any token that it has signed stops working",
            None => "already revoked",
        }
    }

    fn effect_on_new_tokens(&self, kids: &[String], now: Timestamp) -> &'static str {
        let survivor =
            |phase| self.keys.iter().find(|key| key.phase == phase && !kids.contains(&key.kid));
        let announced_at = |key: &KeyStatus| key.announced_at.as_ref().map(|at| at.0);
        match (survivor(Phase::Active), survivor(Phase::Next)) {
            (Some(_), _) => "The Active key goes on signing.",
            (None, Some(next)) if is_announced(announced_at(next), self.announce, now) => {
                "The Next key takes over. It has been announced, so new tokens are accepted, \
                 except by a verifier that reads its keys once, until it has been rolled."
            }
            (None, Some(_)) => {
                "The Next key takes over before its announcement has ended: a verifier that lacks \
                 it rejects new tokens until it reloads its keys."
            }
            (None, None) if self.keys.is_empty() => {
                "If the key that signs is among them, a new one takes over: verifiers reject its \
                 tokens until they reload their keys."
            }
            (None, None) => {
                "A new key takes over: verifiers reject its tokens until they reload their keys."
            }
        }
    }
}

fn kids_in(set: &ConfigMap) -> Option<Vec<String>> {
    let keys = KeySetFiles(set).keys().ok().filter(|_| is_managed(&set.metadata))?;
    Some(keys.into_iter().filter_map(|key| key.kid).collect())
}
