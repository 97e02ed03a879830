//! Keys in a backend.

use super::*;

impl Scene {
    pub(super) fn begin(
        &mut self,
        calls: Vec<Call>,
        lines: &mut Vec<String>,
    ) -> Vec<Outcome<'static>> {
        let describe = |call: &Call| match call {
            Call::Create(order) => format!("create {}", order.handle.id),
            Call::Check(handle, _) => format!("check {}", handle.id),
            Call::Delete(handle) => format!("delete {}", handle.id),
        };
        lines.push(calls.iter().map(describe).collect::<Vec<_>>().join(", "));
        self.calls.extend(calls.clone());
        calls.iter().map(|call| Outcome::Called(call.handle().clone())).collect()
    }
}

impl Scene {
    /// At second 400. The move into the backend has ended: `nonce0` has signed since second 300, and `nonce1` is Next.
    fn in_backend() -> Self {
        let mut scene = Self::calm();
        scene.snapshot.spec.policy.backend = Some("corp".into());
        for second in [200, 300, 400] {
            scene.at(second).settle(None);
        }
        scene.snapshot.nonce = "new".into();
        scene
    }

    /// Runs passes until no call is under way. Each call fails with `fault`, if there is one.
    fn settle(&mut self, fault: Option<FaultKind>) -> Vec<String> {
        let mut lines = Vec::new();
        loop {
            self.carried.fold(Outcome::Started, self.snapshot.read_at);
            self.reply(|_| fault);
            lines.extend(self.one_pass());
            assert!(lines.len() < 100, "{lines:?}");
            if self.calls.is_empty() {
                let is_telling = |it: &String| {
                    ["save", "create", "check", "delete"].iter().any(|verb| it.starts_with(verb))
                };
                return lines.into_iter().filter(is_telling).collect();
            }
        }
    }

    /// Up to the report, or to the wait for a reply.
    fn one_pass(&mut self) -> Vec<String> {
        let mut lines = self.round();
        while lines.last().unwrap().starts_with("read") {
            lines.extend(self.round());
        }
        lines
    }

    fn reply(&mut self, fault_of: impl Fn(&Call) -> Option<FaultKind>) {
        for call in std::mem::take(&mut self.calls) {
            let result = match (fault_of(&call), &call) {
                (Some(kind), _) => Err(BackendFault::new(kind, "no")),
                (None, Call::Delete(_)) => Ok(Proof::Deleted),
                (None, _) => Ok(Proof::Signs(key_id(&call.handle().id))),
            };
            self.carried
                .fold(Outcome::Replied(call.handle().clone(), result), self.snapshot.read_at);
        }
    }

    fn published(&mut self) -> String {
        kids(&*self.output(set("shop")).keys, None)
    }

    fn rotate(&mut self, id: &str, force: bool) -> &mut Self {
        self.snapshot.spec.policy.rotate = Some(RotateRequest { id: id.into(), force });
        self
    }
}

#[test]
fn a_promotion_tests_the_next_key_and_stores_an_order_before_it_creates_a_key() {
    let mut scene = Scene::in_backend();
    assert_eq!(
        scene.at(300 + EVERY).settle(None)[..4],
        [
            "check nonce0, check nonce1",
            "save [nonce0] nonce1",
            "create new0",
            "save nonce0 [nonce1] new0"
        ]
    );
    assert_eq!(scene.at(349 + EVERY).settle(None), [""; 0]);
    assert_eq!(
        scene.at(350 + EVERY).settle(None),
        ["save [nonce1] new0", "delete nonce0", "save [nonce1] new0"]
    );
}

#[test]
fn a_first_key_is_published_only_when_the_backend_has_made_it() {
    let mut scene = Scene::in_backend();
    scene.delete(&[Target::Keyring, Target::Signer, set("auth"), set("shop")]).restart();
    scene.settle(Some(FaultKind::Unavailable));
    assert_eq!(scene.health(), "Failing NoKeyYet BackendFault Unavailable");
    assert!(scene.snapshot.sets.is_empty() && scene.snapshot.signer.is_none());

    scene.at(401).settle(None);
    assert_eq!((scene.published(), scene.health()), ("new0 new1".into(), "Ready".into()));
    assert_eq!(scene.stored().refreshes.of_all, None);
}

