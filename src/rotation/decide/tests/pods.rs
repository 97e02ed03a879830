//! Which pods are refreshed or rolled.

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
            verifies: true,
            signs: false,
            reads_once: false,
            is_running: true,
            keys_read_at: Some(at(-5)),
            owner: Some(Owner {
                api_version: String::new(),
                kind: String::new(),
                name: "app".into(),
            }),
        })
    }

    fn read_once_pod(&mut self, name: &str) -> &mut Pod {
        let pod = self.pod(name);
        pod.reads_once = true;
        pod
    }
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
        ("one that is newer", |it| revoked(it).pod("a").keys_read_at = Some(at(200)), &["Ready"]),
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
    assert_eq!(scene.round(), ["save [k1] k2", "refresh shop/a", "Ready"]);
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
                (pod.verifies, pod.signs) = (false, true);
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
        assert_eq!(health(&scene.at(EVERY).pass().report.as_ref().unwrap().health), expected);
    }
}
