//! Telling the rules what a snapshot shows.

use std::collections::BTreeSet;

use super::readers::{self, Reader};
use super::{Context, Output, Target};
use crate::rotation::keyring::Place;
use crate::rotation::rules::{Evidence, ReadOncePod, SetEvidence};
use crate::rotation::{Hold, KeyId, Keyring, MAX_SET_BYTES};

/// By how much a new key's JWK may exceed those in the set: RSA-4096 with a certificate, after P-256.
const GROWTH_OF_A_KEY: usize = 2_304;
/// What a JWKS has besides its keys and the commas between them.
const JWKS_FRAME: usize = r#"{"keys":[]}"#.len();

pub(super) fn of(context: Context, keyring: &Keyring) -> Evidence {
    let Context { snapshot, carried, .. } = context;
    let readers = readers::all(context, &keyring.refreshes);
    let verifiers = readers.iter().filter(|reader| reader.place != Place::Signer);
    let with_readers: BTreeSet<_> = verifiers.map(|it| &it.pod.name.namespace).collect();
    let keys_of = |set: &Output| match set.marks.is_announcement_broken {
        true => set.keys.iter().filter(|key| **key != keyring.next.key.id).cloned().collect(),
        false => set.keys.clone(),
    };
    let set = |namespace: &String| {
        // A copy that has lost Keywheel's label is not written to, but still has its readers.
        let found = snapshot.sets.get(namespace).map(|set| &**set);
        let has_our_keys = |keys: &[KeyId]| keys.iter().any(|key| keyring.holds(key));
        let is_source = *namespace == snapshot.namespace;
        SetEvidence {
            namespace: namespace.clone(),
            is_source,
            must_exist: is_source || with_readers.contains(namespace),
            keys: found.filter(|it| it.was_written_by_us() || has_our_keys(&it.keys)).map(keys_of),
            refused: carried.refusals.contains_key(&Target::Set(namespace.clone())),
        }
    };
    // A pod that takes a single key cannot have the Next one before it signs, so it holds nothing back.
    let read_once = |is_wanted: fn(&Place) -> bool| {
        let pod = |Reader { pod, keys_from, .. }: &Reader| {
            Some(ReadOncePod { name: pod.name.to_string(), started_at: (*keys_from)? })
        };
        let wanted = readers.iter().filter(|it| it.read_once.is_some() && is_wanted(&it.place));
        wanted.filter_map(pod).collect()
    };
    let signer_hold = |signer: &Output| match signer.is_ours {
        true => signer.is_immutable.then_some(Hold::ImmutableSigner),
        false => Some(Hold::RelabelledSigner),
    };
    let mut evidence = Evidence {
        gathered_at: snapshot.read_at,
        signer: snapshot.signing_key().cloned(),
        signer_hold: snapshot.found(&Target::Signer).and_then(signer_hold),
        stated_retention: snapshot.own_signer().map(|it| it.retention).unwrap_or_default(),
        revoked: carried.revocations.unrecorded().to_vec(),
        sets: [&snapshot.namespace]
            .into_iter()
            .chain(&snapshot.placement.wanted)
            .map(set)
            .collect(),
        answers: snapshot.answers.clone(),
        read_once_verifiers: read_once(|place| matches!(place, Place::Set(_))),
        read_once_signers: read_once(|place| *place == Place::Signer),
        input_fault: snapshot.input_fault_in_words().or_else(|| carried.flaw.clone()),
        backend: snapshot.backends.clone(),
        replies: carried.calls.replies.clone(),
        private_key_readers: snapshot.private_key_readers().map(|pod| pod.to_string()).collect(),
        nonce: snapshot.nonce.clone(),
        ..Evidence::default()
    };
    update(context, &mut evidence, keyring);
    evidence
}

/// The part that changes with the keyring.
pub(super) fn update(context: Context, evidence: &mut Evidence, keyring: &Keyring) {
    let next = &keyring.next.key.id;
    let is_new = context.snapshot.readable_keyring().is_none_or(|stored| !stored.holds(next));
    evidence.next_is_unused = is_new || context.carried.own_next_key.as_ref() == Some(next);
    evidence.out_of_bytes = is_out_of_bytes(context, keyring);
}

/// Whether one more key might take the JWKS past its limit. Without certificates in it, even the
/// largest set of the largest keys fits.
fn is_out_of_bytes(context: Context, keyring: &Keyring) -> bool {
    let certificates = &context.carried.pass.certificates;
    let sizes = || keyring.keys().filter_map(|key| certificates.get(&key.id.thumbprint)?.jwk_bytes);
    let Some(largest) = sizes().max() else { return false };
    let present = JWKS_FRAME + sizes().sum::<usize>() + sizes().count() - 1;
    present + JWKS_FRAME + largest + GROWTH_OF_A_KEY > MAX_SET_BYTES
}
