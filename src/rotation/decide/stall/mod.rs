//! What the outputs should hold while the keyring cannot be changed. A stall stops rotation and nothing
//! else: revoked keys go, copies come and go, and pods are refreshed.

mod from_keyring;
mod from_outputs;
mod signing;

use std::sync::Arc;

use super::{Context, Desired, DesiredSigner, Marks, Need, Problem, emergency, origin};
use crate::rotation::Key;
pub(super) use from_outputs::model_set;

/// `problem` is what has stopped the rotation.
pub(super) fn desired(context: Context, problem: Problem) -> Result<Arc<Desired>, Need> {
    let desired = match origin::sound_keyring(context) {
        Some(keyring) => from_keyring::desired(context, keyring)?,
        None => from_outputs::desired(context)?,
    };
    Ok(Arc::new(Desired { stall: Some(problem), ..desired }))
}

fn emergency_signer(context: Context, key: Key) -> DesiredSigner {
    let (stamp, revoked) = (Some(emergency::stamp(&key.id)), context.marks_in_stall());
    let marks = Marks { stamp, revoked, ..Marks::default() };
    DesiredSigner { key, retention: context.snapshot.signer_retention(), marks }
}
