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
            |it| it.without_objects().live().snapshot.input_fault = Some("no".into()),
            &["Failing InputMissing"],
        ),
    ]);
}

#[test]
fn an_import_is_the_first_active_key_and_nothing_is_made_in_its_place() {
    fn importing(scene: &mut Scene) -> &mut Scene {
        scene.snapshot.spec.has_import = true;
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
        ("without a CA", |it| it.revoke(&["k0"]).snapshot.input_fault = Some("no".into()), ACTIVE),
        (
            "that the source set records",
            |it| _ = it.output(set("auth")).marks.revoked.insert("k0".into()),
            ACTIVE,
        ),
        (
            "that only a copy records",
            |it| _ = it.output(set("shop")).marks.revoked.insert("k0".into()),
            &["Ready"],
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
fn no_output_is_written_and_no_event_is_posted_unless_the_keyring_was_stored() {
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
