//! Which keys a KeyMirror publishes, and what it confirms.

use super::pods::started_at;
use super::*;

impl Scene {
    /// A KeyMirror in place of the SigningKey, which has yet to write anything.
    pub(super) fn new_mirror() -> Self {
        let mut scene = Self::calm();
        scene.delete(&[Target::Keyring, Target::Signer, set("auth"), set("shop")]);
        scene.snapshot.spec = Spec::of_mirror(None, Reported::default());
        scene.snapshot.freshness = Freshness::Cached;
        scene.fetches(200, "a b");
        scene
    }

    /// It has published `a` and `b` since second 200.
    pub(super) fn mirror() -> Self {
        let mut scene = Self::new_mirror();
        scene.pass();
        scene
    }

    fn fetches(&mut self, second: i64, kids: &str) -> &mut Self {
        let keys = Some((at(second), kids.split_whitespace().map(key_id).collect()));
        self.snapshot.upstream =
            Some(Upstream { keys, content: String::new(), answered_at: at(second) });
        self.at(second)
    }

    fn restart_while_the_source_is_down(&mut self) -> &mut Self {
        self.snapshot.upstream = Some(Upstream::default());
        self.restart()
    }

    fn lose_status(&mut self) -> &mut Self {
        self.snapshot.spec.reported = Reported::default();
        self
    }

    fn edit_keys(&mut self, namespace: &str, kids: &str) -> &mut Self {
        self.output(set(namespace)).keys = kids.split(' ').map(key_id).collect();
        self.edit(set(namespace))
    }

    /// The steps of a pass, without its reads.
    pub(super) fn steps(&mut self) -> Vec<String> {
        self.lines_of_pass().into_iter().filter(|line| !line.starts_with("read")).collect()
    }

    /// What its URL serves. A `?` marks a key that is not confirmed, and `...` an answer that is not settled.
    fn confirms(&self) -> String {
        let source = self.snapshot.source();
        let served = testing::confirmation(source, &self.snapshot.spec.reported).unwrap();
        let confirmed = served.keys.iter().map(|key| key.kid.clone());
        let words = confirmed.chain(served.unconfirmed.iter().map(|it| format!("{it}?")));
        words.chain((!served.is_settled).then(|| "...".into())).collect::<Vec<_>>().join(" ")
    }
}

/// Each case starts from [`Scene::mirror`], and lists the steps of a whole pass.
#[track_caller]
fn check_passes(cases: &[Case]) {
    for (name, arrange, expected) in cases {
        let mut scene = Scene::mirror();
        arrange(&mut scene);
        assert_eq!(scene.steps(), *expected, "{name}");
    }
}

#[test]
fn the_first_keys_need_a_live_read_and_are_confirmed_once_they_are_read_back() {
    let mut scene = Scene::new_mirror();
    assert_eq!(scene.round(), ["read Live"]);
    assert_eq!(scene.round(), ["put auth a b", "put shop a b", "read Cached"]);
    assert_eq!(scene.confirms(), "a? b? ...");
    assert_eq!(scene.lines_of_pass(), ["read Exhaustive", "Ready"]);
    assert_eq!(scene.confirms(), "a b");
}

#[test]
fn nothing_is_published_until_the_source_gives_a_key() {
    let nothing = ["Failing NothingToMirror"];
    assert_eq!(Scene::new_mirror().restart_while_the_source_is_down().steps(), nothing);
    assert_eq!(Scene::new_mirror().fetches(200, "").steps(), nothing);
}

#[test]
fn an_unchanged_source_causes_no_write_and_no_live_read() {
    let mut scene = Scene::mirror();
    scene.pod("p");
    let status = scene.snapshot.spec.reported.clone();
    assert_eq!(scene.fetches(230, "a b").lines_of_pass(), ["Ready"]);
    assert_eq!(scene.restart().fetches(260, "a b").lines_of_pass(), ["Ready"]);
    assert_eq!(scene.snapshot.spec.reported, status);
}

#[test]
fn a_removal_is_followed_at_once_from_the_cache_and_then_reaches_the_pods() {
    let mut scene = Scene::mirror();
    scene.pod("p");
    assert_eq!(scene.fetches(230, "b").round(), ["put auth b", "put shop b", "read Cached"]);
    assert_eq!(scene.confirms(), "b ...");
    assert_eq!(scene.steps(), ["refresh shop/p", "Ready"]);
    assert_eq!(scene.confirms(), "b");

    let mut scene = Scene::mirror();
    scene.delete(&[set("auth")]).fetches(230, "b");
    assert_eq!(scene.round(), ["put auth b", "put shop b", "read Cached"]);
}

