//! One pass over one SigningKey: read, ask `rotation::decide`, do what it says, and tell it the outcome.

use std::{pin::pin, sync::Arc};

use futures::StreamExt;
use jiff::Timestamp;
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Resource};

use super::render::Rendered;
use super::{SigningKeys, inputs, messages, watches::Versions};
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

/// What the reads and writes of one pass have at hand.
pub struct Pass<'a> {
    pub shared: &'a SigningKeys,
    pub key: &'a ObjectKey,
    pub resource: Arc<SigningKey>,
    /// Of every key that this pass has read or made. Decisions know keys only by their names.
    pub materials: Materials,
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
            Err(error) => {
                pass.fold(carried, Outcome::ReadFailed);
                return pass.report_read_failure(carried, &error).await;
            }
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
                    let result =
                        pass.render(&desired, &snapshot, &objects).map(|new| rendered = new);
                    let fingerprints =
                        result.map(|()| rendered.fingerprints()).map_err(|it| it.to_string());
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

impl Pass<'_> {
    /// The API for one kind in the SigningKey's namespace.
    pub fn api<K>(&self) -> Api<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.shared.client.clone(), &self.key.namespace)
    }

    /// Folds an outcome into the carried state, and posts the events that it makes true.
    pub fn fold(&self, carried: &mut Carried, outcome: Outcome) {
        for event in carried.fold(outcome, Timestamp::now()) {
            let finding = messages::event(&event, self.key);
            self.shared.events.normal(&self.resource.object_ref(&()), &finding);
        }
    }
}
