//! A SigningKey and a KeyMirror with one name would write the same ConfigMaps. The one that has them keeps them,
//! and the other writes nothing.

use super::{Context, Output};

pub(super) fn rival_owns_the_sets(context: Context) -> bool {
    let snapshot = context.snapshot;
    let is_rivals = |set: &Output| set.is_mirrored() != snapshot.upstream.is_some();
    if let Some(source) = snapshot.source().filter(|source| source.was_written_by_us()) {
        return is_rivals(source);
    }
    // The source set may only have been deleted.
    let has_had_keys = snapshot.keyring.is_some()
        || snapshot.signer.is_some()
        || !snapshot.read_faults.is_empty()
        || context.memo().mirrored.is_some()
        || snapshot.trusted_sets().any(|copy| !is_rivals(copy));
    !has_had_keys && (snapshot.has_rival || snapshot.trusted_sets().any(is_rivals))
}
