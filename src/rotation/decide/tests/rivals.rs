//! A SigningKey and a KeyMirror with one name.

use super::*;

const YIELDS: [&str; 1] = ["Stalled OwnedByRival"];

impl Scene {
    fn with_sets_of(mut self, rival: &Self) -> Self {
        self.snapshot.sets.clone_from(&rival.snapshot.sets);
        self.snapshot.has_rival = true;
        self
    }

    fn new_key() -> Self {
        let mut scene = Self::calm();
        scene.delete(&[Target::Keyring, Target::Signer, set("auth"), set("shop")]);
        scene.snapshot.spec.reported = Reported::default();
        scene
    }
}

/// New ones, and ones that have had keys, each with the sets of the other kind.
fn latecomers() -> [Scene; 4] {
    let (key, mirror) = (Scene::calm(), Scene::mirror());
    [
        Scene::new_key().with_sets_of(&mirror),
        Scene::new_mirror().with_sets_of(&key),
        Scene::calm().with_sets_of(&mirror),
        Scene::mirror().with_sets_of(&key),
    ]
}

#[test]
fn the_one_without_the_source_set_writes_nothing() {
    for mut scene in latecomers() {
        assert_eq!(scene.steps(), YIELDS);
        scene.snapshot.has_rival = false;
        assert_eq!(scene.steps(), YIELDS, "the rival is gone, and has left its sets");
    }
}

#[test]
fn while_the_source_set_is_deleted_the_copies_show_whose_it_is() {
    for mut scene in latecomers() {
        assert_eq!(scene.delete(&[set("auth")]).steps(), YIELDS);
    }
}

#[test]
fn while_all_sets_are_deleted_a_new_one_yields_to_a_rival_that_has_had_keys() {
    for mut scene in [Scene::new_key(), Scene::new_mirror()] {
        scene.snapshot.has_rival = true;
        assert_eq!(scene.steps(), YIELDS);
    }
}

#[test]
fn a_secret_that_cannot_be_read_gives_no_right_to_a_mirrors_copies() {
    let mut scene = Scene::new_key().with_sets_of(&Scene::mirror());
    scene.delete(&[set("auth")]).snapshot.read_faults.insert(Target::Keyring, "no".into());
    assert_eq!(scene.steps(), YIELDS);
}

#[test]
fn the_owner_repairs_its_sets_whatever_the_rival_has_had() {
    let faults: [fn(&mut Scene); 3] = [
        |it| _ = it.delete(&[set("auth")]),
        |it| _ = it.delete(&[set("auth"), set("shop")]),
        |it| it.edit(set("auth")).output(set("auth")).marks.stamp = None,
    ];
    for fault in faults {
        for mut scene in [Scene::calm(), Scene::mirror()] {
            let sets = scene.snapshot.sets.clone();
            scene.snapshot.has_rival = true;
            fault(&mut scene);
            assert_eq!(scene.pass().health(), "Ready");
            assert_eq!(scene.snapshot.sets, sets);
        }
    }
}

#[test]
fn a_forged_copy_does_not_take_the_sets_from_a_mirror_that_has_no_rival() {
    let mut scene = Scene::mirror().with_sets_of(&Scene::calm());
    scene.delete(&[set("auth")]).snapshot.has_rival = false;
    assert_eq!(scene.steps(), ["repair auth a b", "put shop a b", "Ready"]);
}
