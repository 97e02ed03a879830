//! Tokens of other issuers, checked with the keys of KeyMirrors.
//!
//! `iss` and `sub` do not say where a token is from: most clusters have the same `iss`, and many have the same
//! accounts. They only narrow the choice, and the key that signed it decides.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::assertion::{Assertion, Signature, bad};
use super::refusal::{Reason, Refusal};
use super::{TokenEndpoint, unix_now};
use crate::api::ObjectKey;
use crate::issuers::{Client, Credential, Federation, Issuer, MirroredSet, UnusableMirror};
use crate::keys::{PublicKey, jwks};
use crate::rotation::MAX_KEYS;
use crate::server::peer::Peer;
use crate::server::processor::{Account, Weight};

/// The keys that one token is tried against, in all mirrors together. One full set always fits.
const MOST_TRIES: usize = MAX_KEYS;
/// How many of the candidates' refusals the log is given.
const MOST_CAUSES: usize = 3;

type Sets<'a> = BTreeMap<&'a ObjectKey, Arc<MirroredSet>>;

/// What a token has proved.
pub struct Federated<'a> {
    pub client: &'a Client,
    /// Whether it has proved another of the candidates too.
    pub is_ambiguous: bool,
    /// The key that signed it.
    pub key: PublicKey,
}

impl TokenEndpoint {
    /// Finds which of some federated clients the token is of.
    pub(super) async fn check_federated<'a>(
        &self,
        issuer: &Issuer,
        candidates: &[(&'a Client, &'a Federation)],
        Assertion { claims, signature }: &Assertion,
        peer: &Peer,
    ) -> Result<Federated<'a>, Refusal> {
        let (url, now) = (&issuer.reservation.url, unix_now().as_secs_f64());
        let (mut fitting, mut sets, mut refusals) = (Vec::new(), Sets::new(), Vec::new());
        for &(client, federation) in candidates {
            let mirror = &federation.mirror;
            let set = self.trusted(issuer, mirror).and_then(|set| {
                claims.check_federated(federation, &set.published, url, now).map(|()| set)
            });
            match set {
                Ok(set) => {
                    fitting.push((client, mirror));
                    sets.insert(mirror, set);
                }
                Err(refusal) => refusals.push(refusal),
            }
        }
        if let Some((first, mirror)) = fitting.first() {
            let account = Account::of_stranger(issuer, first, peer);
            let signers = self.signers(&sets, signature, account).await?.ok_or_else(|| {
                bad(format!("over {MOST_TRIES} keys could have signed it: send client_id"))
            })?;
            let mut proved = fitting.iter().filter_map(|(it, its)| Some((*it, signers.get(its)?)));
            if let Some((client, key)) = proved.next() {
                let is_ambiguous = proved.next().is_some();
                return Ok(Federated { client, is_ambiguous, key: (*key).clone() });
            }
            let others = if sets.len() > 1 { ", or of another with its issuer" } else { "" };
            refusals
                .insert(0, bad(format!("it is signed by no key of KeyMirror {mirror}{others}")));
        }
        let refusal = refusals.into_iter().take(MOST_CAUSES).reduce(Refusal::and);
        Err(refusal.unwrap_or_else(|| Reason::UnknownClient.because("no client is federated")))
    }

    /// Whether a client that is not federated takes tokens that this key has signed.
    pub(super) async fn shares_key(&self, client: &Client, key: &PublicKey) -> bool {
        match &client.credential {
            Credential::ServiceAccount(_) => holds(&self.reviews.cluster_keys.known().await, key),
            Credential::Keys(keys) => holds(&keys.usable, key),
            _ => false,
        }
    }

    /// Refuses a token that a mirrored issuer has signed, and this cluster has not, without a TokenReview.
    /// Where that is in doubt the review decides, since a mirror may be of this very cluster.
    pub(super) async fn check_not_mirrored(
        &self,
        issuer: &Issuer,
        Assertion { claims, signature }: &Assertion,
        account: Account,
    ) -> Result<(), Refusal> {
        let trusted = |mirror| Some((mirror, self.trusted(issuer, mirror).ok()?));
        let sets = issuer.mirrors.iter().filter_map(trusted);
        let sets: Sets = sets.filter(|(_, set)| claims.is_from(&set.published)).collect();
        if sets.is_empty() {
            return Ok(());
        }
        let own_keys = self.reviews.cluster_keys.known().await;
        if own_keys.is_empty() || signature.names_one_of(&own_keys) {
            return Ok(());
        }
        let signers = self.signers(&sets, signature, account).await?.unwrap_or_default();
        match signers.first_key_value() {
            Some((mirror, key)) if !holds(&self.reviews.cluster_keys.latest().await, key) => Err(
                bad(format!("it is signed by a key of KeyMirror {mirror}, not by this cluster")),
            ),
            _ => Ok(()),
        }
    }

    fn trusted(&self, issuer: &Issuer, mirror: &ObjectKey) -> Result<Arc<MirroredSet>, Refusal> {
        let (url, max_age) = (&issuer.reservation.url, self.view.max_staleness);
        self.view.mirrors.trusted(mirror, url, max_age).map_err(|cause| {
            let is_unread = cause == UnusableMirror::Unread;
            let reason = if is_unread { Reason::Stale } else { Reason::ClientUnusable };
            reason.because(format!("KeyMirror {mirror} {cause}"))
        })
    }

    /// Each mirror that has the key which made the signature, with that key. `None` if too many keys could have.
    async fn signers<'a>(
        &self,
        sets: &'a Sets<'_>,
        signature: &Signature,
        account: Account,
    ) -> Result<Option<BTreeMap<&'a ObjectKey, &'a PublicKey>>, Refusal> {
        let mut tries = Vec::new();
        for (mirror, set) in sets {
            tries.extend(signature.candidates(&set.published.keys).map(|it| (*mirror, &it.key)));
            if tries.len() > MOST_TRIES {
                return Ok(None);
            }
        }
        if tries.is_empty() {
            return Ok(Some(BTreeMap::new()));
        }
        let weight = Weight::of_checking(tries.len());
        let verify = || tries.into_iter().filter(|(_, key)| signature.is_by(key)).collect();
        Ok(Some(self.processor.run(account, weight, verify).await?))
    }
}

fn holds(keys: &[jwks::Parsed], key: &PublicKey) -> bool {
    keys.iter().any(|held| held.key == *key)
}
