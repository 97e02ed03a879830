//! The URLs of `confirmAt`.

use super::*;
use crate::rotation::{Cause, Confirmation, testing};

const URL: &str = "https://far";

impl Wheel {
    /// The URL began to serve `k1` at second 0.
    fn with_url() -> Self {
        let mut wheel = Self::new();
        wheel.policy.confirm_at = vec![URL.into()];
        wheel.serves(0).settle(0);
        wheel
    }

    fn answers(&mut self, second: i64, keys: Option<Vec<KeyId>>) -> &mut Self {
        let served =
            keys.map(|keys| Confirmation { keys, unconfirmed: Vec::new(), is_settled: true });
        let answer = self.evidence.answers.entry(URL.into()).or_default();
        testing::record_answer(answer, at(second), served);
        self
    }

    fn serves(&mut self, second: i64) -> &mut Self {
        self.answers(second, Some(self.keyring.keys().map(|key| key.id.clone()).collect()))
    }

    fn lags(&mut self, second: i64) -> &mut Self {
        self.answers(second, Some(vec![self.keyring.active.key.id.clone()]))
    }

    fn fails(&mut self, second: i64) -> &mut Self {
        self.answers(second, None)
    }

    /// While the URL serves every key, the first rotation comes at this second and no earlier.
    #[track_caller]
    fn assert_rotates_at(&mut self, second: i64) {
        assert_eq!(self.serves(second - 1).at(second - 1), "[k0] k1");
        assert_eq!(self.serves(second).at(second), "k0 [k1] k2");
    }
}

fn unconfirmed() -> [Hold; 1] {
    [Hold::Unconfirmed { urls: vec![URL.into()] }]
}

#[test]
fn a_url_that_keeps_up_delays_nothing() {
    Wheel::with_url().assert_rotates_at(EVERY);
}

#[test]
fn a_url_that_lags_holds_the_rotation_and_then_gets_its_whole_announcement() {
    let mut wheel = Wheel::with_url();
    assert_eq!(wheel.lags(1).settle(1).awaiting, Awaiting::Publication);
    assert_eq!(wheel.lags(EVERY).settle(EVERY).holds, unconfirmed());
    assert_eq!(wheel.serves(2 * EVERY).settle(2 * EVERY).holds, []);
    wheel.assert_rotates_at(2 * EVERY + ANNOUNCE);
}

#[test]
fn a_url_is_late_once_the_announcement_could_have_ended_or_as_soon_as_it_is_down() {
    let mut wheel = Wheel::with_url();
    let early = wheel.lags(50).settle(50);
    assert_eq!((early.late_urls.len(), early.wake_at), (0, Some(at(ANNOUNCE))));
    assert_eq!(wheel.lags(ANNOUNCE).settle(ANNOUNCE).late_urls, [URL]);
    assert_eq!(Wheel::with_url().fails(1).settle(1).late_urls, [URL]);
}

#[test]
fn every_url_must_serve_the_key() {
    let mut wheel = Wheel::with_url();
    wheel.policy.confirm_at.push("https://silent".into());
    assert!(wheel.serves(EVERY).settle(EVERY).has_unknown_url);
    assert_eq!(wheel.keyring.next.announced_at, None);
}

#[test]
fn another_key_with_the_same_kid_confirms_nothing_nor_does_the_key_under_another_kid() {
    for (kid, thumbprint) in [("k1", "other"), ("other", "t1")] {
        let mut wheel = Wheel::with_url();
        wheel.answers(EVERY, Some(vec![KeyId { kid: kid.into(), thumbprint: thumbprint.into() }]));
        assert_eq!(wheel.settle(EVERY).holds, unconfirmed());
        assert_eq!(wheel.keyring.next.announced_at, None);
    }
}

#[test]
fn an_outage_during_the_announcement_restarts_it_once_it_has_lasted_a_tenth_of_it() {
    for (ends, rotation) in [(29, ANNOUNCE), (30, 30 + ANNOUNCE)] {
        let mut wheel = Wheel::with_url();
        wheel.request("a", false);
        assert_eq!(wheel.fails(20).settle(20).wake_at, Some(at(30)));
        wheel.fails(ends).settle(ends);
        wheel.serves(ends).settle(ends);
        wheel.assert_rotates_at(rotation);
    }
}

#[test]
fn an_outage_after_the_announcement_only_holds_the_rotation_while_it_lasts() {
    let mut wheel = Wheel::with_url();
    assert_eq!(wheel.fails(ANNOUNCE).settle(EVERY).holds, unconfirmed());
    assert_eq!(wheel.at(2 * EVERY), "[k0] k1");
    assert_eq!(wheel.serves(2 * EVERY).at(2 * EVERY), "k0 [k1] k2");
}