#[test]
fn without_an_answer_the_source_set_is_the_last_good_one_unless_something_speaks_against_it() {
    fn down(scene: &mut Scene) -> &mut Scene {
        scene.restart_while_the_source_is_down()
    }
    fn missed_a_removal(scene: &mut Scene) -> &mut Scene {
        scene.deny(set("auth")).fetches(230, "b").pass().errors.clear();
        down(scene)
    }
    let nothing = &["Failing NothingToMirror"];
    check_passes(&[
        ("all is as it was", |it| _ = down(it), &["Ready"]),
        ("the status is lost", |it| _ = down(it).lose_status(), &["Ready"]),
        ("a copy is gone", |it| _ = down(it).delete(&[set("shop")]), &["put shop a b", "Ready"]),
        ("one is edited", |it| _ = down(it).edit_keys("shop", "a x"), &["put shop a b", "Ready"]),
        (
            "the source set is gone",
            |it| _ = down(it).delete(&[set("auth")]),
            &["put auth a b", "Ready"],
        ),
        ("it is edited", |it| _ = down(it).edit_keys("auth", "a b x"), &["put auth a b", "Ready"]),
        ("it has missed a removal", |it| _ = missed_a_removal(it), &["put auth b", "Ready"]),
        (
            "no status vouches for the copy",
            |it| _ = down(it).delete(&[set("auth")]).lose_status(),
            nothing,
        ),
        (
            "the copy has the right keys and another issuer",
            |it| down(it).delete(&[set("auth")]).output(set("shop")).content = "forged".into(),
            nothing,
        ),
        ("the status is later", |it| _ = missed_a_removal(it).delete(&[set("shop")]), nothing),
        ("a copy is later", |it| _ = missed_a_removal(it).lose_status(), nothing),
        (
            "a copy claims to be from the future",
            |it| {
                let copy = down(it).edit_keys("shop", "x").output(set("shop"));
                copy.marks.stamp.as_mut().unwrap().revision = 9_000_000;
            },
            &["put shop a b", "Ready"],
        ),
    ]);
}

#[test]
fn an_edited_source_set_is_repaired_from_the_answer_and_is_not_settled_until_then() {
    let mut scene = Scene::mirror();
    assert_eq!(scene.edit_keys("auth", "b").confirms(), "b ...");
    assert_eq!(scene.steps(), ["repair auth a b", "Ready"]);
    assert_eq!(scene.confirms(), "a b");

    scene.snapshot.upstream.as_mut().unwrap().keys.as_mut().unwrap().0 = at(199);
    scene.edit_keys("auth", "x").lose_status().restart().pass();
    assert_eq!(scene.confirms(), "a b");
}

#[test]
fn an_old_answer_brings_no_key_back() {
    fn removed(scene: &mut Scene) -> &mut Scene {
        scene.fetches(230, "b").pass().errors.clear();
        scene.restart().fetches(220, "a b").at(240)
    }
    check_passes(&[
        ("the sets are later", |it| _ = removed(it).lose_status(), &["Ready"]),
        (
            "only the status is",
            |it| _ = removed(it).delete(&[set("auth"), set("shop")]),
            &["Failing NothingToMirror"],
        ),
        (
            "only a copy is",
            |it| _ = removed(it.deny(set("auth"))).lose_status(),
            &["Degraded CopyFailed Contested"],
        ),
        (
            "it was asked for while another controller's request was under way",
            |it| {
                it.fetches(210, "b").at(230).snapshot.upstream.as_mut().unwrap().answered_at =
                    at(230);
                it.pass().restart().fetches(220, "a b").at(240);
            },
            &["Ready"],
        ),
        (
            "a later answer does",
            |it| _ = removed(it).fetches(240, "a b"),
            &["put auth a b", "put shop a b", "Ready"],
        ),
    ]);
    assert!(removed(&mut Scene::mirror()).pass().report.as_ref().unwrap().needs_retry);
}