#[test]
fn revoking_every_key_in_an_outage_leaves_placeholders_until_the_backend_is_back() {
    let mut scene = Scene::in_backend();
    let first = scene.revoke(&["nonce0", "nonce1"]).one_pass();
    assert!(first.contains(&"put auth k2 k3".to_owned()), "{first:?}");
    scene.settle(Some(FaultKind::Unavailable));
    assert_eq!(scene.health(), "Failing NoKeyYet BackendFault Unavailable");
    assert_eq!(scene.summary().revoked.len(), 2);
    assert!(matches!(scene.summary().warnings[..], [Warning::Undeleted { count: 2, .. }]));

    scene.at(401).settle(None);
    assert_eq!((scene.published(), scene.health()), ("new0 new1".into(), "Ready".into()));
}

#[test]
fn a_revocation_does_not_take_a_key_that_was_made_before_it() {
    let mut scene = Scene::in_backend();
    scene.rotate("a", false).one_pass();
    while !matches!(scene.calls[..], [Call::Create(_)]) {
        scene.reply(|_| None);
        scene.one_pass();
    }
    scene.snapshot.nonce = "later".into();

    let lines = scene.revoke(&["nonce0", "nonce1"]).settle(None);
    assert!(
        scene.published().starts_with("later0 later1") && lines.concat().contains("delete new0"),
        "{lines:?}"
    );
}

#[test]
fn an_outage_holds_even_a_forced_rotation_and_is_retried_less_and_less_often() {
    let mut scene = Scene::in_backend();
    scene.rotate("a", true);
    let mut pauses = Vec::new();
    for _ in 0..8 {
        scene.settle(Some(FaultKind::Unavailable));
        let (now, wake_at) =
            (scene.snapshot.read_at, scene.report.as_ref().unwrap().wake_at.unwrap());
        pauses.push(wake_at.duration_since(now).as_secs());
        scene.snapshot.read_at = wake_at;
    }
    assert_eq!(pauses, [1, 2, 4, 8, 16, 32, 60, 60]);
    assert_eq!(scene.health(), "Degraded Held Backend BackendFault Unavailable");
    assert_eq!(scene.published(), "nonce0 nonce1");
}

#[test]
fn a_backend_that_hangs_delays_the_status_by_five_seconds() {
    let mut scene = Scene::in_backend();
    assert_eq!(scene.restart().one_pass().last().unwrap(), "wait until 405");
    assert_eq!(scene.at(405).one_pass(), ["Failing CannotSign BackendFault Unavailable"]);
}

#[test]
fn a_lost_key_is_replaced_only_on_request() {
    let mut scene = Scene::in_backend();
    scene.restart().settle(Some(FaultKind::KeyLost));
    assert_eq!(scene.health(), "Failing CannotSign BackendFault KeyLost");
    assert_eq!(scene.published(), "nonce0 nonce1");

    scene.rotate("a", true).settle(None);
    assert_eq!(scene.published(), "nonce1 nonce0 new0 new1");
    assert_eq!(
        (scene.snapshot.signing_key(), scene.health()),
        (Some(&key_id("new0")), "Ready".into())
    );
}

#[test]
fn nothing_is_ordered_from_a_backend_that_is_not_granted() {
    let mut scene = Scene::calm();
    scene.snapshot.spec.policy.backend = Some("typo".into());
    scene.snapshot.backends.fault = Some(BackendFault::new(FaultKind::NotGranted, "no"));
    assert_eq!(scene.settle(None), [""; 0]);
    assert_eq!(scene.health(), "Degraded Held Backend BackendFault NotGranted");
}

#[test]
fn no_key_is_created_for_an_order_that_was_read_long_ago() {
    let mut scene = Scene::calm();
    scene.snapshot.spec.policy.backend = Some("corp".into());
    scene.one_pass();
    for (now, is_created) in [(230, true), (231, false)] {
        let (snapshot, carried) = (scene.snapshot.clone(), &mut Carried::default());
        carried.fold(Outcome::Read(&snapshot), at(now));
        let Decision::Render(desired) = decide(&snapshot, carried, at(now)) else { panic!() };
        let fingerprints = testing::fingerprints(&desired);
        carried.fold(Outcome::Rendered(&snapshot, desired, fingerprints, None), at(now));
        assert_eq!(matches!(decide(&snapshot, carried, at(now)), Decision::Call(_)), is_created);
    }
}

