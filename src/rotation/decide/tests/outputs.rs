//! Rounds that bring the outputs into line with a keyring that is sound.

use super::*;

impl Scene {
    fn withdraw_consent(&mut self) -> &mut Self {
        self.snapshot.placement = Placement::default();
        self
    }
}

#[test]
fn only_an_output_that_differs_is_written() {
    check(&[
        ("none does", |_| (), &["Ready"]),
        (
            "a copy is missing",
            |it| _ = it.delete(&[set("shop")]),
            &["put shop k0 k1", "read Cached"],
        ),
        (
            "the signer was edited",
            |it| _ = it.pass().edit(Target::Signer),
            &["repair signer k0", "read Cached"],
        ),
        (
            "a copy was edited",
            |it| _ = it.pass().edit(set("shop")),
            &["repair shop k0 k1", "read Cached"],
        ),
        (
            "a revision was raised under a controller that had seen the keyring",
            |it| it.pass().output(set("auth")).marks.stamp.as_mut().unwrap().revision = 99,
            &["repair auth k0 k1", "read Cached"],
        ),
        (
            "someone else wrote first",
            |it| _ = it.edit(set("shop")).fail(set("shop"), WriteError::Conflict),
            &["put shop k0 k1", "read Live"],
        ),
    ]);
}

#[test]
fn a_copy_is_deleted_only_on_a_live_read_and_only_if_it_is_ours() {
    check(&[
        ("from a cache", |it| _ = it.withdraw_consent(), &["read Live"]),
        ("live", |it| _ = it.withdraw_consent().live(), &["delete shop", "read Cached"]),
        (
            "not ours",
            |it| it.withdraw_consent().live().output(set("shop")).is_ours = false,
            &["Ready"],
        ),
        (
            "already going",
            |it| it.withdraw_consent().live().output(set("shop")).is_terminating = true,
            &["Ready"],
        ),
    ]);
}

#[test]
fn an_output_that_refuses_stops_no_other() {
    check(&[
        (
            "the source set",
            |it| _ = it.revoke(&["k1"]).deny(set("auth")),
            &[
                "generate Urgent",
                "save [k0] k2",
                "put auth k0 k2",
                "put signer k0, put shop k0 k2",
                "read Cached",
            ],
        ),
        (
            "except that a signer Secret is not created for a key that is published nowhere",
            |it| _ = it.delete(&[Target::Signer, set("auth")]).live().deny(set("auth")),
            &["put auth k0 k1", "read Cached"],
        ),
    ]);
}

#[test]
fn the_gravest_problem_is_reported() {
    check(&[
        (
            "a copy refuses",
            |it| _ = it.edit(set("shop")).deny(set("shop")).round(),
            &["retry shop k0 k1", "Degraded CopyFailed Denied"],
        ),
        (
            "it holds a rotation",
            |it| _ = it.deny(set("shop")).at(EVERY).pass().at(2 * EVERY).pass(),
            &["retry shop k1 k2", "Degraded Held StaleCopy"],
        ),
        (
            "the signer Secret refuses too",
            |it| {
                _ = it
                    .edit(set("shop"))
                    .deny(set("shop"))
                    .edit(Target::Signer)
                    .deny(Target::Signer)
                    .round()
            },
            &["retry signer k0, retry shop k0 k1", "Failing Refused Signer Denied"],
        ),
        (
            "the source set is not ours",
            |it| {
                it.output(set("auth")).is_ours = false;
                it.round();
            },
            &["Stalled Refused Set NameTaken"],
        ),
        (
            "the selector is not valid",
            |it| it.snapshot.placement.selector_fault = Some("no".into()),
            &["Stalled InvalidSelector"],
        ),
    ]);
}

#[test]
fn a_refusal_is_forgotten_once_the_output_needs_no_write() {
    let mut scene = Scene::calm();
    scene.output(set("shop")).is_ours = false;
    scene.pass();
    assert_eq!(Vec::from_iter(scene.carried.blocked_namespaces()), ["shop"]);
    let refusals = vec![("shop".into(), Refusal::NameTaken)];
    assert_eq!(scene.summary().copies, Copies { wanted: 1, current: 0, stale: 1, refusals });

    scene.output(set("shop")).is_ours = true;
    assert_eq!([scene.round(), scene.round()], [["read Cached"], ["Ready"]]);
    assert_eq!(scene.summary().copies, Copies { wanted: 1, current: 1, ..Copies::default() });
    assert!(!scene.report.unwrap().needs_retry);
}

