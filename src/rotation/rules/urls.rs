//! The rules that keep a key from signing until each URL of `confirmAt` has served it.

use jiff::{SignedDuration, Timestamp};

use super::{Plan, evidence::Facts};
use crate::rotation::keyring::Amendment;
use crate::rotation::{Answer, after, is_in_future};

/// A URL is asked more often than this, so an older answer means that the controller was paused.
const ANSWER_LIFETIME: SignedDuration = SignedDuration::from_mins(1);

/// What is known of one URL and the Next key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UrlState {
    Serves,
    /// It lacks the key, or is down.
    Behind,
    /// It has to be asked again.
    Unknown,
}

pub fn list_changed(Facts { policy, keyring, .. }: Facts) -> Option<Plan> {
    let record = || Plan::Amend(Amendment::RecordUrls(policy.confirm_at.clone()));
    (keyring.confirm_at != policy.confirm_at).then(record)
}

pub fn announcement_broken(facts: Facts) -> Option<Plan> {
    facts.url_breaks_announcement().then_some(Plan::Amend(Amendment::CancelAnnouncement))
}

impl<'a> Facts<'a> {
    pub fn urls_in(self, state: UrlState) -> impl Iterator<Item = &'a String> {
        self.policy.confirm_at.iter().filter(move |url| self.state_of(url) == state)
    }

    pub fn all_urls_serve_next(self) -> bool {
        self.urls_in(UrlState::Serves).count() == self.policy.confirm_at.len()
    }

    pub fn has_unknown_url(self) -> bool {
        self.urls_in(UrlState::Unknown).next().is_some()
    }

    pub fn url_breaks_announcement(self) -> bool {
        let next = &self.keyring.next;
        let Some(announced_at) = next.announced_at else { return false };
        let mut served = self.answers().filter_map(|answer| answer.served.as_ref());
        served.any(|(at, served)| *at >= announced_at && !served.keys.contains(&next.key.id))
            || self.outage_breaks_announcement_at().is_some_and(|at| at <= self.now)
    }

    /// Verifiers cannot fetch the key from a URL that is down. A short outage is forgiven, or a poor link
    /// would never allow a rotation. One that begins after the announcement only holds the rotation.
    pub fn outage_breaks_announcement_at(self) -> Option<Timestamp> {
        let since =
            self.answers().filter_map(|answer| Some(answer.outage.as_ref()?.since)).min()?;
        (since < self.announced_until()?).then(|| after(since, self.policy.announce / 10))
    }

    fn answers(self) -> impl Iterator<Item = &'a Answer> {
        self.policy.confirm_at.iter().filter_map(|url| self.evidence.answers.get(url))
    }

    fn state_of(self, url: &str) -> UrlState {
        let Some(answer) = self.evidence.answers.get(url) else { return UrlState::Unknown };
        // A promotion needs an answer from the end of the announcement too.
        let ended =
            self.announced_until().filter(|at| *at <= self.now && self.rotation_is_wanted());
        let oldest = after(self.now, -ANSWER_LIFETIME).max(ended.unwrap_or(Timestamp::MIN));
        let is_recent = |at: Timestamp| at >= oldest && !is_in_future(at, self.now);
        match answer.served.as_ref().filter(|(at, _)| is_recent(*at)) {
            _ if answer.outage.is_some() => UrlState::Behind,
            None => UrlState::Unknown,
            Some((_, served)) if served.keys.contains(&self.keyring.next.key.id) => {
                UrlState::Serves
            }
            Some(_) => UrlState::Behind,
        }
    }
}