#[test]
fn the_record_of_a_slow_answer_does_not_outrank_a_copy_that_was_written_meanwhile() {
    for source_set_is_written in [false, true] {
        let mut scene = Scene::mirror();
        let Placement { consenting, wanted, .. } = &mut scene.snapshot.placement;
        [consenting, wanted].into_iter().for_each(|it| _ = it.insert("web".into()));
        scene.pass().deny(set("auth")).deny(set("shop")).fetches(230, "c").pass().errors.clear();
        scene.lose_status().restart().fetches(220, "b").at(240);
        scene.snapshot.upstream.as_mut().unwrap().answered_at = at(240);
        if source_set_is_written {
            scene.pass().lose_status();
        } else {
            scene.deny(set("auth")).pass().errors.clear();
        }

        assert_eq!(scene.restart_while_the_source_is_down().steps(), ["Failing NothingToMirror"]);
        assert_eq!(scene.fetches(260, "c").pass().confirms(), "c");
    }
}

#[test]
fn a_tenant_that_forges_a_later_revision_delays_only_its_own_copy() {
    let mut scene = Scene::mirror();
    scene.output(set("shop")).marks.stamp.as_mut().unwrap().revision = 250_000;
    assert_eq!(scene.fetches(230, "b").steps(), ["put auth b", "Degraded CopyFailed Contested"]);
    assert_eq!(scene.confirms(), "b ...");
    assert_eq!(scene.fetches(260, "b").steps(), ["retry shop b", "Ready"]);
}

#[test]
fn a_key_that_only_a_copy_had_is_not_brought_back_by_the_answer_that_added_it() {
    let mut scene = Scene::mirror();
    let status = scene.snapshot.spec.reported.clone();
    scene.deny(set("auth")).fetches(230, "a b c").round();
    scene.errors.clear();
    assert_eq!(scene.snapshot.spec.reported, status);
    assert_eq!(scene.restart().fetches(260, "a b").steps(), ["put shop a b", "Ready"]);
    assert_eq!(scene.restart().fetches(290, "a b").steps(), ["Ready"]);
    assert_eq!(scene.edit(set("shop")).steps(), ["repair shop a b", "Ready"]);

    let steps = scene.restart().fetches(230, "a b c").at(300).steps();
    assert_eq!(steps, ["put auth a b c", "Degraded CopyFailed Contested"]);
}

#[test]
fn a_tenant_that_forges_later_keys_causes_no_write_to_another_copy_and_no_restart() {
    let mut scene = Scene::mirror();
    let Placement { consenting, wanted, .. } = &mut scene.snapshot.placement;
    [consenting, wanted].into_iter().for_each(|it| _ = it.insert("web".into()));
    scene.pass().read_once_pod("p").times = started_at(210);
    scene.edit_keys("web", "x").output(set("web")).marks.stamp.as_mut().unwrap().revision = 220_000;
    let steps = scene.delete(&[set("auth")]).fetches(230, "a b").steps();
    assert_eq!(steps, ["repair auth a b", "put web a b", "Ready"]);
}

#[test]
fn a_copy_whose_revision_is_in_the_future_is_written_again() {
    let mut scene = Scene::mirror();
    scene.output(set("shop")).marks.stamp.as_mut().unwrap().revision = 9_000_000;
    assert_eq!(scene.steps(), ["repair shop a b", "Ready"]);
}

#[test]
fn a_copy_is_given_no_revision_that_is_in_the_future() {
    let mut scene = Scene::mirror();
    scene.output(set("shop")).marks.stamp.as_mut().unwrap().revision = 9_000_000;
    assert_eq!(scene.fetches(900, "a b").at(300).steps(), ["repair shop a b", "Ready"]);
}

#[test]
fn a_copy_is_never_created_from_a_cache() {
    let mut scene = Scene::mirror();
    assert_eq!(scene.delete(&[set("shop")]).round(), ["read Live"]);
    assert_eq!(scene.round(), ["put shop a b", "read Cached"]);
}

#[test]
fn keys_that_come_back_settle_though_the_source_set_never_lost_them() {
    let mut scene = Scene::mirror();
    scene.deny(set("auth")).fetches(230, "b").pass().errors.clear();
    assert_eq!(scene.fetches(260, "a b").pass().confirms(), "a b");
}

