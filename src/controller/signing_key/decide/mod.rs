//! Deciding: following `rotation::plan` on a keyring in memory, and making the keys that it needs.

mod loss;
mod origin;

use jiff::Timestamp;

use super::forge::Haste;
use super::gather::seen::Seen;
use super::halt::Halt;
use super::output::key_id;
use super::pass::Pass;
use super::{render, words};
use crate::api::conditions::Finding;
use crate::keys::{Chain, KeyError, KeyKind, PrivateKey};
use crate::rotation::{Key, Material, Outlook, Plan, Policy, Turn, Vault, plan};

/// A keyring that may differ from the stored one.
pub struct Draft {
    pub vault: Vault,
    pub is_changed: bool,
    /// The events to send once it is stored.
    pub news: Vec<Finding>,
}

pub struct Decision {
    pub outlook: Outlook,
    /// The next step, if there is one that may be taken only on live evidence.
    pub unproven: Option<Plan>,
}

impl Pass {
    pub async fn decide(
        &mut self,
        draft: &mut Draft,
        seen: &Seen,
        policy: &Policy,
    ) -> Result<Decision, Halt> {
        self.renew_certificates(draft, seen)?;
        let mut evidence = seen.evidence(&draft.vault.keyring, &self.memory.lock());
        loop {
            evidence.out_of_bytes = render::is_out_of_bytes(&draft.vault, &self.resource.spec);
            let keyring = &mut draft.vault.keyring;
            let step = plan(policy, keyring, &evidence, Timestamp::now());
            if step.needs_live_evidence() && !seen.is_live {
                let outlook = Outlook::of(policy, keyring, &evidence, Timestamp::now());
                return Ok(Decision { outlook, unproven: Some(step) });
            }
            draft.news.extend(words::news(&step, keyring));
            match step {
                Plan::Wait(outlook) => return Ok(Decision { outlook, unproven: None }),
                Plan::Amend(amendment) => keyring.amend(amendment, Timestamp::now()),
                Plan::Turn(turn) => {
                    let (fresh, material) = self.new_key(policy.kind, haste(turn), seen).await?;
                    draft.news.push(words::key_created(&fresh, "Next"));
                    keyring.turn(turn, fresh, policy.debt, Timestamp::now());
                    draft.vault.add(material);
                }
            }
            draft.is_changed = true;
        }
    }

    /// Gets ready for the live look that a step needs.
    pub async fn prepare_for(&mut self, step: &Plan, policy: &Policy) -> Halt {
        if matches!(step, Plan::Turn(_)) && self.ready_key.is_none() {
            let made = self.keys.forge.make(policy.kind, Haste::Routine).await;
            self.ready_key = made.ok().map(|key| (policy.kind, key));
        }
        Halt::LookAgain
    }

    pub async fn new_key(
        &mut self,
        kind: KeyKind,
        haste: Haste,
        seen: &Seen,
    ) -> Result<(Key, Material), KeyError> {
        let private = match self.ready_key.take() {
            Some((ready, key)) if ready == kind => key,
            _ => self.keys.forge.make(kind, haste).await?,
        };
        self.adopt(private, None, kind, seen)
    }

    /// Gives a key its names and its certificate. Without a usable CA, that is self-signed.
    pub fn adopt(
        &self,
        private: PrivateKey,
        kid: Option<&str>,
        kind: KeyKind,
        seen: &Seen,
    ) -> Result<(Key, Material), KeyError> {
        let (public, now) = (private.public().clone(), Timestamp::now());
        let chain = match &seen.inputs.authority {
            Some(Ok(authority)) => authority.issue(&public, &self.key.to_string(), now)?,
            _ => Chain::self_signed(&private, &self.key.to_string(), now)?,
        };
        let key = Key { id: key_id(kid, &public), kind, created_at: now };
        Ok((key, Material { public, chain, private: Some(private) }))
    }

    /// Follows a CA that was set, changed, renewed or removed. A broken one changes nothing.
    fn renew_certificates(&self, draft: &mut Draft, seen: &Seen) -> Result<(), KeyError> {
        let (name, now) = (self.key.to_string(), Timestamp::now());
        for Material { public, chain, private } in draft.vault.material_mut() {
            *chain = match (&seen.inputs.authority, private) {
                (Some(Ok(authority)), _) if !authority.issued(chain) => {
                    authority.issue(public, &name, now)?
                }
                (None, Some(private)) if !chain.is_self_signed() => {
                    Chain::self_signed(private, &name, now)?
                }
                _ => continue,
            };
            draft.is_changed = true;
        }
        Ok(())
    }
}

fn haste(turn: Turn) -> Haste {
    match turn {
        Turn::RevokeNext | Turn::RevokeActive => Haste::Revocation,
        Turn::Promote(_) | Turn::DiscardNext => Haste::Routine,
    }
}
