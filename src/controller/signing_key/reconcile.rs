//! One pass over one SigningKey: read, ask `rotation::decide`, do what it says, and fold the outcome.

use std::{pin::pin, sync::Arc};

use futures::StreamExt;
use jiff::Timestamp;

use super::{SigningKeys, inputs, pass::Pass, render::Rendered, watches::Versions};
use crate::api::{ObjectKey, SigningKey};
use crate::controller::distribution::Retries;
use crate::rotation::{Carried, Decision, Materials, Need, Outcome, decide};
use crate::runtime::Requeue;

/// What one pass leaves for the next.
#[derive(Default)]
pub struct State {
    carried: Carried,
    retries: Retries,
    /// Kept only so that these watches go on.
    input_watches: Vec<Arc<Versions>>,
}

pub async fn run(
    shared: &SigningKeys,
    key: &ObjectKey,
    resource: Arc<SigningKey>,
    State { carried, retries, input_watches }: &mut State,
) -> Requeue {
    let watch = |name| shared.watches.input(ObjectKey::new(&key.namespace, name));
    *input_watches = inputs::secret_names(&resource).map(watch).collect();
    let mut pass = Pass { shared, key, resource, materials: Materials::new() };
    pass.fold(carried, Outcome::Started);
    for (write, result) in retries.take_finished() {
        pass.fold(carried, Outcome::Wrote(write, result));
    }

    let mut freshness = carried.first_read();
    loop {
        let (snapshot, objects) = match pass.read(freshness, carried.blocked_namespaces()).await {
            Ok(Some(read)) => read,
            Ok(None) => return Requeue::Never,
            Err(error) => return pass.report_read_failure(carried, &error).await,
        };
        pass.fold(carried, Outcome::Read(&snapshot));
        let mut rendered = Rendered::default();
        freshness = loop {
            match decide(&snapshot, carried, Timestamp::now()) {
                Decision::Need(Need::Read(freshness)) => break freshness,
                Decision::Need(Need::Key(source)) => {
                    let key = pass.obtain_key(source, &objects).await;
                    pass.fold(carried, Outcome::Key(source, key));
                }
                Decision::Need(Need::Certificates(keys)) => {
                    let renewed = pass.renew_certificates(&keys, &objects);
                    pass.fold(carried, Outcome::Certificates(renewed));
                }
                Decision::Save(draft) => {
                    let version = pass.save_keyring(&draft, &objects).await;
                    pass.fold(carried, Outcome::Saved(draft, version));
                }
                Decision::Render(desired) => {
                    let fingerprints = pass.render(&desired, &snapshot, &objects, &mut rendered);
                    pass.fold(carried, Outcome::Rendered(&snapshot, desired, fingerprints));
                }
                Decision::Write(writes) => {
                    let mut outcomes = pin!(pass.write(writes, &rendered, &objects, retries));
                    while let Some(outcome) = outcomes.next().await {
                        pass.fold(carried, outcome);
                    }
                }
                Decision::UpdatePods(writes) => {
                    let mut outcomes = pin!(pass.update_pods(writes));
                    while let Some(outcome) = outcomes.next().await {
                        pass.fold(carried, outcome);
                    }
                }
                Decision::Report(report) => return pass.report(carried, *report).await,
            }
        };
    }
}
