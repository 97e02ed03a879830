//! A SigningKey and a KeyMirror with one name would write the same ConfigMaps. The one that has them keeps them,
//! and the other writes nothing.

use super::{Context, Output};

pub(super) fn rival_owns_the_sets(context: Context) -> bool {
    let snapshot = context.snapshot;
    // A set whose stamp has been edited away could be either's.
    let is_rivals = |set: &Output| {
        set.marks.stamp.as_ref().map(|_| set.is_mirrored() != snapshot.upstream.is_some())
    };
    if let Some(is_rivals) = snapshot.source().and_then(is_rivals) {
        return is_rivals;
    }
    // The source set may only have been deleted.
    let mut copies = snapshot.trusted_sets().filter_map(is_rivals).peekable();
    let has_copies = copies.peek().is_some();
    if copies.any(|is_rivals| !is_rivals) {
        return false;
    }
    let may_have_had_keys = snapshot.keyring.is_some()
        || snapshot.signer.is_some()
        || !snapshot.read_faults.is_empty()
        || context.memo().mirrored.is_some();
    match may_have_had_keys {
        // A tenant can forge a copy, so copies alone take the sets from nobody.
        true => snapshot.has_rival && has_copies,
        false => snapshot.has_rival || has_copies,
    }
}
