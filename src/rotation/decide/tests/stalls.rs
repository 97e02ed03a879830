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

    fn ask_for_recovery(&mut self) -> &mut Self {
        let offered = self.live().pass().summary().recover_with.clone();
        (self.snapshot.spec.recover, self.snapshot.spec.offered_recovery) =
            (offered.clone(), offered);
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
            &["put auth k0, put shop k0", "read Cached"],
        ),
        (
            "the Active key",
            |it| _ = it.lose_keyring().revoke(&["k0"]),
            &["generate Urgent", "put signer k2", "put auth k1 k2, put shop k1 k2", "read Cached"],
        ),
        (
            "one that only a copy records",
            |it| _ = it.lose_keyring().output(set("shop")).marks.revoked.insert("k1".into()),
            &["put auth k0, put shop k0", "read Cached"],
        ),
        (
            "the Active key, but the signer Secret refuses",
            |it| _ = it.lose_keyring().revoke(&["k0"]).deny(Target::Signer),
            &["generate Urgent", "put signer k2", "put auth k1, put shop k1", "read Cached"],
        ),
        (
            "every key, but the signer Secret refuses",
            |it| _ = it.lose_keyring().revoke(&["k0", "k1"]).deny(Target::Signer),
            &["generate Urgent", "put signer k2", "put auth k2, put shop k2", "read Cached"],
        ),
        (
            "the Active key, but another controller was first",
            |it| _ = it.lose_keyring().revoke(&["k0"]).fail(Target::Signer, WriteError::Conflict),
            &["generate Urgent", "put signer k2", "read Live"],
        ),
    ]);
}

#[test]
fn a_keyring_that_may_not_be_written_stalls_only_for_a_revocation() {
    check(&[
        (
            "the announced Next key takes over",
            |it| _ = it.live().revoke(&["k0"]).deny(Target::Keyring),
            &[
                "generate Urgent",
                "save [k1] k2",
                "put signer k1",
                "put auth k1, put shop k1",
                "read Cached",
            ],
        ),
        (
            "an emergency key outdates the keyring, even for the controller that has trusted it",
            |it| {
                it.live().revoke(&["k0", "k1"]).deny(Target::Keyring).round();
                it.live().errors.clear();
            },
            &["Stalled KeyringLost Outdated Signer"],
        ),
    ]);
}

#[test]
fn a_revocation_in_a_stall_is_one_event_and_then_reaches_the_pods() {
    let mut scene = Scene::calm();
    scene.lose_keyring().revoke(&["k0"]).pod("a");
    scene.round();
    assert_eq!(scene.live().round(), ["refresh shop/a", "Stalled KeyringLost Missing Signer"]);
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
