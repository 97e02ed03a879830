//! What is served as the two outputs change, go and come back.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::ObjectMeta;

use super::*;
use crate::api::names::{annotation, file};
use crate::keys::jwks::{self, Entry};
use crate::keys::{Algorithm, testing};

/// Imported keys, whose kids are not their thumbprints.
const KEYS: [(&str, Algorithm); 3] =
    [("old", Algorithm::ES384), ("active", Algorithm::ES256), ("next", Algorithm::EdDSA)];
const ALL: &[&str] = &["old", "active", "next"];

fn rendered(kids: &[&str]) -> String {
    let entry = |(kid, algorithm)| Entry {
        kid,
        algorithm,
        key: testing::key(algorithm).public(),
        chain: None,
    };
    let keys = KEYS.into_iter().filter(|(kid, _)| kids.contains(kid));
    jwks::render(&keys.map(entry).collect::<Vec<_>>())
}

fn owner() -> ObjectKey {
    ObjectKey::new("auth", "payments")
}

fn metadata(revoked: &str) -> ObjectMeta {
    ObjectMeta {
        namespace: Some(owner().namespace),
        name: Some(owner().key_set_name()),
        annotations: Some([(annotation::REVOKED.to_owned(), revoked.to_owned())].into()),
        ..ObjectMeta::default()
    }
}

impl ServedSets {
    fn of_all_keys() -> Self {
        let sets = Self::default();
        sets.source(ALL, "");
        sets.signer("active", "");
        sets
    }

    fn source(&self, kids: &[&str], revoked: &str) {
        let data = Some([(file::JWKS_JSON.to_owned(), rendered(kids))].into());
        let set = ConfigMap { metadata: metadata(revoked), data, ..ConfigMap::default() };
        self.source_changed(&owner(), SourceSet::read(set).as_ref());
    }

    fn signer(&self, kid: &str, revoked: &str) {
        let data = Some([(file::KID.to_owned(), ByteString(kid.into()))].into());
        let secret = Secret { metadata: metadata(revoked), data, ..Secret::default() };
        self.signer_changed(&owner(), Some(&SignerSecret::read(&secret)));
    }

    /// The bytes must be those that the controller renders for these keys. No keys means no set.
    #[track_caller]
    fn assert_serves(&self, kids: &[&str]) {
        let served = self.get(&owner()).map(|set| set.jwks.body().to_vec());
        let served = served.map(|body| String::from_utf8(body).unwrap());
        assert_eq!(served, (!kids.is_empty()).then(|| rendered(kids)));
    }
}

#[test]
fn a_key_is_left_out_whichever_output_names_it_and_by_either_name() {
    let thumbprint = testing::key(Algorithm::ES384).public().thumbprint();
    for name in ["old", &thumbprint] {
        let (by_source, by_signer) = (ServedSets::of_all_keys(), ServedSets::of_all_keys());
        by_source.source(ALL, name);
        by_signer.signer("active", name);
        by_source.assert_serves(&["active", "next"]);
        by_signer.assert_serves(&["active", "next"]);
    }
}

#[test]
fn deleting_the_signer_secret_does_not_bring_back_a_key_that_it_called_revoked() {
    let sets = ServedSets::of_all_keys();
    sets.signer("active", "old");
    sets.signer_changed(&owner(), None);
    sets.source(ALL, "");
    sets.assert_serves(&["active", "next"]);
}

#[test]
fn the_last_good_set_outlives_a_revocation_but_not_a_signing_key_that_it_lacks() {
    let sets = ServedSets::of_all_keys();
    sets.source_changed(&owner(), None);
    sets.signer("next", "active");
    sets.assert_serves(&["old", "next"]);
    sets.signer("newer", "active");
    sets.assert_serves(&[]);
}

#[test]
fn a_set_whose_keys_are_all_revoked_is_not_served_and_does_not_come_back_as_the_last_good_one() {
    let sets = ServedSets::of_all_keys();
    sets.source(ALL, "old,active,next");
    sets.assert_serves(&[]);
    sets.source(&[], "");
    sets.assert_serves(&[]);
}

#[test]
fn nothing_is_kept_of_a_purged_key() {
    let sets = ServedSets::of_all_keys();
    sets.signer("active", "old");
    sets.source_changed(&owner(), None);
    sets.signer_changed(&owner(), None);
    assert!(sets.0.read().is_empty());
}
