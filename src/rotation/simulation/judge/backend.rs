//! Promise 4 for keys in a backend: none is orphaned, none is deleted while it may sign, and none is announced or
//! promoted untested.

use std::collections::{BTreeMap, BTreeSet};

use jiff::{SignedDuration, Timestamp};

use super::{Breach, Judge, Verdict, ensure};
use crate::rotation::simulation::cluster::{Cluster, Objects, SIGNER_POD};
use crate::rotation::{Cause, Draft, Event, Handle, Key, KeyId, Keyring};

const RECENT: SignedDuration = SignedDuration::from_mins(1);

#[derive(Default)]
pub struct BackendJudge {
    ever_stored: BTreeSet<Handle>,
    /// Those that a restore has taken out of the keyring. Nothing may delete these, and `keywheel check` names them.
    strangers: BTreeSet<Handle>,
    /// Those whose last creation may be older than the keyring thinks, as the clock has jumped forward.
    unprotected: BTreeSet<Handle>,
    /// By kid, and by the controllers' clock.
    test_signatures: BTreeMap<String, Vec<Timestamp>>,
    /// Kids. They have no tokens.
    pub placeholders: BTreeSet<String>,
}

impl BackendJudge {
    pub fn test_signed(&mut self, key: &KeyId, at: Timestamp) {
        self.test_signatures.entry(key.kid.clone()).or_default().push(at);
    }

    pub fn restored(&mut self, keyring: Option<&Keyring>) {
        let is_named =
            |handle: &Handle| keyring.is_some_and(|it| it.handles().any(|own| own == handle));
        self.strangers = self.ever_stored.iter().filter(|it| !is_named(it)).cloned().collect();
    }

    pub fn clock_jumped_forward(&mut self) {
        self.unprotected.clone_from(&self.ever_stored);
    }

    /// For any moment.
    pub fn has_no_orphan(&self, cluster: &Cluster) -> Verdict {
        let is_named = |handle: &Handle| {
            cluster.keyring().is_some_and(|it| it.handles().any(|own| own == handle))
                || self.strangers.contains(handle)
                || self.unprotected.contains(handle)
        };
        let orphan = cluster.backend.keys.iter().find(|(handle, _)| !is_named(handle));
        orphan.map_or(Ok(()), |(_, key)| Err(format!("promise 4: {} is an orphan", key.kid)))
    }

    fn was_tested(&self, key: &Key, from: Option<Timestamp>, until: Timestamp) -> Verdict {
        let from = from.filter(|from| *from <= until).max(Some(until - RECENT));
        let mut times = self.test_signatures.get(&key.id.kid).into_iter().flatten();
        ensure(key.home.is_secret() || times.any(|at| from <= Some(*at) && *at <= until), || {
            format!("promise 4: {} is put to use untested", key.id.kid)
        })
    }
}

impl Judge {
    pub fn key_created(&mut self, cluster: &Cluster, handle: &Handle) -> Result<KeyId, Breach> {
        ensure(self.backend.ever_stored.contains(handle), || {
            format!("promise 4: {handle:?} is created before its order is stored")
        })?;
        Ok(self.key_generated(cluster.spec(), cluster))
    }

    /// A replica that has lost the API server signs on until just before the last token is dead.
    pub fn key_deleted(&mut self, cluster: &Cluster, key: &KeyId) -> Verdict {
        self.tally.deletions += 1;
        let kid = &key.kid;
        let is_in_use = self.has_live_tokens(key) && !self.forfeit.contains(kid)
            || cluster
                .keyring()
                .is_some_and(|it| [&it.active.key.id, &it.next.key.id].contains(&key));
        ensure(!is_in_use || self.revoked.contains(kid), || {
            format!("promise 4: {kid} is deleted while it may sign")
        })
    }

    pub(super) fn backend_keys_written(
        &mut self,
        cluster: &Cluster,
        Draft { keyring: new, events, .. }: &Draft,
        read: &Objects,
    ) -> Verdict {
        self.backend.ever_stored.extend(new.handles().cloned());
        self.backend.strangers.retain(|handle| new.handles().all(|own| own != handle));
        let Some(old) = cluster.keyring() else { return Ok(()) };
        for event in events {
            match event {
                Event::AnnouncementStarted(kid) if *kid == new.next.key.id.kid => {
                    let Some(at) = new.next.announced_at else { continue };
                    self.backend.was_tested(&new.next.key, None, at)?;
                }
                Event::Promoted { new: kid, cause, .. } if *kid == new.active.key.id.kid => {
                    let active = &new.active;
                    let announced = active.announced_at.map(|at| at + read.spec.policy.announce);
                    self.backend.was_tested(&active.key, announced, active.activated_at)?;
                    let was_private = old.active.key.home.is_secret();
                    let is_move = was_private != active.key.home.is_secret();
                    self.tally.moves += u64::from(is_move);
                    let has_signer = read.pods[SIGNER_POD].is_some();
                    ensure(
                        !(is_move && was_private && has_signer) || *cause == Cause::Force,
                        || "promise 4: a pod loses the private key that it signs with".into(),
                    )?;
                }
                // It takes over from a placeholder, so from a revoked key or from none.
                Event::CreatedActive(key) if old.active.key.is_placeholder() => {
                    self.backend.was_tested(key, None, key.created_at)?;
                    self.excused.insert(key.id.kid.clone());
                }
                _ => {}
            }
        }
        Ok(())
    }
}
