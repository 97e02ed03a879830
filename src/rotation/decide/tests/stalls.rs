//! Rounds without a keyring that can be used, and the recovery from them.

use super::*;

impl Scene {
    fn lose_keyring(&mut self) -> &mut Self {
        self.delete(&[Target::Keyring]).live()
    }

    /// Rotates, and then puts back the keyring from before.
    fn restore_old_backup(&mut self) -> &mut Self {
        let backup = self.keyring().clone();
        self.at(EVERY).pass().snapshot.keyring =
            Some(StoredKeyring { version: "99".into(), content: backup });
        self.live()
    }

    /// Returns after the first round, which only reads again.
    fn fail_to_read(&mut self, targets: &[Target]) -> &mut Self {
        let faults = targets.iter().map(|target| (target.clone(), "no".into()));
        self.delete(targets).snapshot.read_faults = faults.collect();
        assert_eq!(self.round(), [format!("read {:?}", self.snapshot.freshness)]);
        self
    }

    fn ask_for_recovery(&mut self) -> &mut Self {
        let offered = self.live().pass().summary().recover_with.clone();
        self.snapshot.spec.recover = offered;
        self.live()
    }
}

#[test]
fn a_keyring_that_cannot_be_used_stalls_and_nothing_is_written() {
    check(&[
        ("from a cache", |it| _ = it.delete(&[Target::Keyring]), &["read Live"]),
        (
            "missing",
            |it| _ = it.lose_keyring().edit(set("shop")),
            &["Stalled KeyringLost Missing Signer"],
        ),
        (
            "damaged",
            |it| *it.live().keyring() = KeyringContent::Unreadable(Unreadable::Absent),
            &["Stalled KeyringLost Unreadable Absent"],
        ),
        (
            "someone else's",
            |it| *it.live().keyring() = KeyringContent::Foreign,
            &["Stalled Refused Keyring NameTaken"],
        ),
        (
            "an old backup",
            |it| _ = it.restore_old_backup(),
            &["Stalled KeyringLost Outdated Signer"],
        ),
        (
            "but a set in a namespace without consent shows nothing",
            |it| {
                it.live().output(set("shop")).marks.stamp.as_mut().unwrap().revision = 99;
                it.snapshot.placement = Placement::default();
            },
            &["delete shop", "read Cached"],
        ),
    ]);
}

#[test]
fn in_a_stall_a_revoked_key_leaves_each_output_and_no_set_is_left_empty() {
    check(&[
        (
            "the Next key",
            |it| _ = it.lose_keyring().revoke(&["k1"]),
            &["put auth k0", "record in signer, put shop k0", "read Live"],
        ),
        (
            "the Active key",
            |it| _ = it.lose_keyring().revoke(&["k0"]),
            &["generate Urgent", "put auth k1 k2", "put signer k2, put shop k1 k2", "read Live"],
        ),
        (
            "one that only a copy records",
            |it| _ = it.lose_keyring().output(set("shop")).marks.revoked.insert("k1".into()),
            &["put auth k0", "record in signer, put shop k0", "read Live"],
        ),
        (
            "every key, but the source set refuses",
            |it| _ = it.lose_keyring().revoke(&["k0", "k1"]).deny(set("auth")),
            &["generate Urgent", "put auth k2", "record in signer, put shop k2", "read Live"],
        ),
        (
            "a signer Secret that refuses is offered the same key again",
            |it| _ = it.lose_keyring().revoke(&["k0"]).deny(Target::Signer).pass().live(),
            &["retry signer k2", "Stalled KeyringLost Missing Signer"],
        ),
        (
            "while a recovery cannot be stored",
            |it| _ = it.lose_keyring().ask_for_recovery().deny(Target::Keyring).revoke(&["k1"]),
            &[
                "generate Routine",
                "save [k0] k2",
                "put auth k0",
                "record in signer, put shop k0",
                "read Live",
            ],
        ),
        (
            "while no Secret can be read",
            |it| _ = it.revoke(&["k0"]).fail_to_read(&[Target::Keyring, Target::Signer]),
            &["put auth k1", "put shop k1", "read Cached"],
        ),
    ]);
}

