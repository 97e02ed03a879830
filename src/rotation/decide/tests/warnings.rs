//! Mistakes that change no condition.

use super::*;
use crate::rotation::keyring::Import;

impl Scene {
    fn warnings(&mut self) -> &[Warning] {
        assert_eq!(self.pass().health(), "Ready");
        &self.summary().warnings
    }

    pub(super) fn stored(&mut self) -> &mut Keyring {
        let KeyringContent::Readable(keyring, _) = self.keyring() else { panic!() };
        keyring
    }
}

#[test]
fn a_kid_that_matches_no_key_is_not_reported_as_revoked() {
    let mut scene = Scene::calm();
    assert_eq!(
        scene.revoke(&["k1", "typo"]).warnings(),
        [Warning::UnknownKids(vec!["typo".into()])]
    );
    assert_eq!(scene.summary().revoked, ["k1"]);
}

#[test]
fn an_import_is_a_warning_unless_the_first_key_came_from_it() {
    for (recorded, in_secret, is_ignored) in [
        (Import::None, Ok("k0"), true),
        (Import::Of("digest".into()), Ok("retired"), false),
        (Import::Of("another".into()), Ok("k0"), true),
        (Import::Unknown, Ok("k0"), false),
        (Import::Unknown, Ok("other"), true),
        (Import::Unknown, Err("deleted"), false),
    ] {
        let mut scene = Scene::calm();
        (scene.snapshot.spec.import, scene.import) =
            (Some("digest".into()), in_secret.map_err(Obstacle::lasting));
        scene.stored().import = recorded.clone();
        assert_eq!(
            scene.warnings() == [Warning::ImportIgnored],
            is_ignored,
            "{recorded:?} {in_secret:?}"
        );
    }
}

#[test]
fn an_imported_key_that_may_have_retired_from_a_keyring_of_format_1_is_no_warning() {
    let mut scene = Scene::calm();
    scene.at(EVERY).pass().at(EVERY + 50).pass().stored().import = Import::Unknown;
    (scene.snapshot.spec.import, scene.import) = (Some("digest".into()), Ok("k0"));
    assert_eq!(scene.warnings(), []);
}

#[test]
fn a_keyring_of_format_1_without_an_import_is_not_written_for_that_alone() {
    let mut scene = Scene::calm();
    scene.stored().import = Import::Unknown;
    assert_eq!(scene.round(), ["Ready"]);
}

#[test]
fn a_running_pod_whose_namespace_is_not_served_is_a_warning() {
    let mut scene = Scene::calm();
    let name = scene.pod("a").name.clone();
    scene.pod("waiting").is_running = false;
    scene.snapshot.placement = Placement::default();
    assert_eq!(scene.warnings(), [Warning::PodsWithoutCopy(vec![name])]);
}

#[test]
fn times_in_the_keyrings_future_are_a_warning_until_a_request_counts_them_from_now() {
    let mut scene = Scene::calm();
    scene.stored().next.announced_at = Some(at(9 * EVERY));
    scene.read_once_pod("a");
    assert_eq!(scene.at(EVERY).warnings(), [Warning::KeyringInFuture(at(9 * EVERY))]);
    scene.snapshot.pods.clear();
    scene.snapshot.spec.policy.refresh = Some("a".into());
    assert_eq!(scene.warnings(), []);
    assert_eq!(scene.at(EVERY + 100).pass().summary().active_kid.as_deref(), Some("k1"));
}

#[test]
fn a_pod_with_a_time_in_the_future_is_a_warning_and_is_refreshed_all_the_same() {
    let mut scene = Scene::calm();
    let pod = scene.pod("a");
    pod.times.refreshed_at = Some(at(EVERY));
    let name = pod.name.clone();
    assert_eq!(scene.warnings(), [Warning::PodsInFuture(vec![name])]);
    assert_eq!(scene.revoke(&["k0"]).pass().round()[0], "refresh shop/a");
}
