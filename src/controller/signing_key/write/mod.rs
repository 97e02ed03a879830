//! A SigningKey's writes, in a stall as on any other day. The [`Writer`](crate::controller::writer::Writer) makes those that any key set needs.

mod metadata;
mod secrets;
mod sets;
mod status;

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt as _;

use super::{pass::Pass, read::Objects, render::Rendered};
use crate::controller::background::{Background, Job, Kind, Line};
use crate::controller::writer::{Failed, PATIENCE, Running, Work};
use crate::outputs::hash_of;
use crate::rotation::{Action, Draft, Outcome, Target, Write};

/// Going on without the keyring may cost an emergency key, so a round waits longer for it than for an output.
const PATIENCE_WITH_KEYRING: Duration = Duration::from_secs(2);

/// One SigningKey's writes that are under way.
#[derive(Default)]
pub struct Writes {
    keyring: Background<(), (Arc<Draft>, String), Failed<Arc<Draft>>>,
    pub others: Running,
    pub metadata: metadata::MetadataWrites,
}

impl Writes {
    /// The outcomes of those that ended after their round had stopped waiting.
    pub fn take_finished(&mut self) -> Vec<Outcome<'static>> {
        let keyring = self.keyring.take_finished().into_iter().map(|((), result)| saved(result));
        keyring.chain(self.others.take_finished()).collect()
    }
}

impl Pass<'_> {
    pub async fn save_keyring(
        &mut self,
        draft: Arc<Draft>,
        objects: &Objects,
        writes: &mut Writes,
    ) -> Outcome<'static> {
        let put = self.put_keyring(&draft, objects);
        let work = put.map(|result| match result {
            Ok(version) => Ok((draft, version)),
            Err(error) => Err((draft, error)),
        });
        let (pace, line) = (&self.shared.pace, self.writer().line(Kind::Home));
        let job = Job { key: (), line, content: fastrand::u64(..), is_retry: false, work };
        let result =
            writes.keyring.run(pace, vec![job], PATIENCE_WITH_KEYRING, self.writer().waker()).await;
        let result = result.into_iter().find_map(|((), result)| result);
        // A stall may follow, which must not publish a certificate that was renewed but never stored.
        if let (None | Some(Err(_)), Some(stored)) = (&result, &objects.keyring) {
            self.open_keyring(stored, &objects.inputs);
        }
        result.map_or(Outcome::Unfinished(Target::Keyring), saved)
    }

    pub async fn write(
        &self,
        batch: &[Write],
        rendered: &Rendered,
        objects: &Objects,
        writes: &mut Writes,
    ) -> Vec<Outcome<'static>> {
        let writer = self.writer();
        let work = |Write { target, action, .. }: &Write| match target {
            Target::Set(namespace) => {
                self.write_set(&writer, namespace, *action, rendered, objects)
            }
            _ if *action == Action::Record => self.record_in_signer(rendered, objects),
            _ => self.put_signer(rendered, objects),
        };
        writer.write_outputs(batch, work, rendered.flaw.as_deref(), &mut writes.others).await
    }
}

fn saved(result: Result<(Arc<Draft>, String), Failed<Arc<Draft>>>) -> Outcome<'static> {
    match result {
        Ok((draft, version)) => Outcome::Saved(draft, Ok(version)),
        Err((draft, error)) => Outcome::Saved(draft, Err(error)),
    }
}