#[test]
fn a_pass_outlasts_a_copy_that_keeps_changing_and_gives_up_on_a_source_set_that_does() {
    for (target, rounds, health) in
        [(set("shop"), 7, "Degraded CopyFailed Contested"), (set("auth"), 12, "Failing Contended")]
    {
        let mut scene = Scene::calm();
        scene.edit(target.clone()).fail(target, WriteError::Conflict);
        let endings: Vec<_> = (0..rounds).map(|_| scene.round().pop().unwrap()).collect();
        assert_eq!(endings.iter().position(|it| it == health), Some(rounds - 1), "{endings:?}");
        assert!(scene.report.unwrap().needs_retry);
    }
}

#[test]
fn a_copy_that_keeps_changing_does_not_keep_a_refresh_from_the_pods_of_other_namespaces() {
    let mut scene = Scene::calm();
    scene.snapshot.placement.consenting.insert("web".into());
    scene.snapshot.placement.wanted.insert("web".into());
    scene.pass().revoke(&["k0"]).fail(set("web"), WriteError::Conflict).pod("a");
    assert!(scene.lines_of_pass().contains(&"refresh shop/a".to_owned()));
    assert_eq!(scene.summary().lingering, [(set("web"), Lingering::Refused(Refusal::Contested))]);

    scene.edit(set("shop")).deny(set("shop"));
    assert_eq!(scene.pass().summary().copies.refusals[0].1, Refusal::Denied("no".into()));
}

#[test]
fn an_output_holds_a_revoked_key_whatever_became_of_its_metadata_or_its_jwks() {
    let edits: [fn(&mut Output); 2] = [
        |copy| copy.marks = Marks::default(),
        |copy| copy.stray_keys = std::mem::take(&mut copy.keys).to_vec().into(),
    ];
    for edit in edits {
        let mut scene = Scene::calm();
        edit(scene.output(set("shop")));
        scene.output(set("shop")).is_ours = false;
        let named = (set("shop"), Lingering::Refused(Refusal::NameTaken));
        assert_eq!(scene.revoke(&["k0"]).pass().summary().lingering, [named]);
    }
}

#[test]
fn a_tenant_cannot_revoke_the_active_key_by_giving_it_a_revoked_kid() {
    let mut scene = Scene::calm();
    let forged = KeyId { kid: "k1".into(), thumbprint: "k0".into() };
    scene.revoke(&["k1"]).pass().edit(set("shop")).output(set("shop")).keys = [forged].into();
    assert_eq!(scene.pass().summary().active_kid.as_deref(), Some("k0"));
}

#[test]
fn forged_kids_that_are_revoked_too_do_not_push_a_real_key_out_of_the_records_of_the_outputs() {
    let mut scene = Scene::calm();
    let forged: Vec<_> = (0..100).map(|number| format!("forged{number}")).collect();
    scene.edit(set("shop")).output(set("shop")).keys = forged.iter().map(|it| key_id(it)).collect();
    let kids: Vec<_> = forged.iter().map(String::as_str).chain(["k0"]).collect();
    assert_eq!(scene.revoke(&kids).pass().summary().revoked.len(), kids.len());
    scene.revoke(&["k1"]).pass();
    for target in [Target::Signer, set("auth"), set("shop")] {
        assert!(scene.output(target).marks.revoked.contains("k0"));
    }
}

#[test]
fn a_signer_secret_that_cannot_take_another_key_holds_even_a_forced_rotation() {
    let freezes: [fn(&mut Output); 2] = [|it| it.is_immutable = true, |it| it.is_ours = false];
    for freeze in freezes {
        let mut scene = Scene::calm();
        freeze(scene.output(Target::Signer));
        scene.snapshot.spec.policy.rotate = Some(RotateRequest { id: "a".into(), force: true });
        assert!(scene.at(EVERY).pass().health().starts_with("Stalled"), "{}", scene.health());
        assert_eq!(scene.output(set("shop")).single_key(), Some(&key_id("k0")));
    }
}

#[test]
fn pods_that_cannot_be_listed_hold_a_rotation_and_no_revocation() {
    let mut scene = Scene::calm();
    scene.live().at(EVERY).snapshot.pods_fault = Some("no".into());
    assert_eq!(scene.round(), ["Failing PodsUnlisted"]);
    assert!(scene.report.as_ref().unwrap().needs_retry);
    assert_eq!(scene.live().revoke(&["k1"]).pass().summary().revoked, ["k1"]);
}

