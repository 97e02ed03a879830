//! A fake backend: its keys, and the requests that are on their way to it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use jiff::{SignedDuration, Timestamp};

use super::cluster::Cluster;
use super::judge::{Breach, Judge, Verdict};
use crate::rotation::{BackendFault, Call, FaultKind, Handle, KeyId, Outcome, Proof};

pub const BACKEND: &str = "corp";
/// A request that has not arrived by then never does: the controller's patience, and then Vault's own.
const LONGEST_REQUEST: SignedDuration = SignedDuration::from_secs(45 + 90);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    /// Calls fail, and have no effect.
    Sealed,
    /// Calls take effect, and then fail.
    LosingReplies,
    /// Calls fail, and take effect later.
    TimingOut,
    /// Calls get their replies only when the history says so.
    Hanging,
}

/// Where a controller gets its replies. Its requests outlive it.
pub type Inbox = Rc<RefCell<Vec<Outcome<'static>>>>;

#[derive(Default)]
pub struct Backend {
    pub keys: BTreeMap<Handle, KeyId>,
    pub outage: Option<Outage>,
    pub changed_at: Option<Timestamp>,
    pub requests: Vec<Request>,
}

pub struct Request {
    call: Call,
    sent_at: Timestamp,
    /// `None` once the caller has given up.
    inbox: Option<Inbox>,
}

impl Request {
    pub fn is_awaited(&self) -> bool {
        self.inbox.is_some()
    }

    fn reply(&mut self, result: Result<Proof, BackendFault>) {
        let outcome = Outcome::Replied(self.call.handle().clone(), result);
        self.inbox.take().inspect(|inbox| inbox.borrow_mut().push(outcome));
    }
}

fn fault(kind: FaultKind) -> Result<Proof, BackendFault> {
    Err(BackendFault::new(kind, ""))
}

impl Cluster {
    pub fn call_backend(&mut self, call: Call, inbox: &Inbox) {
        self.backend.requests.push(Request { call, sent_at: self.now, inbox: Some(inbox.clone()) });
    }

    /// Gives each caller its reply, unless the backend hangs.
    pub fn answer_calls(&mut self, judge: &mut Judge) -> Verdict {
        while self.backend.outage != Some(Outage::Hanging)
            && let Some(index) = self.backend.requests.iter().position(Request::is_awaited)
        {
            match self.backend.outage {
                Some(Outage::TimingOut) => {
                    self.backend.requests[index].reply(fault(FaultKind::Unavailable))
                }
                _ => self.deliver_call(index, judge)?,
            }
        }
        Ok(())
    }

    pub fn deliver_call(&mut self, index: usize, judge: &mut Judge) -> Verdict {
        let (mut request, outage) = (self.backend.requests.remove(index), self.backend.outage);
        let is_lost = self.now.duration_since(request.sent_at) > LONGEST_REQUEST;
        let result = match is_lost || outage == Some(Outage::Sealed) {
            true => None,
            false => Some(self.carry_out(&request.call, judge)?),
        };
        let result = result.filter(|_| outage != Some(Outage::LosingReplies));
        judge.tally.failed_calls += u64::from(result.is_none());
        request.reply(result.unwrap_or(fault(FaultKind::Unavailable)));
        Ok(())
    }

    /// Each fails, and has no effect.
    pub fn drop_calls(&mut self) {
        for mut request in self.backend.requests.drain(..) {
            request.reply(fault(FaultKind::Unavailable));
        }
    }

    fn carry_out(
        &mut self,
        call: &Call,
        judge: &mut Judge,
    ) -> Result<Result<Proof, BackendFault>, Breach> {
        let found = self.backend.keys.get(call.handle()).cloned();
        let signing = match (call, found) {
            (Call::Delete(handle), found) => {
                found.iter().try_for_each(|key| judge.key_deleted(self, key))?;
                self.backend.keys.remove(handle);
                return Ok(Ok(Proof::Deleted));
            }
            (Call::Create(order), None) => {
                let key = judge.key_created(self, &order.handle)?;
                self.backend.keys.insert(order.handle.clone(), key.clone());
                key
            }
            (Call::Create(_), Some(key)) => key,
            (Call::Check(_, published), Some(key)) if key == published.id => key,
            (Call::Check(..), _) => return Ok(fault(FaultKind::KeyLost)),
        };
        judge.backend.test_signed(&signing, self.clock());
        Ok(Ok(Proof::Signs(signing)))
    }
}
