//! Rounds that make or change a keyring.

use super::*;

impl Scene {
    fn without_objects(&mut self) -> &mut Self {
        self.delete(&[Target::Keyring, Target::Signer, set("auth"), set("shop")])
    }

    fn certificates(&mut self) -> impl Iterator<Item = &mut Certificate> {
        let KeyringContent::Readable(_, certificates) = self.keyring() else { panic!() };
        certificates.values_mut()
    }
}

#[test]
fn a_first_key_is_made_only_when_a_live_read_finds_no_trace_of_another() {
    check(&[
        ("from a cache", |it| _ = it.without_objects(), &["read Live"]),
        (
            "live",
            |it| _ = it.without_objects().live(),
            &[
                "generate Routine",
                "generate Routine",
                "save [k2] k3",
                "put auth k2 k3",
                "put signer k2, put shop k2 k3",
                "read Cached",
            ],
        ),
        (
            "another controller was first",
            |it| _ = it.without_objects().live().fail(Target::Keyring, WriteError::Conflict),
            &["generate Routine", "generate Routine", "save [k2] k3", "read Live"],
        ),
        (
            "a copy is left",
            |it| _ = it.delete(&[Target::Keyring, Target::Signer, set("auth")]).live(),
            &["Stalled KeyringLost Missing Set"],
        ),
        (
            "someone else's Secret has the signer's name",
            |it| {
                it.delete(&[Target::Keyring, set("auth"), set("shop")])
                    .live()
                    .output(Target::Signer)
                    .is_ours = false
            },
            &["Stalled Refused Signer NameTaken"],
        ),
        (
            "the CA is unusable",
            |it| it.without_objects().live().snapshot.input_fault = Some(Obstacle::lasting("no")),
            &["Failing InputMissing"],
        ),
    ]);
}

#[test]
fn an_import_is_the_first_active_key_and_nothing_is_made_in_its_place() {
    fn importing(scene: &mut Scene) -> &mut Scene {
        scene.snapshot.spec.import = Some("digest".into());
        scene.live()
    }
    check(&[
        (
            "it can be read",
            |it| importing(it.without_objects()).import = Ok("old"),
            &[
                "generate Routine",
                "save [old] k2",
                "put auth old k2",
                "put signer old, put shop old k2",
                "read Cached",
            ],
        ),
        ("it cannot", |it| _ = importing(it.without_objects()), &["Stalled ImportFailed"]),
        ("there is a keyring", |it| _ = importing(it), &["Ready"]),
    ]);
}

#[test]
fn an_unusable_input_is_tried_again_only_if_no_watch_would_show_the_remedy() {
    let uses: [fn(&mut Scene, Obstacle); 3] = [
        |it, fault| it.snapshot.input_fault = Some(fault),
        |it, fault| it.without_objects().snapshot.input_fault = Some(fault),
        |it, fault| {
            (it.without_objects().snapshot.spec.import, it.import) = (Some("a".into()), Err(fault))
        },
    ];
    for (number, make_unusable) in uses.into_iter().enumerate() {
        for fault in [Obstacle::lasting("no"), Obstacle::transient("not now")] {
            let mut scene = Scene::calm();
            make_unusable(&mut scene, fault.clone());
            let report = scene.pass().report.as_ref().unwrap();
            assert_ne!(report.health, Health::Ready);
            assert_eq!(report.needs_retry, fault.is_transient, "use {number}");
        }
    }
}

#[test]
fn a_promotion_waits_for_a_live_read_and_its_key_is_made_before_that_read() {
    check(&[
        ("not yet due", |it| _ = it.at(EVERY - 1), &["Ready"]),
        ("from a cache", |it| _ = it.at(EVERY), &["generate Routine", "read Live"]),
        (
            "the round after that",
            |it| _ = it.at(EVERY).round(),
            &[
                "save k0 [k1] k2",
                "put auth k0 k1 k2",
                "put signer k1, put shop k0 k1 k2",
                "read Cached",
            ],
        ),
        (
            "the retirement, from a cache",
            |it| _ = it.at(EVERY).pass().at(EVERY + 50),
            &["read Live"],
        ),
    ]);
}

#[test]
fn a_revocation_waits_for_no_live_read_and_no_input() {
    const ACTIVE: &[&str] = &[
        "generate Urgent",
        "save [k1] k2",
        "put auth k1 k2",
        "put signer k1, put shop k1 k2",
        "read Cached",
    ];
    check(&[
        ("of the Active key", |it| _ = it.revoke(&["k0"]), ACTIVE),
        (
            "without a CA",
            |it| it.revoke(&["k0"]).snapshot.input_fault = Some(Obstacle::lasting("no")),
            ACTIVE,
        ),
        (
            "that the source set records",
            |it| _ = it.output(set("auth")).marks.revoked.insert("k0".into()),
            ACTIVE,
        ),
        (
            "that only a copy records",
            |it| _ = it.output(set("shop")).marks.revoked.insert("k0".into()),
            ACTIVE,
        ),
        (
            "of every key",
            |it| _ = it.revoke(&["k0", "k1"]),
            &[
                "generate Urgent",
                "generate Urgent",
                "save [k2] k3",
                "put auth k2 k3",
                "put signer k2, put shop k2 k3",
                "read Cached",
            ],
        ),
    ]);
}

#[test]
fn a_record_that_a_tenant_adds_to_its_copy_revokes_nothing_and_is_checked_before_it_is_removed() {
    let mut scene = Scene::calm();
    scene.pass().edit(set("shop")).output(set("shop")).marks.revoked.insert("k0".into());
    assert_eq!(scene.round(), ["read Live"]);
    assert_eq!(scene.round(), ["repair shop k0 k1", "read Cached"]);
}