#[test]
fn a_stall_stops_no_copy_from_coming_or_going() {
    check(&[
        (
            "a new one",
            |it| _ = it.lose_keyring().delete(&[set("shop")]),
            &["put shop k0 k1", "read Live"],
        ),
        (
            "a withdrawn one",
            |it| it.lose_keyring().snapshot.placement = Placement::default(),
            &["delete shop", "read Live"],
        ),
        (
            "but not the last trace of the keys",
            |it| {
                it.lose_keyring()
                    .delete(&[Target::Signer, set("auth")])
                    .snapshot
                    .placement
                    .wanted
                    .clear()
            },
            &["Stalled KeyringLost Missing Set"],
        ),
        (
            "another issuer or CA",
            |it| it.lose_keyring().snapshot.issuer_files = 1,
            &["put auth k0 k1", "put shop k0 k1", "read Live"],
        ),
        (
            "a deleted signer Secret, whose key an outdated keyring has",
            |it| _ = it.restore_old_backup().delete(&[Target::Signer]),
            &["put signer k1", "read Live"],
        ),
        (
            "the same, if that is still the keyring's Active key",
            |it| {
                it.output(set("auth")).marks.stamp.as_mut().unwrap().revision = 99;
                it.live().delete(&[Target::Signer]);
            },
            &["put signer k0", "read Live"],
        ),
        (
            "a new one, while the keyring cannot be read",
            |it| _ = it.delete(&[set("shop")]).fail_to_read(&[Target::Keyring]),
            &["put shop k0 k1", "read Cached"],
        ),
        (
            "but a damaged source set is not cut down to the key that signs",
            |it| {
                let source = it.lose_keyring().output(set("auth"));
                (source.keys, source.single_key) = Default::default();
            },
            &["Stalled KeyringLost Missing Signer"],
        ),
    ]);

    let mut scene = Scene::calm();
    scene.lose_keyring().delete(&[set("auth"), set("shop")]);
    let refusals = vec![("shop".into(), Refusal::NoKeyring)];
    assert_eq!(scene.pass().summary().copies, Copies { wanted: 1, current: 0, stale: 0, refusals });
}

#[test]
fn a_secret_that_cannot_be_read_restarts_no_pod_and_keeps_the_status_unless_there_is_news() {
    let mut scene = Scene::calm();
    let stored = scene.snapshot.clone();
    assert_eq!(scene.fail_to_read(&[Target::Signer]).round(), ["Failing Unread Signer"]);
    assert!(scene.report.as_ref().unwrap().summary.is_none());
    scene.snapshot = stored;
    assert_eq!(scene.round(), ["Ready"]);

    scene.pod("a");
    scene.snapshot.spec.policy.refresh = Some("a".into());
    assert_eq!(scene.fail_to_read(&[Target::Keyring]).round()[0], "refresh shop/a");
    assert!(scene.summary().has_handled_refresh);
}

#[test]
fn a_read_that_fails_in_the_middle_of_a_rotation_is_tried_again_and_restarts_no_pod() {
    let mut scene = Scene::calm();
    scene.snapshot.spec.policy.rotate = Some(RotateRequest { id: "a".into(), force: false });
    scene.pass().at(2 * EVERY).pod("a");
    while !scene.round().iter().any(|line| line.starts_with("put signer")) {}
    assert_eq!(scene.fail_to_read(&[Target::Keyring]).round(), ["Failing Unread Keyring"]);
}

#[test]
fn an_emergency_key_that_has_reached_the_signer_secret_is_not_dropped_as_unused() {
    let mut scene = Scene::calm();
    scene.revoke(&["k0", "k1"]).deny(Target::Keyring).round();
    scene.delete(&[Target::Signer]).errors.clear();
    assert_eq!(scene.pass().health(), "Stalled KeyringLost Outdated Set");
}

#[test]
fn a_copy_that_is_filled_again_from_the_source_set_starts_the_announcement_again() {
    let mut scene = Scene::calm();
    scene.edit(set("shop")).output(set("shop")).keys = Arc::default();
    scene.lose_keyring().pass();
    assert!(scene.output(set("shop")).marks.is_announcement_broken);
}

#[test]
fn a_backups_key_that_no_set_holds_does_not_take_over() {
    let mut scene = Scene::calm();
    scene.restore_old_backup().delete(&[set("auth"), set("shop")]).revoke(&["k1"]);
    assert_eq!(scene.round()[..2], ["generate Urgent", "put auth k3"]);
}

#[test]
fn a_stale_copy_is_no_reason_to_replace_the_key_of_a_signer_secret_that_cannot_be_read() {
    let mut scene = Scene::calm();
    scene.revoke(&["k0", "k1"]).deny(set("shop")).pass().errors.clear();
    assert_eq!(scene.fail_to_read(&[Target::Signer]).round(), ["retry shop k2 k3", "read Cached"]);
}

#[test]
fn without_a_source_set_a_key_counts_as_revoked_once_the_signer_secret_can_tell_the_server() {
    let mut scene = Scene::calm();
    scene.lose_keyring().delete(&[set("auth")]).revoke(&["k1"]).deny(Target::Signer);
    assert_eq!(scene.pass().summary().revoked, [""; 0]);
    scene.errors.clear();
    assert_eq!(scene.pass().summary().revoked, ["k1"]);
}

