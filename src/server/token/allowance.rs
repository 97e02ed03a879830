//! Rate limits, one for each of any number of callers.

use std::collections::HashMap;
use std::hash::Hash;
use std::time::{Duration, Instant};

use crate::runtime::Share;

/// Unused turns add up for this long, unless a burst is given.
const USUAL_BURST: Duration = Duration::from_secs(2);

pub struct Allowances {
    cost: Duration,
    burst: Duration,
    /// When every turn that each caller has taken will have been earned. After that it is forgotten.
    paid_until: HashMap<Share, Instant>,
    sweep_at_size: usize,
}

impl Allowances {
    pub fn per_second(turns: u32) -> Self {
        Self { burst: USUAL_BURST, ..Self::one_every(Duration::from_secs(1) / turns, 0) }
    }

    pub fn one_every(cost: Duration, at_once: u32) -> Self {
        Self { cost, burst: cost * at_once, paid_until: HashMap::new(), sweep_at_size: 0 }
    }

    pub fn has_turn(&self, caller: impl Hash, now: Instant) -> bool {
        self.after_a_turn(Share::of(caller), now).is_some()
    }

    pub fn take(&mut self, caller: impl Hash, now: Instant) -> bool {
        let caller = Share::of(caller);
        let Some(paid_until) = self.after_a_turn(caller, now) else { return false };
        if self.paid_until.len() >= self.sweep_at_size {
            self.paid_until.retain(|_, until| *until > now);
            self.sweep_at_size = 2 * self.paid_until.len() + 16;
        }
        self.paid_until.insert(caller, paid_until);
        true
    }

    fn after_a_turn(&self, caller: Share, now: Instant) -> Option<Instant> {
        let paid_until = self.paid_until.get(&caller).map_or(now, |until| now.max(*until));
        Some(paid_until + self.cost).filter(|until| *until <= now + self.burst)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn each_millisecond(count: u64) -> impl Iterator<Item = Instant> {
        let start = Instant::now();
        (0..=count).map(move |millisecond| start + Duration::from_millis(millisecond))
    }

    #[test]
    fn a_flood_gets_one_burst_and_then_the_rate() {
        let mut allowances = Allowances::per_second(5);
        assert_eq!(each_millisecond(10_000).filter(|now| allowances.take("a", *now)).count(), 60);
    }

    #[test]
    fn callers_who_have_left_are_forgotten() {
        let mut allowances = Allowances::per_second(5);
        assert!(each_millisecond(10_000).all(|now| allowances.take(now, now)));
        assert!(allowances.paid_until.len() < 500);
    }
}
