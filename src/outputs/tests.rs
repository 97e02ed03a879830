//! Rendering the fixture's keyring, and reading the result back.

use std::collections::BTreeSet;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::ResourceExt;

use super::*;
use crate::api::names::{annotation, file};
use crate::api::{Duration, ObjectKey, SigningKeySpec};
use crate::keys::Algorithm;
use crate::rotation::{
    DesiredSet, DesiredSigner, Key, Keyring, KeyringFile, MAX_KEYS, Marks, Materials,
};

struct Fixture {
    keyring: Keyring,
    materials: Materials,
    spec: SigningKeySpec,
    marks: Marks,
}

fn issuer() -> IssuerFiles {
    IssuerFiles { issuer: "https://id.test".into(), ca_crt: Some("CA".into()) }
}

impl Fixture {
    fn new(spec: &str) -> Self {
        let stored = include_bytes!("../../tests/fixtures/keyring-v1.json");
        let KeyringFile { keyring, material } = KeyringFile::decode(stored).unwrap();
        let marks = Marks {
            stamp: Some(keyring.stamp.clone()),
            asked_at: Some(7),
            revoked: ["a".into(), "an imported kid, with %2C".into()].into(),
            emergency: ["c".into()].into(),
            is_announcement_broken: true,
        };
        Self { keyring, materials: material, spec: serde_json::from_str(spec).unwrap(), marks }
    }

    fn signer(&self, keystore: Option<Keystore>) -> Secret {
        let (active, marks) = (&self.keyring.active, self.marks.clone());
        let desired = DesiredSigner { key: active.key.clone(), retention: active.retention, marks };
        render_signer(&ObjectKey::new("auth", "payments"), &desired, &self.materials, keystore)
            .unwrap()
    }

    fn desired_set(&self, keys: impl Iterator<Item = Key>) -> DesiredSet {
        let (active, marks) = (Some(self.keyring.active.key.id.kid.clone()), self.marks.clone());
        DesiredSet {
            base: None,
            kept: Vec::new(),
            keys: keys.collect(),
            active,
            marks,
            copy_revision: None,
        }
    }

    fn source_and_copy(&self, desired: &DesiredSet) -> [ConfigMap; 2] {
        self.render(desired, &self.materials, None)
    }

    fn render(
        &self,
        desired: &DesiredSet,
        materials: &Materials,
        base: Option<&ConfigMap>,
    ) -> [ConfigMap; 2] {
        let (owner, issuer) = (&ObjectKey::new("auth", "payments"), Some(&issuer()));
        KeySetRenderer { spec: &self.spec, materials, owner, issuer }
            .source_and_copy(desired, base)
            .unwrap()
    }

    fn sets(&self) -> [ConfigMap; 2] {
        self.source_and_copy(&self.desired_set(self.keyring.keys().cloned()))
    }
}

#[test]
fn a_signer_secret_reads_back_as_it_was_described_even_without_its_jwk() {
    let fixture = Fixture::new("{}");
    let (mut secret, active) = (fixture.signer(None), &fixture.keyring.active);
    let summary = SignerFiles(&secret).summary(Algorithm::RS256);
    assert_eq!(
        (&*summary.output.keys, &summary.output.marks),
        (&[active.key.id.clone()][..], &fixture.marks)
    );
    assert_eq!(summary.retention.token_lifetime, active.retention.token_lifetime);
    assert_eq!(summary.retention.mount_delay, active.retention.mount_delay);
    assert_eq!(SignerFiles(&secret).jwk().unwrap().signer().unwrap().kid(), active.key.id.kid);

    secret.data.as_mut().unwrap().remove(file::KEY_JWK);
    let key = SignerFiles(&secret).key(active.key.kind.algorithm).unwrap();
    assert_eq!(key.id, active.key.id);
    let chain = &fixture.materials[&key.id.thumbprint].chain;
    assert_eq!(SignerFiles(&secret).certificate_of(&key.public).as_ref(), Some(chain));
}

