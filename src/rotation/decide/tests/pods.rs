//! Which pods are refreshed or rolled.

use jiff::SignedDuration;

use super::*;

pub fn describe(write: &PodWrite) -> String {
    match write {
        PodWrite::Refresh { pod, .. } => format!("refresh {pod}"),
        PodWrite::Roll { namespace, owner, cutoff } => {
            let owner = owner.as_ref().map_or("nothing", |owner| &owner.name);
            format!("roll {namespace}/{owner} before {}", cutoff.as_second())
        }
    }
}

/// A pod without an owner cannot be rolled.
pub fn carry_out(write: PodWrite) -> Outcome<'static> {
    let result = match &write {
        PodWrite::Roll { owner: None, .. } => {
            Err(Obstacle { cause: "no owner".into(), is_transient: false })
        }
        _ => Ok(()),
    };
    Outcome::UpdatedPod(write, result)
}

impl Scene {
    /// A running pod that follows its mount of the key set in `shop`, and that started before `k1` was there.
    pub(super) fn pod(&mut self, name: &str) -> &mut Pod {
        self.snapshot.pods.push_mut(Pod {
            name: PodName { namespace: "shop".into(), name: name.into() },
            verifies: Some(Intake::default()),
            signs: None,
            may_restart: false,
            is_running: true,
            node: None,
            times: started_at(-5),
            owner: Some(Owner {
                api_version: String::new(),
                kind: String::new(),
                name: "app".into(),
            }),
        })
    }

    pub(super) fn read_once_pod(&mut self, name: &str) -> &mut Pod {
        let pod = self.pod_with(name, ReadOnce::Labelled);
        pod.may_restart = true;
        pod
    }

    fn pod_with(&mut self, name: &str, cause: ReadOnce) -> &mut Pod {
        let pod = self.pod(name);
        pod.verifies =
            Some(Intake { read_once: Some(cause), is_single_key: false, ..Intake::default() });
        pod
    }
}

pub fn started_at(second: i64) -> PodTimes {
    PodTimes { created_at: Some(at(second)), started_at: Some(at(second)), ..PodTimes::default() }
}

#[test]
fn after_a_revocation_each_older_pod_is_refreshed_and_each_workload_is_rolled_once() {
    fn revoked(scene: &mut Scene) -> &mut Scene {
        scene.revoke(&["k0"]).pass()
    }
    check(&[
        ("without a revocation", |it| _ = it.pod("a"), &["Ready"]),
        (
            "a pod that follows its mount",
            |it| _ = revoked(it).pod("a"),
            &["refresh shop/a", "Ready"],
        ),
        ("one that is newer", |it| revoked(it).pod("a").times = started_at(200), &["Ready"]),
        (
            "two that read once",
            |it| {
                revoked(it).read_once_pod("a");
                it.read_once_pod("b");
            },
            &["roll shop/app before 200", "Ready"],
        ),
    ]);
}

#[test]
fn no_pod_is_touched_until_the_outputs_have_been_read_back() {
    let mut scene = Scene::calm();
    scene.revoke(&["k0"]).pod("a");
    assert_eq!(scene.round()[3..], ["put signer k1, put shop k1 k2", "read Cached"]);
    assert_eq!(scene.round(), ["save [k1] k2", "refresh shop/a", "read Exhaustive"]);
}

#[test]
fn a_pod_on_a_stale_copy_or_without_an_owner_is_reported_as_unreachable() {
    let name = |name: &str| PodName { namespace: "shop".into(), name: name.into() };
    let mut scene = Scene::calm();
    scene.read_once_pod("lone").owner = None;
    scene.read_once_pod("owned");
    let refresh =
        scene.revoke(&["k0"]).deny(set("shop")).pass().summary().refresh.as_ref().unwrap();
    assert_eq!(
        refresh.unreachable,
        ["lone", "owned"].map(|pod| (name(pod), Unreachable::StaleOutput))
    );

    scene.errors.clear();
    let unreachable = vec![(name("lone"), Unreachable::Obstacle("no owner".into()))];
    let expected = RefreshProgress { started_at: Some(at(200)), restarting: 1, unreachable };
    assert_eq!(scene.pass().summary().refresh, Some(expected));
}