#[test]
fn a_url_that_loses_the_key_after_the_announcement_restarts_it() {
    let mut wheel = Wheel::with_url();
    wheel.lags(EVERY - 2).settle(EVERY - 2);
    wheel.serves(EVERY - 1).settle(EVERY - 1);
    wheel.assert_rotates_at(EVERY - 1 + ANNOUNCE);
}

#[test]
fn adding_a_url_restarts_the_announcement_and_removing_one_does_not() {
    let mut wheel = Wheel::new();
    wheel.policy.confirm_at = vec![URL.into()];
    wheel.serves(EVERY).settle(EVERY);
    wheel.assert_rotates_at(EVERY + ANNOUNCE);

    let mut wheel = Wheel::with_url();
    assert_eq!(wheel.fails(EVERY).at(EVERY), "[k0] k1");
    wheel.policy.confirm_at.clear();
    assert_eq!(wheel.at(EVERY), "k0 [k1] k2");
}

#[test]
fn no_key_is_promoted_on_an_answer_that_is_old_or_from_the_future() {
    let cases = [(EVERY - 61, "[k0] k1"), (EVERY - 60, "k0 [k1] k2"), (EVERY + 61, "[k0] k1")];
    for (asked, keys) in cases {
        assert_eq!(Wheel::with_url().serves(asked).at(EVERY), keys, "asked at {asked}");
    }
}

#[test]
fn an_answer_from_before_the_end_of_the_announcement_is_asked_for_again_and_is_no_hold() {
    let mut wheel = Wheel::with_url();
    wheel.request("a", false);
    let schedule = wheel.serves(ANNOUNCE - 1).settle(ANNOUNCE);
    assert!(schedule.has_unknown_url && schedule.holds.is_empty());
    assert_eq!(wheel.at(ANNOUNCE), "[k0] k1");
    assert_eq!(wheel.serves(ANNOUNCE).at(ANNOUNCE), "k0 [k1] k2");
}

#[test]
fn an_answer_from_before_the_announcement_does_not_break_it() {
    let mut wheel = Wheel::with_url();
    wheel.lags(-1).settle(1);
    assert_eq!(wheel.keyring.next.announced_at, Some(at(0)));
}

#[test]
fn max_hold_ends_the_hold_of_a_url_and_a_restart_does_not_put_that_off() {
    let mut wheel = Wheel::with_url();
    wheel.policy.max_hold = Some(secs(40));
    wheel.fails(EVERY).settle(EVERY);
    wheel.evidence.answers.clear();
    wheel.settle(EVERY + 20);
    assert_eq!(wheel.fails(EVERY + 21).at(EVERY + 39), "[k0] k1");
    let step = plan(&wheel.policy, &wheel.keyring, &wheel.evidence, at(EVERY + 40));
    assert_eq!(step, Plan::ChangeKeys(KeyChange::Promote(Cause::MaxHold)));
}

#[test]
fn max_hold_ends_the_hold_of_a_url_that_never_stays_up_for_a_whole_announcement() {
    let mut wheel = Wheel::with_url();
    wheel.policy.max_hold = Some(secs(ANNOUNCE));
    wheel.lags(1).settle(1);
    wheel.lags(EVERY).settle(EVERY);
    assert_eq!(wheel.serves(EVERY + 20).at(EVERY + 20), "[k0] k1");
    assert_eq!(wheel.lags(EVERY + 90).at(EVERY + 90), "[k0] k1");
    assert_eq!(wheel.lags(EVERY + ANNOUNCE).at(EVERY + ANNOUNCE), "k0 [k1] k2");
}

#[test]
fn read_once_verifiers_are_rolled_before_max_hold_could_end_the_hold_of_a_url_that_is_back() {
    let mut wheel = Wheel::with_url();
    (wheel.policy.announce, wheel.policy.max_hold) = (secs(500), Some(secs(200)));
    wheel.lags(1).settle(1);
    wheel.lags(EVERY).settle(EVERY);
    assert_eq!(wheel.serves(EVERY + 1).settle(EVERY + 1).roll_verifiers_before, None);
    let near = EVERY + 200 - EVERY / 10;
    assert_eq!(wheel.serves(near).settle(near).roll_verifiers_before, Some(at(EVERY + 1)));
}

#[test]
fn neither_force_nor_a_revocation_waits_for_a_url() {
    let states: [fn(&mut Wheel); 3] =
        [|it| _ = it.lags(1), |it| _ = it.fails(1), |it| it.evidence.answers.clear()];
    for arrange in states {
        let [mut forced, mut revoked] = [Wheel::with_url(), Wheel::with_url()];
        [&mut forced, &mut revoked].into_iter().for_each(arrange);
        forced.request("a", true);
        revoked.policy.revoked = ["k0".into()].into();
        assert_eq!([forced.at(1), revoked.at(1)], ["k0 [k1] k2", "[k1] k2"]);
    }
}