#[test]
fn a_restored_key_that_was_revoked_gives_way_to_the_backups_key_that_the_copies_hold() {
    let mut scene = Scene::calm();
    let backup = scene.snapshot.clone();
    scene.revoke(&["k0"]).pass().restart().revoke(&[]).delete(&[set("auth")]);
    (scene.snapshot.keyring, scene.snapshot.signer) = (backup.keyring, backup.signer);
    assert_eq!(scene.live().round(), ["put auth k1", "put signer k1", "read Live"]);
}

#[test]
fn a_source_set_that_a_stall_makes_has_the_backups_keys_with_live_tokens() {
    let mut scene = Scene::calm();
    scene.at(EVERY).pass().output(set("shop")).marks.stamp.as_mut().unwrap().revision = 99;
    scene.restart().live().delete(&[set("auth")]).revoke(&["k1", "k2"]);
    assert_eq!(scene.round()[..2], ["generate Urgent", "put auth k0 k3"]);
}

#[test]
fn cached_sets_are_no_reason_to_replace_the_signers_key() {
    let mut scene = Scene::calm();
    let stale = scene.snapshot.sets.clone();
    scene.revoke(&["k0", "k1"]).pass().snapshot.sets = stale;
    assert_eq!(scene.fail_to_read(&[Target::Keyring]).round(), ["read Live"]);
}

#[test]
fn a_keyring_that_cannot_be_written_still_gives_the_outputs() {
    check(&[
        (
            "the announced Next key takes over from a revoked one",
            |it| _ = it.revoke(&["k0"]).deny(Target::Keyring),
            &[
                "generate Urgent",
                "save [k1] k2",
                "put auth k1",
                "put signer k1, put shop k1",
                "read Cached",
            ],
        ),
        (
            "the same after a second 5xx",
            |it| {
                let error = WriteError::Refused(Refusal::Failed("no".into()));
                assert_eq!(
                    it.revoke(&["k0"]).fail(Target::Keyring, error).round()[2],
                    "read Cached"
                );
            },
            &[
                "generate Urgent",
                "save [k1] k3",
                "put auth k1",
                "put signer k1, put shop k1",
                "read Cached",
            ],
        ),
        (
            "a deleted signer Secret is repaired",
            |it| _ = it.at(EVERY).deny(Target::Keyring).pass().delete(&[Target::Signer]).live(),
            &["repair signer k0", "read Cached"],
        ),
    ]);
}

#[test]
fn a_copy_that_lost_the_next_key_in_a_stall_starts_its_announcement_again() {
    let mut scene = Scene::calm();
    scene.deny(Target::Keyring).edit(set("shop")).output(set("shop")).keys = [key_id("k0")].into();
    scene.pass().restart().errors.clear();
    assert_eq!(scene.at(EVERY).pass().summary().active_kid.as_deref(), Some("k0"));
    assert_eq!(scene.at(EVERY + 100).pass().summary().active_kid.as_deref(), Some("k1"));
}

#[test]
fn a_keyring_adopts_an_emergency_key_that_signs_and_is_outdated_by_one_that_is_lost() {
    fn with_emergency_key(scene: &mut Scene) -> &mut Scene {
        scene.revoke(&["k0", "k1"]).deny(Target::Keyring).round();
        scene.restart().live().errors.clear();
        scene
    }
    check(&[
        (
            "it signs",
            |it| _ = with_emergency_key(it),
            &[
                "generate Urgent",
                "save [k4] k5",
                "put auth k4 k5",
                "put signer k4, put shop k4 k5",
                "read Cached",
            ],
        ),
        (
            "its Secret is gone",
            |it| _ = with_emergency_key(it).delete(&[Target::Signer]).round(),
            &["Stalled KeyringLost Outdated Set"],
        ),
    ]);
}

#[test]
fn a_refresh_in_a_stall_is_owed_by_a_new_leader_and_is_not_made_twice() {
    let mut scene = Scene::calm();
    let backup = scene.snapshot.keyring.clone();
    scene.lose_keyring().revoke(&["k1"]).read_once_pod("a");
    scene.round();
    let roll = "roll shop/app before 300".to_owned();
    assert!(scene.restart().at(300).lines_of_pass().contains(&roll));
    assert!(scene.restart().at(400).lines_of_pass().contains(&roll));
    scene.snapshot.keyring = backup;
    assert_eq!(scene.restart().at(500).pass().round(), [&roll, "Ready"]);

    scene.lose_keyring().snapshot.spec.policy.refresh = Some("a".into());
    assert_eq!(scene.at(600).round()[0], "roll shop/app before 600");
    assert!(scene.summary().has_handled_refresh);
}