#[test]
fn one_pass_starts_live_after_a_conflict_over_the_status_or_a_late_retry() {
    let late =
        Write { target: set("shop"), action: Action::Put, is_retry: true, is_revocation: false };
    let outcomes = [
        (Outcome::Reported(Delivery::Conflict), Freshness::Cached),
        (Outcome::Started, Freshness::Live),
        // That pass's read hangs, and a revocation interrupts it.
        (Outcome::Started, Freshness::Cached),
        (Outcome::Wrote(late, Err(WriteError::Conflict)), Freshness::Live),
        (Outcome::Started, Freshness::Cached),
    ];
    let mut carried = Carried::default();
    for (step, (outcome, first_read)) in outcomes.into_iter().enumerate() {
        carried.fold(outcome, at(0));
        assert_eq!(carried.first_read(), first_read, "step {step}");
    }
}

#[test]
fn a_kid_is_reported_as_revoked_only_once_it_has_left_the_signer_secret_and_the_source_set() {
    let mut scene = Scene::calm();
    assert_eq!(scene.revoke(&["k0", "k1"]).deny(Target::Signer).pass().summary().revoked, ["k1"]);
    scene.errors.clear();
    assert_eq!(scene.pass().summary().revoked, ["k1", "k0"]);
}

#[test]
fn an_immutable_output_is_deleted_only_if_it_can_be_made_again() {
    fn immutable(scene: &mut Scene, target: Target) -> &mut Output {
        let output = scene.edit(target.clone()).output(target);
        output.is_immutable = true;
        output
    }
    check(&[
        ("a copy", |it| _ = immutable(it, set("shop")), &["recreate shop k0 k1", "read Cached"]),
        (
            "with a finalizer",
            |it| {
                immutable(it, set("shop")).has_finalizers = true;
                it.round();
            },
            &["Degraded CopyFailed Immutable"],
        ),
        (
            "in a namespace that is being deleted",
            |it| {
                immutable(it, set("shop"));
                it.snapshot.placement.terminating.insert("shop".into());
                it.round();
            },
            &["Degraded CopyFailed Immutable"],
        ),
        (
            "the signer Secret",
            |it| {
                immutable(it, Target::Signer);
                it.round();
            },
            &["Stalled Refused Signer Immutable"],
        ),
        (
            "the source set, when nothing else has its keys",
            |it| _ = immutable(it.delete(&[Target::Keyring]).live().revoke(&["k1"]), set("auth")),
            &["record in signer, put shop k0", "read Live"],
        ),
    ]);
}

#[test]
fn a_withdrawn_copy_that_cannot_go_still_loses_a_revoked_key() {
    let mut scene = Scene::calm();
    scene.withdraw_consent().revoke(&["k1"]).output(set("shop")).is_terminating = true;
    assert!(scene.lines_of_pass().contains(&"put signer k0, put shop k0 k2".to_owned()));
    assert_eq!(scene.summary().lingering, []);

    let mut scene = Scene::calm();
    scene.withdraw_consent().revoke(&["k1"]).live().deny(set("shop")).round();
    scene.errors.clear();
    assert!(scene.round().contains(&"retry shop k0 k2".to_owned()));
}

#[test]
fn each_output_that_keeps_a_revoked_key_is_named_and_only_a_search_clears_it() {
    let mut scene = Scene::calm();
    scene.withdraw_consent().revoke(&["k1"]).output(set("shop")).is_ours = false;
    assert_eq!(
        scene.pass().summary().lingering,
        [(set("shop"), Lingering::Refused(Refusal::NameTaken))]
    );
    assert_eq!(scene.health(), "Degraded RevokedKeyLingers");
    assert_eq!(scene.delete(&[set("shop")]).round(), ["read Exhaustive"]);
    assert_eq!(scene.round(), ["Ready"]);
}

#[test]
fn a_set_that_is_too_large_to_search_is_taken_to_hold_whatever_is_revoked() {
    let mut scene = Scene::calm();
    *scene.output(set("shop")) = Output { is_oversized: true, ..Output::default() };
    assert_eq!(scene.pass().summary().lingering, []);
    let lingering = [(set("shop"), Lingering::Refused(Refusal::NameTaken))];
    assert_eq!(scene.revoke(&["k0"]).pass().summary().lingering, lingering);
}