#[test]
fn read_once_verifiers_are_rolled_before_a_rotation_and_read_once_signers_after_it() {
    check(&[
        ("a verifier, long before", |it| _ = it.read_once_pod("a"), &["Ready"]),
        (
            "a verifier, shortly before",
            |it| _ = it.at(EVERY - 1).read_once_pod("a"),
            &["roll shop/app before 0", "Ready"],
        ),
        (
            "a verifier, when it is due",
            |it| _ = it.at(EVERY).read_once_pod("a"),
            &["save [k0] k1", "roll shop/app before 0", "Degraded Held ReadOnceVerifier"],
        ),
        (
            "a verifier whose copy is gone, so that it would not start again",
            |it| {
                _ = it
                    .at(EVERY - 1)
                    .delete(&[set("shop")])
                    .deny(set("shop"))
                    .pass()
                    .read_once_pod("a")
            },
            &["retry shop k0 k1", "Degraded CopyFailed Denied"],
        ),
        (
            "a signer",
            |it| {
                let pod = it.read_once_pod("a");
                pod.signs = pod.verifies.take();
                it.at(EVERY).pass();
            },
            &["roll shop/app before 1000", "Degraded Held ReadOnceSigner"],
        ),
    ]);
}

#[test]
fn a_deleted_copy_holds_a_rotation_only_while_a_pod_runs_on_its_files() {
    for (is_running, expected) in
        [(true, "Degraded Held StaleCopy"), (false, "Degraded CopyFailed Denied")]
    {
        let mut scene = Scene::calm();
        scene.delete(&[set("shop")]).deny(set("shop")).pod("a").is_running = is_running;
        assert_eq!(scene.at(EVERY).pass().health(), expected);
    }
}

#[test]
fn a_pod_that_cannot_follow_its_keys_holds_a_rotation_and_is_named_but_not_restarted() {
    for cause in [ReadOnce::Variable, ReadOnce::SubPath, ReadOnce::Terminating] {
        let mut scene = Scene::calm();
        match cause {
            ReadOnce::Terminating => scene.pod("a").times.terminating_since = Some(at(-1)),
            _ => _ = scene.pod_with("a", cause),
        }
        let why = Unreachable::ReadOnce(cause);
        assert_eq!(
            scene.at(EVERY).round(),
            ["save [k0] k1", &format!("Degraded Held ReadOnceVerifier ReadOnce {cause:?}")]
        );
        let lines = scene.revoke(&["k0"]).lines_of_pass().concat();
        assert!(!lines.contains("roll") && !lines.contains("refresh"), "{lines}");
        assert_eq!(scene.summary().refresh.as_ref().unwrap().unreachable[0].1, why);
    }
}

#[test]
fn a_pod_with_a_single_key_holds_nothing_and_is_rolled_after_the_promotion() {
    let mut scene = Scene::calm();
    scene.read_once_pod("a").verifies.as_mut().unwrap().is_single_key = true;
    assert_eq!(scene.at(EVERY - 1).round(), ["Ready"]);
    assert_eq!(scene.at(EVERY).pass().round(), ["roll shop/app before 1000", "Ready"]);
}

#[test]
fn a_pod_that_started_on_a_stale_copy_is_named_until_the_copy_heals_and_then_rolled() {
    let mut scene = Scene::calm();
    scene.revoke(&["k0"]).deny(set("shop")).pass().read_once_pod("a").times = started_at(250);
    let refresh = scene.at(260).pass().summary().refresh.as_ref().unwrap();
    assert_eq!(refresh.unreachable[0].1, Unreachable::StaleOutput);
    scene.errors.clear();
    assert_eq!(scene.restart().at(300).pass().round(), ["roll shop/app before 300", "Ready"]);
}

#[test]
fn a_pod_that_missed_a_rotation_without_consent_is_rolled_when_its_copy_is_back() {
    let mut scene = Scene::calm();
    let placement = std::mem::take(&mut scene.snapshot.placement);
    scene.read_once_pod("a");
    assert_eq!(scene.at(EVERY).pass().summary().active_kid.as_deref(), Some("k1"));
    scene.snapshot.placement = placement;
    assert_eq!(scene.pass().round(), ["roll shop/app before 0", "Ready"]);
}