#[test]
fn a_deletion_that_fails_is_kept_until_its_backend_is_said_to_be_gone() {
    let mut scene = Scene::in_backend();
    scene.snapshot.spec.policy.backend = None;
    for (forgotten, left) in [(None, 2), (Some("other"), 2), (Some("corp"), 0)] {
        scene.snapshot.spec.policy.forgotten_backend = forgotten.map(str::to_owned);
        scene.revoke(&["nonce0", "nonce1"]).settle(Some(FaultKind::Unavailable));
        assert_eq!((scene.stored().deletions.len(), scene.health()), (left, "Ready".into()));
    }
}

#[test]
fn a_backend_that_deletes_nothing_is_asked_for_no_more_keys() {
    let mut scene = Scene::in_backend();
    let keyring = scene.stored();
    let old = keyring.deletions_if_dropped(at(0)).remove(0);
    for id in 0..256 {
        keyring.deletions.push(old.clone());
        keyring.deletions[id].handle.id = id.to_string();
    }
    scene.rotate("a", false);
    for _ in 0..40 {
        scene.one_pass();
        scene.reply(|call| matches!(call, Call::Delete(_)).then_some(FaultKind::Refused));
    }
    assert!(scene.stored().orders.is_empty());
    assert_eq!(scene.health(), "Degraded Held Backend BackendFault Refused");
}

#[test]
fn a_placeholder_from_a_stall_does_not_push_out_the_keyrings_own_next_key() {
    let mut scene = Scene::in_backend();
    let keyring = scene.snapshot.keyring.take();
    scene.restart().revoke(&["nonce0"]).settle(None);
    assert!(scene.snapshot.signer_has_a_placeholder());

    scene.snapshot.keyring = keyring;
    scene.settle(None);
    assert_eq!((scene.published(), scene.health()), ("nonce1 new0".into(), "Ready".into()));
}

#[test]
fn a_backend_that_is_in_use_is_not_forgotten() {
    let mut scene = Scene::in_backend();
    scene.snapshot.spec.policy.forgotten_backend = Some("corp".into());
    scene.revoke(&["nonce0", "nonce1"]).settle(Some(FaultKind::Refused));
    assert_eq!(scene.stored().deletions.len(), 2);
}

#[test]
fn a_key_that_an_edit_has_both_ordered_and_doomed_is_not_created() {
    let mut scene = Scene::in_backend();
    let keyring = scene.stored();
    let handle = Handle { backend: "corp".into(), id: "both".into() };
    keyring.orders.push(Order { handle, kind: keyring.next.key.kind });
    keyring.deletions.extend(keyring.deletions_if_dropped(at(400)).pop());

    let lines = scene.rotate("a", false).settle(None).concat();
    assert!(lines.contains("create new0") && !lines.contains("create both"), "{lines}");
}

#[test]
fn a_key_can_still_be_imported_if_the_backend_never_made_a_first_one() {
    let mut scene = Scene::in_backend();
    scene.delete(&[Target::Keyring, Target::Signer, set("auth"), set("shop")]).restart();
    scene.settle(Some(FaultKind::Refused));

    let spec = &mut scene.snapshot.spec;
    (spec.policy.backend, spec.import, scene.import) = (None, Some("digest".into()), Ok("mine"));
    scene.snapshot.nonce = "second".into();
    scene.settle(Some(FaultKind::Refused));
    assert_eq!(scene.snapshot.signing_key(), Some(&key_id("mine")));
    assert_eq!(scene.stored().deletions.len(), 2);
}

#[test]
fn a_revocation_is_reported_without_waiting_for_the_backend() {
    let mut scene = Scene::in_backend();
    assert_eq!(scene.revoke(&["nonce0", "nonce1"]).one_pass().last().unwrap(), "Failing NoKeyYet");
    assert_eq!(scene.summary().revoked.len(), 2);
}

#[test]
fn an_order_is_placed_again_if_its_backend_is_set_up_anew() {
    let mut scene = Scene::calm();
    scene.snapshot.spec.policy.backend = Some("corp".into());
    scene.settle(Some(FaultKind::Refused));

    scene.snapshot.backends.id_suffix = "x".into();
    scene.snapshot.spec.policy.forgotten_backend = Some("corp".into());
    assert!(scene.settle(Some(FaultKind::Refused)).concat().contains("create nonce0x"));
    assert!(scene.events.iter().any(|it| matches!(it, Event::AbandonedDeletion(_))));
}