#[test]
fn a_revocation_that_nothing_could_record_outlives_a_revert_of_the_spec() {
    let mut scene = Scene::calm();
    for target in [Target::Keyring, Target::Signer, set("auth"), set("shop")] {
        scene.deny(target);
    }
    scene.revoke(&["k1"]).pass().revoke(&[]).errors.clear();
    assert_eq!(scene.pass().summary().revoked, ["k1"]);
}

#[test]
fn a_next_key_of_the_wrong_kind_is_discarded_only_by_the_controller_that_has_always_watched_it() {
    fn new_algorithm(scene: &mut Scene) {
        scene.live().snapshot.spec.policy.kind.algorithm = Algorithm::EdDSA;
    }
    let saved =
        |scene: &mut Scene| scene.round().into_iter().find(|it| it.starts_with("save")).unwrap();
    let mut scene = Scene::calm();
    new_algorithm(&mut scene);
    assert_eq!(saved(&mut scene), "save k1 [k0] k2");

    let mut scene = Scene::calm();
    new_algorithm(scene.revoke(&["k1"]).pass());
    assert_eq!(saved(&mut scene), "save [k0] k3");
}

#[test]
fn neither_force_nor_max_hold_gives_the_signer_a_key_that_the_source_set_lacks() {
    let mut scene = Scene::calm();
    scene.snapshot.spec.policy.max_hold = Some(SignedDuration::from_secs(1));
    scene.deny(set("auth")).at(EVERY).pass().at(3 * EVERY).pass();
    scene.snapshot.spec.policy.rotate = Some(RotateRequest { id: "a".into(), force: true });
    assert_eq!(scene.at(4 * EVERY).pass().summary().active_kid.as_deref(), Some("k1"));
    assert_eq!(
        scene.summary().holds,
        [Problem::Held { hold: Hold::StaleSource, unrollable: None }]
    );

    let lingering = &scene.revoke(&["k1"]).pass().summary().lingering;
    assert_eq!(lingering[0], (Target::Signer, Lingering::AwaitsSource));
}

#[test]
fn a_file_that_cannot_be_rendered_holds_a_rotation_and_no_revocation() {
    let mut scene = Scene::calm();
    scene.flaw = Some("no keystore".into());
    assert_eq!(scene.at(EVERY).pass().summary().active_kid.as_deref(), Some("k0"));
    assert_eq!(scene.health(), "Failing KeyUnusable");
    assert_eq!(scene.revoke(&["k0"]).pass().summary().revoked, ["k0"]);
}

#[test]
fn no_rotation_happens_and_no_event_is_posted_unless_the_keyring_was_stored() {
    let mut scene = Scene::calm();
    scene.at(EVERY).live().deny(Target::Keyring);
    assert_eq!(
        scene.round(),
        ["generate Routine", "save k0 [k1] k2", "Failing Refused Keyring Denied"]
    );
    assert_eq!(scene.events, []);

    scene.errors.clear();
    scene.pass();
    let promoted = Event::Promoted { old: "k0".into(), new: "k1".into(), cause: Cause::Schedule };
    let created = Event::CreatedNext(Key { created_at: at(EVERY), ..key("k3") });
    assert_eq!(scene.events, [promoted, created, Event::AnnouncementStarted("k3".into())]);
}

#[test]
fn a_key_that_may_have_been_stored_is_not_used_again() {
    let mut scene = Scene::calm();
    scene.revoke(&["k0"]).fail(Target::Keyring, WriteError::Conflict);
    assert_eq!(scene.round(), ["generate Urgent", "save [k1] k2", "read Live"]);
    assert_eq!(scene.round(), ["generate Urgent", "save [k1] k3", "read Live"]);
}

#[test]
fn certificates_are_renewed_when_outdated_and_can_fill_the_set() {
    fn due_with_jwks_of(scene: &mut Scene, bytes: usize) {
        scene.at(EVERY).certificates().for_each(|it| it.jwk_bytes = Some(bytes));
    }
    check(&[
        (
            "one is outdated",
            |it| it.certificates().last().unwrap().is_outdated = true,
            &["certify k1", "save [k0] k1", "Ready"],
        ),
        ("a third key fits", |it| due_with_jwks_of(it, 16_291), &["generate Routine", "read Live"]),
        ("it may not", |it| due_with_jwks_of(it, 16_292), &["Degraded Held SetFull"]),
    ]);
}

#[test]
fn a_pass_wakes_for_the_next_deadline_or_when_a_certificate_expires() {
    let mut scene = Scene::calm();
    assert_eq!(scene.pass().report.as_ref().unwrap().wake_at, Some(at(EVERY - EVERY / 10)));
    scene.certificates().for_each(|it| it.expires_at = at(300));
    assert_eq!(scene.pass().report.as_ref().unwrap().wake_at, Some(at(300)));
}

#[test]
fn a_next_key_is_dropped_at_once_only_if_nobody_else_has_written_the_keyring_since_it_was_made() {
    for (is_restored, expected) in [(false, "save [k1] k3"), (true, "save k2 [k1] k3")] {
        let mut scene = Scene::calm();
        scene.revoke(&["k0"]).pass();
        if is_restored {
            scene.snapshot.keyring.as_mut().unwrap().version = "restored".into();
        }
        scene.snapshot.spec.policy.kind = KeyKind::new(Algorithm::ES384, 0);
        let lines = scene.lines_of_pass();
        assert_eq!(lines.iter().find(|line| line.starts_with("save")).unwrap(), expected);
    }
}