#[test]
fn a_node_that_has_seen_an_immutable_copy_is_stuck_until_no_pod_there_uses_it() {
    let on_node = |pod: &mut Pod| pod.node = Some("node".into());
    let mut scene = Scene::calm();
    scene.output(set("shop")).is_immutable = true;
    on_node(scene.pod("old"));
    scene.revoke(&["k0"]).pass().pod("new").times = started_at(250);
    on_node(&mut scene.snapshot.pods[1]);
    scene.snapshot.pods.remove(0);
    let refresh = scene.restart().at(300).pass().summary().refresh.as_ref().unwrap();
    assert_eq!(refresh.unreachable[0].1, Unreachable::ReadOnce(ReadOnce::StuckMount));

    let pods = std::mem::take(&mut scene.snapshot.pods);
    scene.pass().snapshot.pods = pods;
    assert_eq!(scene.pass().summary().refresh.as_ref().unwrap().unreachable, []);
}

#[test]
fn a_stuck_node_is_not_forgotten_on_a_list_of_pods_that_is_older_than_its_record() {
    let mut scene = Scene::calm();
    let before = scene.snapshot.clone();
    scene.output(set("shop")).is_immutable = true;
    scene.pod("a");
    scene.edit(set("shop")).pass();

    // Another controller has read all but the keyring before the pod began.
    let keyring = scene.snapshot.keyring.clone();
    let pods = std::mem::replace(&mut scene.snapshot, Snapshot { keyring, ..before }).pods;
    assert_eq!(scene.restart().live().round(), ["read Live"]);
    scene.snapshot.pods = pods;
    assert_eq!(
        scene.at(EVERY).pass().health(),
        "Degraded Held ReadOnceVerifier ReadOnce StuckMount"
    );
}

#[test]
fn a_controller_that_was_paused_keeps_a_stuck_node_that_another_has_found_in_a_stall() {
    for is_keyring_back in [false, true] {
        let mut scene = Scene::calm();
        assert_eq!(scene.edit(set("shop")).round().pop().unwrap(), "read Cached");
        let (paused, keyring) = (std::mem::take(&mut scene.carried), scene.snapshot.keyring.take());
        scene.output(set("shop")).is_immutable = true;
        scene.pod("a");
        scene.pass().output(set("shop")).is_immutable = false;

        (scene.carried, scene.snapshot.keyring) = (paused, keyring.filter(|_| is_keyring_back));
        assert_eq!(scene.pass().summary().memo.refreshes.stuck_mounts.len(), 1);
    }
}

#[test]
fn more_late_copies_than_are_worth_listing_end_in_one_refresh_of_all() {
    let mut scene = Scene::calm();
    for namespace in (0..300).map(|number| format!("n{number}")) {
        scene.snapshot.placement.consenting.insert(namespace.clone());
        scene.snapshot.placement.wanted.insert(namespace);
    }
    for namespace in scene.pass().snapshot.placement.wanted.clone() {
        scene.deny(set(&namespace));
    }
    assert_eq!(scene.revoke(&["k0"]).pass().summary().memo.refreshes.lags.len(), 1);
    scene.pod("a").times = started_at(250);
    scene.errors.clear();
    assert_eq!(scene.at(300).pass().round(), ["refresh shop/a", "Ready"]);
}

#[test]
fn a_cache_of_pods_will_do_for_a_promotion_only_if_it_is_younger_than_any_announcement() {
    let policy =
        Policy { announce: SignedDuration::from_mins(5), ..Scene::calm().snapshot.spec.policy };
    for (freshness, seconds, must_search) in [
        (Freshness::Live, 239, false),
        (Freshness::Live, 240, true),
        (Freshness::Live, i64::MAX, true),
        (Freshness::Exhaustive, 0, true),
    ] {
        let age = SignedDuration::from_secs(seconds);
        assert_eq!(freshness.must_search_for_verifiers(&policy, age), must_search, "{seconds} s");
    }
}
