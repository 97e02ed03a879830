//! The keys that a SigningKey has anywhere, and what revoking them would break.

use itertools::Itertools as _;
use jiff::{SignedDuration, Timestamp};

use super::holdings;
use crate::api::SigningKey;
use crate::api::signing_key_status::{KeyStatus, Phase};
use crate::cli::confirm_urls;
use crate::cli::owner::status_of;
use crate::cli::target::Target;
use crate::rotation::{MAX_KEYS, is_announced};

/// How many kids are taken from the sets. Anyone may have forged one, and `spec.revoked` has a limit.
const MOST_FROM_SETS: usize = 4 * MAX_KEYS;
/// The limit of an entry of `spec.revoked`.
const MOST_KID_BYTES: usize = 256;

pub struct Published {
    /// From the status, which lags when no controller runs, and has none without a sound keyring.
    keys: Vec<KeyStatus>,
    /// From the rest of the status, the two Secrets and the key sets.
    other_kids: Vec<String>,
    /// The keys of the history that are not revoked.
    retired_kids: Vec<String>,
    announce: SignedDuration,
    has_urls: bool,
    /// Whether a backend has to make any new key.
    has_backend: bool,
    /// A line for each URL of `confirmAt` that is not known to serve the Next key.
    urls_without_next: Vec<String>,
}

impl Published {
    /// The keyring holds every private key, so it is read only for a revocation of `every_key`.
    pub async fn read(target: &Target, resource: &SigningKey, every_key: bool) -> Self {
        let status = status_of(resource);
        let in_secrets = match every_key {
            true => holdings::of_secrets(target, resource.spec.algorithm).await,
            false => Vec::new(),
        };
        let in_sets = kids_in_sets(target).await;
        // The status lists the kids of the copies too, so it can have forged ones.
        let maybe_forged = in_sets.into_iter().chain(status.other_kids).filter(|kid| is_plain(kid));
        let other_kids = in_secrets.into_iter().chain(maybe_forged.unique().take(MOST_FROM_SETS));
        let retired = status.history.into_iter().filter(|key| key.revoked.is_none());
        Self {
            keys: status.keys,
            other_kids: other_kids.collect(),
            retired_kids: retired.map(|key| key.kid).collect(),
            announce: resource.spec.rotation.announce.into(),
            has_urls: !resource.spec.confirm_at().is_empty(),
            has_backend: resource.spec.backend.is_some(),
            urls_without_next: confirm_urls::lacking_next_key(resource),
        }
    }

    pub fn kids(&self) -> Vec<String> {
        self.keys.iter().map(|key| &key.kid).chain(&self.other_kids).unique().cloned().collect()
    }

    pub fn has_retired(&self, kid: &String) -> bool {
        self.retired_kids.contains(kid)
    }

    /// A line for each of `kids`, and one on new tokens.
    pub fn consequences(&self, kids: &[String], now: Timestamp) -> String {
        let lines = kids.iter().map(|kid| format!("  {kid}  {}", self.effect_on_old_tokens(kid)));
        let last = self.effect_on_new_tokens(kids, now).to_owned();
        lines.chain([last]).chain(self.effect_behind_urls(kids)).join("\n")
    }

    fn survivor(&self, phase: Phase, kids: &[String]) -> Option<&KeyStatus> {
        self.keys
            .iter()
            .find(|key| key.phase == phase && !key.placeholder && !kids.contains(&key.kid))
    }

    fn effect_behind_urls(&self, kids: &[String]) -> Option<String> {
        if !self.has_urls || self.survivor(Phase::Active, kids).is_some() {
            return None;
        }
        match self.survivor(Phase::Next, kids) {
            Some(_) if self.urls_without_next.is_empty() => None,
            Some(_) => Some(format!(
                "Verifiers behind these URLs may lack the Next key, and reject new tokens:\n  {}",
                self.urls_without_next.join("\n  ")
            )),
            None => Some(
                "Behind the URLs of confirmAt that takes longer: a KeyMirror needs up to its interval."
                    .to_owned(),
            ),
        }
    }

    fn effect_on_old_tokens(&self, kid: &String) -> &'static str {
        let key = self.keys.iter().find(|key| key.kid == *kid);
        match key.map(|key| key.phase) {
            _ if key.is_some_and(|key| key.placeholder) => "a placeholder: it has signed nothing",
            Some(Phase::Next) => "Next: it has signed nothing",
            Some(Phase::Active) => "Active: every token that it has signed stops working",
            Some(Phase::Retiring) => "Retiring: its last tokens stop working",
            None if self.other_kids.contains(kid) => "any token that it has signed stops working",
            None if self.has_retired(kid) => "Retired: pods that may still trust it are refreshed",
            None => "already revoked",
        }
    }

    fn effect_on_new_tokens(&self, kids: &[String], now: Timestamp) -> &'static str {
        let announced_at = |key: &KeyStatus| key.announced_at.as_ref().map(|at| at.0);
        match (self.survivor(Phase::Active, kids), self.survivor(Phase::Next, kids)) {
            (Some(_), _) => "The Active key goes on signing.",
            (None, Some(_)) if !self.urls_without_next.is_empty() => {
                "The Next key takes over before it is known to be everywhere: a verifier that lacks \
                 it rejects new tokens until it reloads its keys."
            }
            (None, Some(next)) if is_announced(announced_at(next), self.announce, now) => {
                "The Next key takes over. It has been announced, so new tokens are accepted, \
                 except by a verifier that reads its keys once, until it has been rolled."
            }
            (None, Some(_)) => {
                "The Next key takes over before its announcement has ended: a verifier that lacks \
                 it rejects new tokens until it reloads its keys."
            }
            (None, None) if self.has_backend && self.keys.is_empty() => {
                "If the key that signs is among them, nothing can sign until the SigningKey has a sound \
                 keyring and its backend has made a new key."
            }
            (None, None) if self.has_backend => {
                "Nothing can sign until the backend has made a new key, which takes a moment if it is up. \
                 Verifiers then reject that key's tokens until they reload their keys."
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

/// As many as can be read, since a read that fails must not stop a revocation. Those of the source set come first.
async fn kids_in_sets(target: &Target) -> Vec<String> {
    let mut sets = match holdings::of_all_sets(target).await {
        Ok(sets) => sets,
        Err(_) => holdings::of_source_set(target).await.unwrap_or_default(),
    };
    sets.retain(|holding| holding.summary.was_written_by_us() && !holding.is_mirrored);
    sets.sort_by_key(|holding| holding.set.namespace != target.key.namespace);
    let keys = sets.iter().flat_map(|holding| holding.summary.held_keys().take(MAX_KEYS));
    keys.map(|key| key.kid.clone()).collect()
}

/// A forged kid must not make the API server refuse the whole list, or add lines to the prompt.
fn is_plain(kid: &str) -> bool {
    (1..=MOST_KID_BYTES).contains(&kid.len()) && !kid.contains(char::is_control)
}
