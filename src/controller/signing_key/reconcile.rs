//! One pass over one SigningKey: read, ask `rotation::decide`, do what it says, and fold the outcome.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;

use super::calls::Calls;
use super::confirmations::Confirmations;
use super::inputs::FailedImport;
use super::purge::Purge;
use super::watches::{Versions, is_revoking};
use super::{SigningKeys, pass::Pass, render::Rendered, write::Writes};
use crate::api::{ObjectKey, SigningKey};
use crate::rotation::{Carried, Decision, Materials, Need, Outcome, decide};
use crate::runtime::Requeue;

/// For a Secret that gets no watch, since its namespace has too many.
const POLL: Duration = Duration::from_mins(1);

/// What one pass leaves for the next.
#[derive(Default)]
pub struct State {
    carried: Carried,
    writes: Writes,
    /// Between passes, only that of an emergency key which nothing stores yet.
    materials: Materials,
    failed_import: Option<FailedImport>,
    confirmations: Confirmations,
    calls: Calls,
    /// Kept only so that these watches go on.
    input_watches: Vec<Option<Arc<Versions>>>,
    purge: Option<Purge>,
}

impl State {
    /// For a SigningKey that is gone. All else is dropped, so that no call goes on to make a key.
    pub fn purge_only(&mut self) -> &mut Purge {
        *self = Self { purge: self.purge.take(), ..Self::default() };
        self.purge.get_or_insert_default()
    }
}

pub async fn run(
    keys: &SigningKeys,
    key: &ObjectKey,
    resource: Arc<SigningKey>,
    state: &mut State,
) -> Requeue {
    let State {
        carried,
        writes,
        materials,
        failed_import,
        confirmations,
        calls,
        input_watches,
        purge,
    } = state;
    *purge = None;
    *input_watches = keys.watches.inputs_of(key, &resource);
    let shared = &*keys.shared;
    let _precedence = is_revoking(&resource).then(|| shared.pace.precedence());
    let pass = Pass {
        keys,
        shared,
        key,
        resource,
        materials,
        failed_import,
        confirmations,
        calls,
        issuer: None,
    };
    let requeue = rounds(pass, carried, writes).await;
    // The new status may show that an import is wanted again, or no longer.
    if let Some(latest) = keys.watches.keys.get(key) {
        *input_watches = keys.watches.inputs_of(key, &latest);
    }
    let kept = carried.emergency_key().and_then(|key| materials.remove_entry(&key.thumbprint));
    *materials = kept.into_iter().collect();
    calls.forget_unneeded(carried);
    match requeue {
        Requeue::After(wait) if input_watches.iter().any(Option::is_none) => {
            Requeue::After(wait.min(POLL))
        }
        requeue => requeue,
    }
}

async fn rounds(mut pass: Pass<'_>, carried: &mut Carried, writes: &mut Writes) -> Requeue {
    pass.fold(carried, [Outcome::Started]);
    fold_finished(&mut pass, carried, writes);
    let mut freshness = carried.first_read();
    loop {
        let (snapshot, objects) = match pass.read(freshness, carried).await {
            Ok(Some(read)) => read,
            Ok(None) => return Requeue::Never,
            Err(error) => return pass.report_read_failure(carried, writes, &error).await,
        };
        pass.fold(carried, [Outcome::Read(&snapshot)]);
        let mut rendered = Rendered::default();
        freshness = loop {
            let outcomes = match decide(&snapshot, carried, Timestamp::now()) {
                Decision::Need(Need::Read(freshness)) => break freshness,
                Decision::Need(Need::Key(source)) => {
                    let key = pass.obtain_key(&source, &objects).await;
                    vec![Outcome::Key(source, key)]
                }
                Decision::Need(Need::Certificates(keys)) => {
                    vec![Outcome::Certificates(pass.renew_certificates(&keys, &objects))]
                }
                Decision::Save(draft) => vec![pass.save_keyring(draft, &objects, writes).await],
                Decision::Render(desired) => {
                    rendered = pass.render(desired.clone(), &snapshot, &objects);
                    let (fingerprints, flaw) = (rendered.fingerprints(), rendered.flaw.clone());
                    vec![Outcome::Rendered(&snapshot, desired, fingerprints, flaw)]
                }
                Decision::Write(batch) => pass.write(&batch, &rendered, &objects, writes).await,
                Decision::UpdatePods(batch) => {
                    pass.writer().update_pods(&batch, &mut writes.others).await
                }
                Decision::Call(calls) => pass.begin_calls(calls),
                Decision::Wait(until) => return pass.postpone_report(carried, until),
                Decision::Report(report) => {
                    pass.refuse_purge(objects.keyring.as_ref());
                    pass.write_metadata(&snapshot, &objects, &mut writes.metadata).await;
                    return pass.report(carried, writes, *report).await;
                }
            };
            pass.fold(carried, outcomes);
        };
        fold_finished(&mut pass, carried, writes);
    }
}

fn fold_finished(pass: &mut Pass, carried: &mut Carried, writes: &mut Writes) {
    let replies = pass.calls.take_finished();
    pass.fold(carried, writes.take_finished().into_iter().chain(replies));
}