#[test]
fn a_stored_keystore_is_kept_unless_its_password_has_changed() {
    let fixture = Fixture::new("{}");
    let render = |password, stored| {
        let secret = fixture.signer(Some(Keystore { alias: "jwt", password, stored }));
        SignerFiles(&secret).keystore().map(<[u8]>::to_vec)
    };
    let first = render(Some("one"), None);
    assert_eq!(render(Some("one"), first.as_deref()), first);
    assert_eq!(render(None, first.as_deref()), first);
    assert_ne!(render(Some("two"), first.as_deref()), first);
}

#[test]
fn a_key_set_reads_back_as_it_was_described_and_only_the_source_states_the_times() {
    let fixture = Fixture::new(r#"{"rotation": {"announce": "7m", "maxTokenLifetime": "9m"}}"#);
    let sets = fixture.sets();
    let [source, copy] = sets.each_ref().map(KeySetFiles);
    for files in [source, copy] {
        assert_eq!(files.summary().single_key, Some(fixture.keyring.retiring.len()));
        assert_eq!(files.summary().issuer_files, IssuerFiles::hash(Some(&issuer())));
        assert!(files.summary().keys.iter().eq(fixture.keyring.keys().map(|key| &key.id)));
        assert_eq!(
            (&files.summary().marks, files.issuer()),
            (&fixture.marks, Some("https://id.test"))
        );
    }
    let minutes = |minutes: u64| Some(Duration::from_secs(60 * minutes));
    assert_eq!([source.announce(), source.max_token_lifetime()], [minutes(7), minutes(9)]);
    assert_eq!([copy.announce(), copy.max_token_lifetime()], [None, None]);
}

#[test]
fn taking_a_key_out_of_a_stored_set_gives_the_bytes_that_its_keyring_would() {
    for spec in
        ["{}", r#"{"publish": {"x5c": true}, "keystore": {"passwordSecretRef": {"name": "a"}}}"#]
    {
        let fixture = Fixture::new(spec);
        let rest = fixture.desired_set(fixture.keyring.keys().skip(1).cloned());
        let kept = rest.keys.iter().map(|key| key.id.clone()).collect();
        let edit = DesiredSet { kept, keys: Vec::new(), ..rest.clone() };
        for stored in fixture.sets() {
            let edited = fixture.render(&edit, &Materials::new(), Some(&stored));
            assert_eq!(edited, fixture.source_and_copy(&rest));
        }
    }
}

#[test]
fn a_stored_set_that_lists_the_signing_key_in_a_damaged_form_gets_it_back_once() {
    let fixture = Fixture::new("{}");
    let (active, [mut set, _]) = (&fixture.keyring.active.key, fixture.sets());
    let edit = DesiredSet {
        kept: vec![active.id.clone()],
        ..fixture.desired_set([active.clone()].into_iter())
    };
    for name in ["\"alg\"", "\"other\""] {
        let json = KeySetFiles(&set).jwks().replace("\"alg\"", name);
        set.data.as_mut().unwrap().insert(file::JWKS_JSON.into(), json);
        let [edited, _] = fixture.render(&edit, &fixture.materials, Some(&set));
        assert_eq!(*KeySetFiles(&edited).summary().keys, *edit.kept);
    }
}

#[test]
fn a_fingerprint_covers_all_that_keywheel_sets_but_the_revision() {
    let [set, _] = Fixture::new("{}").sets();
    let annotated = |name: &str| {
        let mut set = set.clone();
        set.annotations_mut().insert(name.into(), "9".into());
        KeySetFiles(&set).fingerprint()
    };
    let original = KeySetFiles(&set).fingerprint();
    assert_eq!([annotated(annotation::REVISION), annotated("example.com/note")], [original; 2]);

    let mut edited = set.clone();
    edited.binary_data.as_mut().unwrap().get_mut(file::PUBLIC_CER).unwrap().0.pop();
    let changed = [
        annotated(annotation::LINEAGE),
        annotated(annotation::REVOKED),
        KeySetFiles(&edited).fingerprint(),
    ];
    assert_eq!(changed.into_iter().chain([original]).collect::<BTreeSet<_>>().len(), 4);
}

#[test]
fn the_keys_sizes_add_up_to_the_size_of_their_jwks() {
    let fixture = Fixture::new(r#"{"publish": {"x5c": true}}"#);
    let size = |key: &Key| jwk_bytes(&key.id, key.kind, &fixture.materials[&key.id.thumbprint]);
    let expected = r#"{"keys":[,,,,]}"#.len() + fixture.keyring.keys().map(size).sum::<usize>();
    assert_eq!(KeySetFiles(&fixture.sets()[0]).jwks().len(), expected);
}

#[test]
fn a_token_gets_the_least_of_what_is_wanted_and_of_both_limits() {
    let seconds = Duration::from_secs;
    for (spec, signer, capped) in [(None, None, 50), (Some(9), Some(70), 9), (Some(70), Some(8), 8)]
    {
        let limits = LifetimeLimits { spec: spec.map(seconds), signer: signer.map(seconds) };
        assert_eq!(limits.cap(seconds(50)), seconds(capped));
    }
}

#[test]
fn a_key_that_an_edit_took_out_of_jwks_json_alone_is_still_held() {
    let fixture = Fixture::new("{}");
    let all: BTreeSet<_> = fixture.keyring.keys().map(|key| key.id.thumbprint.clone()).collect();
    let held = |set: &ConfigMap| -> BTreeSet<_> {
        KeySetFiles(set).summary().held_keys().map(|key| key.thumbprint.clone()).collect()
    };
    let [mut set, _] = fixture.sets();
    assert_eq!(*KeySetFiles(&set).summary().stray_keys, []);
    for damaged in [file::JWKS_JSON, file::JWKS] {
        set.data.as_mut().unwrap().insert(damaged.into(), "?".into());
        assert_eq!(held(&set), all, "{damaged}");
    }
    set.data.as_mut().unwrap().remove(file::CERTS_PEM);
    assert_eq!(held(&set), [fixture.keyring.active.key.id.thumbprint.clone()].into());
}

#[test]
fn a_set_that_is_padded_in_any_way_is_marked_and_little_of_it_is_kept() {
    let fixture = Fixture::new("{}");
    let [set, _] = fixture.sets();
    assert!(!KeySetFiles(&set).summary().is_oversized);
    let (jwks, kid) = (KeySetFiles(&set).jwks(), &fixture.keyring.active.key.id.kid);
    let certificate = fixture.materials.values().next().unwrap().chain.to_pem();
    for (name, padded) in [
        (file::JWKS_JSON, jwks.to_owned() + &" ".repeat(300_000)),
        (file::JWKS_JSON, jwks.replacen('[', &format!("[{}", "0,".repeat(4 * MAX_KEYS)), 1)),
        (file::JWKS_JSON, jwks.replace(kid, &"k".repeat(2_000))),
        (file::JWKS, " ".repeat(300_000)),
        (file::CERTS_PEM, certificate.repeat(1_000)),
    ] {
        let mut set = set.clone();
        set.data.as_mut().unwrap().insert(name.into(), padded);
        let summary = KeySetFiles(&set).summary();
        assert!(summary.is_oversized && summary.held_keys().count() <= MAX_KEYS, "{name}");
    }
}

#[test]
fn a_padded_record_of_revocations_is_cut_and_can_still_take_more() {
    let padding = (0..40_000).map(|number| format!("{number},")).collect();
    let annotations = Some([(annotation::REVOKED.to_owned(), padding)].into());
    let metadata = kube::api::ObjectMeta { annotations, ..Default::default() };
    assert_eq!(parse_marks(&metadata).revoked.len(), 2_048);
    let recorded = with_revocations(&metadata, &["last".to_owned()].into());
    assert!(parse_marks(&recorded).revoked.contains("last"));
}
