//! Making the calls to backends that a decision asks for, each in a task of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::pass::Pass;
use crate::api::ObjectKey;
use crate::backends::{Backends, Created, Site};
use crate::outputs::key_id;
use crate::rotation::{BackendFault, Call, Carried, Handle, Outcome, Proof};

type Ended = (Handle, Result<(Proof, Option<Created>), BackendFault>);

/// One SigningKey's. Dropping it ends those that are under way.
#[derive(Default)]
pub struct Calls {
    tasks: Option<JoinSet<()>>,
    ended: Arc<Mutex<Vec<Ended>>>,
    /// The keys that have been made, until the keyring has them.
    pub made: BTreeMap<Handle, Created>,
}

impl Calls {
    pub fn take_finished(&mut self) -> Vec<Outcome<'static>> {
        while self.tasks.as_mut().and_then(JoinSet::try_join_next).is_some() {}
        let ended = std::mem::take(&mut *self.ended.lock());
        let outcome = |(handle, result): Ended| {
            let proof = result.map(|(proof, created)| {
                self.made.remove(&handle);
                self.made.extend(created.map(|created| (handle.clone(), created)));
                proof
            });
            Outcome::Replied(handle, proof)
        };
        ended.into_iter().map(outcome).collect()
    }

    pub fn forget_unneeded(&mut self, carried: &Carried) {
        self.made.retain(|handle, _| carried.has_made(handle));
    }
}

impl Pass<'_> {
    pub fn begin_calls(&mut self, calls: Vec<Call>) -> Vec<Outcome<'static>> {
        let outcomes = calls.iter().map(|call| Outcome::Called(call.handle().clone())).collect();
        for call in calls {
            let (backends, owner) = (self.keys.backends.clone(), self.key.clone());
            let (ended, wake) = (self.calls.ended.clone(), self.writer().waker());
            self.calls.tasks.get_or_insert_default().spawn(async move {
                let result = make(&backends, &owner, &call).await;
                ended.lock().push((call.handle().clone(), result));
                wake();
            });
        }
        outcomes
    }
}

async fn make(
    backends: &Backends,
    owner: &ObjectKey,
    call: &Call,
) -> Result<(Proof, Option<Created>), BackendFault> {
    Ok(match call {
        Call::Create(order) => {
            let created = backends.create(owner, order.kind, Site::Backend(&order.handle)).await?;
            (Proof::Signs(key_id(None, &created.material.public)), Some(created))
        }
        Call::Check(_, key) => {
            backends.check(owner, key).await?;
            (Proof::Signs(key.id.clone()), None)
        }
        Call::Delete(handle) => {
            backends.delete(owner, handle).await?;
            (Proof::Deleted, None)
        }
    })
}