#[test]
fn a_longer_lifetime_is_not_vouched_for_until_it_is_recorded() {
    for stall in
        [|it: &mut Scene| _ = it.lose_keyring(), |it: &mut Scene| _ = it.deny(Target::Keyring)]
    {
        let mut scene = Scene::calm();
        stall(&mut scene);
        assert!(scene.pass().summary().has_recorded_lifetimes);
        scene.snapshot.spec.policy.retention.token_lifetime *= 2;
        assert!(!scene.pass().summary().has_recorded_lifetimes);
    }
}

#[test]
fn a_restored_namespace_whose_key_has_retired_recovers_with_the_key_that_the_copies_hold() {
    let mut scene = Scene::calm();
    let backup = scene.snapshot.clone();
    scene.at(EVERY).pass().at(EVERY + 50).pass().restart().delete(&[set("auth")]);
    (scene.snapshot.keyring, scene.snapshot.signer) = (backup.keyring, backup.signer);
    let summary = scene.ask_for_recovery().summary();
    assert_eq!(summary.other_kids, ["k0", "k1", "k2"]);
    assert_eq!(summary.warnings, [Warning::SignerUnpublished("k0".into())]);
    assert_eq!(summary.recovery_kid.as_deref(), Some("k1"));
    assert_eq!(scene.round()[1], "save [k1] k3");
}

#[test]
fn a_request_that_comes_back_after_a_recovery_does_nothing() {
    let request = |id: &str| Some(RotateRequest { id: id.into(), force: true });
    let mut scene = Scene::calm();
    for id in ["in Git", "by hand"] {
        scene.snapshot.spec.policy.rotate = request(id);
        scene.pass();
    }
    scene.lose_keyring().restart().ask_for_recovery().pass().snapshot.spec.policy.rotate =
        request("in Git");
    assert_eq!(scene.round(), ["Ready"]);
}

#[test]
fn a_revocation_in_a_stall_is_one_event_and_then_reaches_the_pods() {
    let mut scene = Scene::calm();
    scene.lose_keyring().revoke(&["k0"]).pod("a");
    scene.round();
    assert_eq!(scene.round(), ["refresh shop/a", "read Exhaustive"]);
    assert_eq!(scene.round(), ["Stalled KeyringLost Missing Signer"]);
    assert_eq!(scene.events, [Event::RevokedInStall]);
    assert_eq!(
        (scene.summary().active_kid.as_deref(), &*scene.summary().revoked),
        (Some("k2"), &["k0".to_owned()][..])
    );
}

#[test]
fn a_recovery_keeps_the_signers_key_and_no_key_that_only_a_set_holds() {
    check(&[
        (
            "from a missing keyring",
            |it| _ = it.lose_keyring().ask_for_recovery(),
            &[
                "generate Routine",
                "save [k0] k2",
                "put auth k0 k2",
                "put signer k0, put shop k0 k2",
                "read Cached",
            ],
        ),
        (
            "from an old backup",
            |it| _ = it.restore_old_backup().ask_for_recovery(),
            &[
                "generate Routine",
                "save k0 [k1] k3",
                "put auth k0 k1 k3",
                "put signer k1, put shop k0 k1 k3",
                "read Cached",
            ],
        ),
        (
            "without a signer Secret",
            |it| _ = it.lose_keyring().delete(&[Target::Signer]).ask_for_recovery(),
            &[
                "generate Urgent",
                "generate Routine",
                "save [k2] k3",
                "put auth k2 k3",
                "put signer k2, put shop k2 k3",
                "read Cached",
            ],
        ),
        (
            "not if the loss has changed since it was asked for",
            |it| _ = it.lose_keyring().ask_for_recovery().delete(&[Target::Signer]),
            &["Stalled KeyringLost Missing Set"],
        ),
        (
            "never from a later release's keyring",
            |it| {
                *it.keyring() = KeyringContent::Unreadable(Unreadable::TooNew(9));
                it.ask_for_recovery();
            },
            &["Stalled KeyringLost Unreadable TooNew"],
        ),
    ]);
}

/// A value that was offered before an upgrade must still be accepted after it.
#[test]
fn the_recovery_value_starts_with_the_digest_that_the_first_release_gave() {
    let mut scene = Scene::calm();
    *scene.live().keyring() = KeyringContent::Unreadable(Unreadable::Absent);
    assert_eq!(scene.pass().summary().recover_with.as_deref(), Some("158e9cnonce"));
}
