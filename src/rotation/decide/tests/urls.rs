//! What the status says of the URLs of `confirmAt`, above all after a revocation.

use super::*;

const URL: &str = "https://far";

impl Scene {
    /// The URL has served `k1` since second 200.
    fn with_url() -> Self {
        let mut scene = Self::calm();
        scene.snapshot.spec.policy.confirm_at = vec![URL.into()];
        scene.serves(200, "k0 k1").pass();
        scene
    }

    /// A `?` marks a key that is not confirmed, and `...` an answer that is not settled.
    fn serves(&mut self, second: i64, keys: &str) -> &mut Self {
        let words = || keys.split(' ').filter(|word| *word != "...");
        let served = Confirmation {
            keys: words().filter(|word| !word.ends_with('?')).map(key_id).collect(),
            unconfirmed: words().filter_map(|it| it.strip_suffix('?')).map(Into::into).collect(),
            is_settled: !keys.ends_with("..."),
        };
        self.answers(second, Some(served))
    }

    fn answers(&mut self, second: i64, served: Option<Confirmation>) -> &mut Self {
        let answer = self.snapshot.answers.entry(URL.into()).or_default();
        testing::record_answer(answer, at(second), served);
        self.at(second)
    }

    fn url(&self) -> &UrlSummary {
        &self.summary().urls[0]
    }

    fn doubt(&self) -> Option<i64> {
        self.url().in_doubt_since.map(Timestamp::as_second)
    }

    fn asks_again(&self) -> bool {
        self.report.as_ref().unwrap().asks_urls_again
    }
}

#[test]
fn a_url_that_lags_is_a_warning_until_it_holds_a_rotation() {
    let mut scene = Scene::with_url();
    assert!(scene.url().serves_next_key && !scene.asks_again());
    scene.serves(300, "k0 k1?").pass();
    assert_eq!(scene.summary().warnings, [Warning::LateUrls(vec![URL.into()])]);
    assert_eq!((scene.health().as_str(), scene.url().serves_next_key), ("Ready", false));
    scene.serves(EVERY, "k0 k1?").pass();
    assert_eq!(scene.health(), "Degraded Held Unconfirmed");
    assert_eq!(scene.summary().warnings, []);
}

#[test]
fn a_rotation_that_lacks_only_a_recent_answer_asks_for_one() {
    let mut scene = Scene::with_url();
    assert_eq!(scene.at(EVERY).lines_of_pass(), ["Ready"]);
    assert!(scene.asks_again());
    scene.serves(EVERY, "k0 k1").pass();
    assert_eq!(scene.summary().active_kid.as_deref(), Some("k1"));
}

#[test]
fn a_url_that_is_down_changes_no_step_of_a_revocation() {
    let mut scene = Scene::with_url();
    let steps = scene.answers(210, None).revoke(&["k0"]).lines_of_pass();
    assert_eq!(steps, Scene::calm().at(210).revoke(&["k0"]).lines_of_pass());
    assert_eq!(scene.summary().revoked, ["k0"]);
    assert_eq!((scene.doubt(), scene.url().error.as_deref()), (Some(210), Some("down")));
}

#[test]
fn after_a_revocation_a_url_is_in_doubt_until_a_later_answer_shows_that_it_has_followed() {
    let cases: [(&str, i64, &str, &[&str], bool); 7] = [
        ("it has followed", 211, "k1 k2", &[], false),
        ("a copy is behind, so that the key may be on its way there", 211, "k1 k2?", &[], true),
        ("it serves the key", 211, "k0 k1", &["k0"], true),
        ("some verifiers get the key", 211, "k0? k1 k2", &["k0"], true),
        ("some may have it", 211, "k1 k2 ...", &[], true),
        ("it is behind, so that the key may be on its way", 211, "k1", &[], true),
        ("the answer is from before", 209, "k1 k2", &[], true),
    ];
    for (name, asked, keys, serves_revoked, is_in_doubt) in cases {
        let mut scene = Scene::with_url();
        scene.at(210).revoke(&["k0"]).pass();
        scene.restart().serves(asked, keys).at(212).pass();
        assert_eq!(scene.url().serves_revoked, serves_revoked, "{name}");
        assert_eq!(scene.doubt(), is_in_doubt.then_some(210), "{name}");
    }
}

#[test]
fn another_key_with_the_revoked_kid_is_no_cause_for_doubt() {
    let mut scene = Scene::with_url();
    scene.at(210).revoke(&["k0"]).pass();
    let keys = vec![KeyId { thumbprint: "other".into(), ..key_id("k0") }, key_id("k2")];
    scene.answers(211, Some(Confirmation { keys, unconfirmed: Vec::new(), is_settled: true }));
    assert_eq!(scene.pass().doubt(), None);
}

#[test]
fn a_url_in_doubt_is_asked_at_once_only_for_two_minutes() {
    let mut scene = Scene::with_url();
    assert!(scene.at(210).revoke(&["k0"]).pass().asks_again());
    assert!(scene.serves(329, "k0 k1").pass().asks_again());
    assert!(!scene.serves(330, "k0 k1").pass().asks_again());
}

#[test]
fn a_doubt_that_has_ended_comes_back_only_with_a_revoked_key() {
    let mut scene = Scene::with_url();
    scene.at(210).revoke(&["k0"]).pass().serves(211, "k1 k2").pass();
    scene.snapshot.answers.clear();
    assert_eq!(scene.restart().pass().doubt(), None);
    assert_eq!(scene.serves(220, "k1 k2 ...").pass().doubt(), None);
    assert_eq!(scene.serves(230, "k0 k1 k2").pass().doubt(), Some(230));
    assert_eq!(scene.at(240).revoke(&["k0", "k2"]).pass().doubt(), Some(240));
}

#[test]
fn a_url_that_is_added_after_a_revocation_is_in_doubt_until_it_has_answered() {
    let mut scene = Scene::calm();
    scene.revoke(&["k0"]).pass().snapshot.spec.policy.confirm_at = vec![URL.into()];
    assert_eq!(scene.answers(210, None).pass().doubt(), Some(210));
    assert_eq!(scene.serves(211, "k1 k2").pass().doubt(), None);
}

#[test]
fn a_doubt_begins_and_ends_in_a_stall_too() {
    let stalls: [fn(&mut Scene); 3] = [
        |it| _ = it.deny(Target::Keyring),
        |it| _ = it.delete(&[Target::Keyring]),
        |it| {
            it.delete(&[Target::Keyring]).snapshot.read_faults.insert(Target::Keyring, "".into());
        },
    ];
    for stall in stalls {
        let mut scene = Scene::with_url();
        stall(&mut scene);
        assert_eq!(scene.at(210).revoke(&["k1"]).pass().doubt(), Some(210));
        assert!(scene.summary().is_stalled);
        assert_eq!(scene.url().serves_revoked, ["k1"]);
        assert_eq!(scene.serves(211, "k0").pass().doubt(), None);
    }
}

#[test]
fn a_url_that_loses_the_next_key_in_a_stall_restarts_the_announcement_afterwards() {
    let mut scene = Scene::with_url();
    scene.deny(Target::Keyring).serves(EVERY - 2, "k0").pass().errors.clear();
    scene.restart().serves(EVERY, "k0 k1").pass();
    assert_eq!(scene.summary().active_kid.as_deref(), Some("k0"));
    scene.serves(EVERY + 100, "k0 k1").pass();
    assert_eq!(scene.summary().active_kid.as_deref(), Some("k1"));
}
