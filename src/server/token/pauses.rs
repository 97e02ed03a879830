//! Holding a reply back, so that a caller who keeps being refused cannot keep asking. Nobody is refused for what
//! another has done, so a stranger cannot lock a client out.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::allowance::Allowances;

/// Mistakes are answered at once: this many, and then one in each period.
const FREE_GUESSES: u32 = 10;
const FREE_GUESS_PERIOD: Duration = Duration::from_secs(6);
const AFTER_A_GUESS: Duration = Duration::from_secs(1);

/// For the issuers of one namespace. A refusal is cheap, but 50,000 a second are not.
const FREE_REFUSALS_PER_SECOND: u32 = 200;
const AFTER_A_REFUSAL: Duration = Duration::from_millis(100);

pub struct Pauses {
    refusals: Mutex<Allowances>,
    /// By issuer, and not by client, so that the pause does not show which clients exist.
    guesses_at_issuers: Mutex<Allowances>,
    guesses_at_clients: Mutex<Allowances>,
}

impl Default for Pauses {
    fn default() -> Self {
        let guesses = || Allowances::one_every(FREE_GUESS_PERIOD, FREE_GUESSES).into();
        Self {
            refusals: Allowances::per_second(FREE_REFUSALS_PER_SECOND).into(),
            guesses_at_issuers: guesses(),
            guesses_at_clients: guesses(),
        }
    }
}

impl Pauses {
    pub fn after_refusal(&self, namespace: &str, now: Instant) -> Option<Duration> {
        (!self.refusals.lock().take(namespace, now)).then_some(AFTER_A_REFUSAL)
    }

    /// For a request with a secret that has failed to authenticate, for whatever reason.
    pub fn after_guess(&self, issuer: &str, now: Instant) -> Option<Duration> {
        (!self.guesses_at_issuers.lock().take(issuer, now)).then_some(AFTER_A_GUESS)
    }

    /// `client` is an issuer's URL and an id.
    pub fn count_guess_at(&self, client: (&str, &str), now: Instant) {
        self.guesses_at_clients.lock().take(client, now);
    }

    /// For a secret that is right, but short enough to guess. While the client is being guessed at, it waits as a
    /// wrong one does. Otherwise a guesser would take a slow reply for a no, and hang up.
    pub fn after_short_secret(&self, client: (&str, &str), now: Instant) -> Option<Duration> {
        (!self.guesses_at_clients.lock().has_turn(client, now)).then_some(AFTER_A_GUESS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn once_wrong_guesses_wait_so_does_a_right_one_but_only_at_that_client_and_for_a_while() {
        let (pauses, now, client) = (Pauses::default(), Instant::now(), ("issuer", "weak"));
        for guess in 0..3 * FREE_GUESSES {
            let if_right = pauses.after_short_secret(client, now);
            pauses.count_guess_at(client, now);
            let if_wrong = pauses.after_guess("issuer", now);
            assert_eq!([if_right, if_wrong], [(guess >= FREE_GUESSES).then_some(AFTER_A_GUESS); 2]);
        }
        assert_eq!(pauses.after_short_secret(("issuer", "other"), now), None);
        assert_eq!(pauses.after_guess("other", now), None);
        assert_eq!(pauses.after_short_secret(client, now + FREE_GUESS_PERIOD), None);
    }

    #[test]
    fn only_a_flood_of_refusals_waits_and_only_in_its_own_namespace() {
        let (pauses, now) = (Pauses::default(), Instant::now());
        let at_once = (0..9_999).filter(|_| pauses.after_refusal("noisy", now).is_none()).count();
        assert_eq!(at_once, 2 * FREE_REFUSALS_PER_SECOND as usize);
        assert_eq!(pauses.after_refusal("quiet", now), None);
    }
}
