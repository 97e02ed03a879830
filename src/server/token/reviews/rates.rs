//! How many reviews may be asked for, and by whom.
//!
//! The cluster's public keys sort tokens into lanes, each with rates of its own. So junk competes only with
//! tokens that cannot be told from it.

use std::collections::VecDeque;
use std::time::Instant;

use super::Question;
use crate::runtime::Share;
use crate::server::token::allowance::Allowances;

const PER_SECOND: u32 = 200;
/// What the issuers of one namespace may take of that.
const FOR_A_NAMESPACE: u32 = 100;
/// When those are used up, each account still gets this many, up to a limit for its namespace.
const RESERVE_FOR_AN_ACCOUNT: u32 = 5;
const RESERVE_FOR_A_NAMESPACE: u32 = 20;

const UNKNOWN_PER_SECOND: u32 = 20;
const UNKNOWN_FOR_A_NAMESPACE: u32 = 5;
const UNKNOWN_FROM_AN_ADDRESS: u32 = 10;

/// A cluster signs with one or two keys at a time.
const MOST_ACCEPTED_KIDS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lane {
    /// One of the cluster's keys has verified the token.
    Verified,
    /// `/openid/v1/jwks` lacks its kid, as on some clouds, but a token with that kid has passed a review.
    Accepted,
    Unknown,
}

pub struct Rates {
    /// Oldest first.
    accepted_kids: VecDeque<Option<String>>,
    usual: Limit,
    reserve: Limit,
    unknown: Limit,
    unknown_by_address: Allowances,
}

/// A rate for some group, and a lower one for each of its members.
struct Limit {
    groups: Allowances,
    members: Allowances,
}

impl Rates {
    pub fn new() -> Self {
        Self {
            accepted_kids: VecDeque::new(),
            usual: Limit::new(PER_SECOND, FOR_A_NAMESPACE),
            reserve: Limit::new(RESERVE_FOR_A_NAMESPACE, RESERVE_FOR_AN_ACCOUNT),
            unknown: Limit::new(UNKNOWN_PER_SECOND, UNKNOWN_FOR_A_NAMESPACE),
            unknown_by_address: Allowances::per_second(UNKNOWN_FROM_AN_ADDRESS),
        }
    }

    /// For a token that none of the cluster's keys is meant for.
    pub fn lane_of(&self, kid: &Option<String>) -> Lane {
        if self.accepted_kids.contains(kid) { Lane::Accepted } else { Lane::Unknown }
    }

    pub fn accept(&mut self, kid: Option<String>) {
        self.accepted_kids.retain(|known| *known != kid);
        if self.accepted_kids.len() >= MOST_ACCEPTED_KIDS {
            self.accepted_kids.pop_front();
        }
        self.accepted_kids.push_back(kid);
    }

    pub fn take(&mut self, lane: Lane, question: &Question, now: Instant) -> bool {
        let (all, namespace) = (Share::of(lane), Share::of((lane, &question.namespace)));
        let Question { accounts, address, .. } = question;
        let account = match lane {
            Lane::Verified => namespace.then(accounts),
            // Anyone can name any account in a token that is not verified.
            Lane::Accepted => namespace.then(address),
            Lane::Unknown => {
                return self.unknown_by_address.has_turn(address, now)
                    && self.unknown.take(all, namespace, now)
                    && self.unknown_by_address.take(address, now);
            }
        };
        self.usual.take(all, namespace, now) || self.reserve.take(namespace, account, now)
    }
}

impl Limit {
    fn new(for_a_group: u32, for_a_member: u32) -> Self {
        let [groups, members] = [for_a_group, for_a_member].map(Allowances::per_second);
        Self { groups, members }
    }

    fn take(&mut self, group: Share, member: Share, now: Instant) -> bool {
        self.members.has_turn(member, now)
            && self.groups.take(group, now)
            && self.members.take(member, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::token_issuer_client::ServiceAccountAuth;
    use crate::issuers::Accounts;

    /// How many a second a flood gets, in its first burst.
    fn turns(rates: &mut Rates, now: Instant, lane: Lane, to: (&str, &str), from: u8) -> u32 {
        let (namespace, address) = (to.0.into(), [10, 0, 0, from].into());
        let auth = ServiceAccountAuth { namespace: None, name: to.1.into() };
        let (accounts, (token, user, audience)) = (Accounts::new(&auth, to.0), Default::default());
        let question = Question { token, user, accounts, audience, namespace, address };
        (0..9_999).filter(|_| rates.take(lane, &question, now)).count() as u32 / 2
    }

    #[test]
    fn no_flood_uses_up_the_turns_of_another_lane_namespace_or_account() {
        let (mut rates, now) = (Rates::new(), Instant::now());
        let mut turns = |lane, namespace, user| turns(&mut rates, now, lane, (namespace, user), 1);
        let (whole, least) = (FOR_A_NAMESPACE + RESERVE_FOR_AN_ACCOUNT, RESERVE_FOR_AN_ACCOUNT);
        for namespace in ["first", "second"] {
            assert_eq!(turns(Lane::Unknown, namespace, "junk"), UNKNOWN_FOR_A_NAMESPACE);
            assert_eq!(turns(Lane::Accepted, namespace, "junk"), whole);
            assert_eq!(turns(Lane::Verified, namespace, "greedy"), whole);
            assert_eq!(turns(Lane::Verified, namespace, "modest"), least);
        }
        assert_eq!(turns(Lane::Verified, "third", "modest"), least);
    }

    #[test]
    fn junk_from_one_address_leaves_turns_to_others_whatever_it_names() {
        let (mut rates, now) = (Rates::new(), Instant::now());
        for name in ["a", "b", "c", "d", "e"] {
            turns(&mut rates, now, Lane::Accepted, ("auth", name), 1);
            turns(&mut rates, now, Lane::Unknown, (name, "a"), 1);
        }
        for lane in [Lane::Accepted, Lane::Unknown] {
            assert_eq!(turns(&mut rates, now, lane, ("auth", "a"), 2), 5, "{lane:?}");
        }
    }

    #[test]
    fn the_kids_that_passed_last_are_remembered() {
        let (mut rates, kid) = (Rates::new(), |number: usize| Some(number.to_string()));
        (0..=MOST_ACCEPTED_KIDS).chain([1; 99]).for_each(|number| rates.accept(kid(number)));
        let lanes = [0, 1, 2].map(|number| rates.lane_of(&kid(number)));
        assert_eq!(lanes, [Lane::Unknown, Lane::Accepted, Lane::Accepted]);
    }
}
