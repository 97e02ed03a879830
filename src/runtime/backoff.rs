//! How long to wait before trying again.

use std::time::Duration;

const FIRST_WAIT: Duration = Duration::from_millis(250);

/// A wait that doubles with each failure in a row.
#[derive(Clone, Copy)]
pub struct Backoff {
    next: Duration,
    longest: Duration,
}

impl Backoff {
    pub fn up_to(longest: Duration) -> Self {
        Self { next: FIRST_WAIT, longest }
    }

    /// Counts a failure. The jitter keeps all clients from retrying at once after an outage.
    pub fn next_wait(&mut self) -> Duration {
        let wait = self.next.min(self.longest);
        self.next = wait.saturating_mul(2);
        wait.mul_f32(0.75 + fastrand::f32() / 4.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_its_limit_and_jitter_only_shortens_it() {
        let mut backoff = Backoff::up_to(Duration::from_secs(3));
        for longest in [250, 500, 1_000, 2_000].into_iter().chain([3_000; 100]) {
            let wait = backoff.next_wait().as_millis();
            assert!((longest * 74 / 100..=longest).contains(&wait), "{wait} ms, not {longest}");
        }
    }
}