#[test]
fn a_key_is_confirmed_only_once_every_copy_has_it() {
    let mut scene = Scene::mirror();
    assert_eq!(scene.deny(set("shop")).fetches(230, "a b c").pass().confirms(), "a b c?");
    assert_eq!(scene.fetches(260, "b c").pass().confirms(), "b c? ...");
    assert_eq!(scene.summary().lingering[0].0, set("shop"));
    scene.errors.clear();
    assert_eq!(scene.pass().confirms(), "b c");
}

#[test]
fn a_copy_that_cannot_be_created_is_waited_for_only_if_a_pod_runs_there() {
    let mut scene = Scene::mirror();
    scene.delete(&[set("shop")]).deny(set("shop"));
    assert_eq!(scene.fetches(230, "a b c").pass().confirms(), "a b c");
    scene.pod("p");
    assert_eq!(scene.pass().confirms(), "a? b? c? ...");
}

#[test]
fn a_key_is_confirmed_only_once_the_read_once_pods_are_rolled() {
    let mut scene = Scene::mirror();
    scene.read_once_pod("p").times = started_at(210);
    scene.fetches(230, "a b c").pass();
    assert_eq!(scene.restart().steps(), ["roll shop/app before 230", "Ready"]);
    assert_eq!(scene.confirms(), "a b c? ...");
    scene.snapshot.pods[0].times = started_at(231);
    scene.at(232).snapshot.pods_fault = Some("no list".into());
    assert_eq!(scene.pass().confirms(), "a b c? ...");
    scene.snapshot.pods_fault = None;
    assert_eq!(scene.pass().confirms(), "a b c");
}

#[test]
fn a_pod_that_started_on_an_edited_copy_takes_the_confirmation_back() {
    let mut scene = Scene::mirror();
    scene.edit_keys("shop", "a").read_once_pod("p").times = started_at(210);
    assert_eq!(scene.at(220).steps(), ["repair shop a b", "roll shop/app before 220", "Ready"]);
    assert_eq!(scene.confirms(), "a b? ...");
}

#[test]
fn a_pod_that_has_lost_its_copy_keeps_a_removal_from_settling() {
    let mut scene = Scene::mirror();
    scene.read_once_pod("p");
    scene.snapshot.placement = Placement::default();
    assert_eq!(scene.pass().confirms(), "a b");
    assert_eq!(scene.fetches(230, "b").pass().confirms(), "b ...");
    assert_eq!(scene.delete(&[set("auth")]).lose_status().pass().confirms(), "b ...");
    scene.snapshot.pods.clear();
    assert_eq!(scene.pass().confirms(), "b");
}

#[test]
fn a_lost_status_refreshes_the_pods_as_it_may_have_hidden_a_change() {
    let mut scene = Scene::mirror();
    scene.pod("p");
    assert_eq!(scene.lose_status().steps(), ["refresh shop/p", "Ready"]);
}

#[test]
fn a_memo_that_has_yet_to_be_stored_does_not_undo_what_another_controller_has_seen() {
    let mut scene = Scene::mirror();
    assert_eq!(scene.delete(&[set("shop")]).round(), ["read Live"]);
    let paused = std::mem::take(&mut scene.carried);
    scene.pass().edit_keys("shop", "a").read_once_pod("p").times = started_at(210);
    scene.at(220).pass().carried = paused;
    assert_eq!(scene.steps(), ["roll shop/app before 220", "Ready"]);
    assert_eq!(scene.confirms(), "a b? ...");
}

#[test]
fn keys_that_were_chosen_from_a_stale_cache_outrank_nothing() {
    let mut scene = Scene::mirror();
    let mut stale = Scene::mirror();
    stale.fail(set("auth"), WriteError::Conflict).fail(set("shop"), WriteError::Conflict);
    stale.fetches(220, "b c").at(240).snapshot.upstream.as_mut().unwrap().answered_at = at(240);
    stale.round();
    scene.fetches(230, "c").pass().at(240);
    (scene.carried, scene.snapshot.upstream) = (stale.carried, stale.snapshot.upstream);
    assert_eq!(scene.steps(), ["Ready"]);
}

#[test]
fn keys_that_nothing_has_stored_keep_their_revision_from_poll_to_poll() {
    let mut scene = Scene::mirror();
    scene.deny(set("auth")).fetches(230, "b").round();
    let memo = &scene.fetches(260, "b").pass().summary().memo;
    assert_eq!(memo.mirrored.as_ref().unwrap().revision, 230_000);
}
