//! How far a watch has come, and what that proves when set against the probes.

use tokio::time::Instant;

use super::probe::Probe;

pub struct Progress {
    /// Every change up to this resource version has been delivered.
    version: String,
    /// When `version` arrived.
    reached_at: Instant,
    /// The probes that saw more than has been delivered, oldest first.
    ahead: Vec<Probe>,
    current_at: Instant,
}

/// The API server's versions have gone back, as they do when etcd is restored.
#[derive(Debug, PartialEq)]
pub struct WentBack;

impl Progress {
    /// After a list that was sent at `sent`, and was answered at `version`.
    pub fn listed(sent: Instant, version: String) -> Self {
        Self { version, reached_at: Instant::now(), ahead: Vec::new(), current_at: sent }
    }

    pub fn version(&self) -> &str {
        &self.version
    }

    /// Every change that was made before this moment has been delivered.
    pub fn current_at(&self) -> Instant {
        self.current_at
    }

    pub fn delivered(&mut self, version: String) {
        if version != self.version {
            (self.version, self.reached_at) = (version, Instant::now());
            self.settle();
        }
    }

    pub fn probed(&mut self, probe: Probe) -> Result<(), WentBack> {
        // Another watch sent it before our list, and so perhaps before a restore.
        if probe.sent < self.current_at {
            return Ok(());
        }
        // A probe may trail an event that came while it was under way, but no earlier one.
        let delivered = self.number().filter(|_| self.reached_at <= probe.sent);
        let probed = self.ahead.last().map(|earlier| earlier.version);
        if Some(probe.version) < delivered.max(probed) {
            return Err(WentBack);
        }
        self.ahead.push(probe);
        self.settle();
        Ok(())
    }

    fn settle(&mut self) {
        let delivered = self.number();
        let reached = self.ahead.extract_if(.., |probe| Some(probe.version) <= delivered);
        self.current_at = reached.map(|probe| probe.sent).fold(self.current_at, Ord::max);
    }

    fn number(&self) -> Option<u64> {
        self.version.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    async fn a_moment_later() -> Instant {
        tokio::time::advance(Duration::from_secs(1)).await;
        Instant::now()
    }

    async fn probe(version: u64) -> Probe {
        let sent = a_moment_later().await;
        a_moment_later().await;
        Probe { sent, version }
    }

    #[tokio::test(start_paused = true)]
    async fn a_probe_counts_from_when_it_was_sent_and_only_once_the_watch_has_reached_it() {
        let listed = Instant::now();
        let mut progress = Progress::listed(listed, "10".into());
        a_moment_later().await;
        progress.delivered("15".into());
        let (first, second) = (probe(20).await, probe(30).await);
        progress.probed(first).unwrap();
        progress.probed(second).unwrap();
        assert_eq!(progress.current_at(), listed);

        progress.delivered("29".into());
        assert_eq!(progress.current_at(), first.sent);
        progress.delivered("30".into());
        assert_eq!(progress.current_at(), second.sent);

        let unchanged = probe(30).await;
        progress.probed(unchanged).unwrap();
        assert_eq!(progress.current_at(), unchanged.sent);
    }

    #[tokio::test(start_paused = true)]
    async fn a_probe_behind_the_watch_or_behind_an_earlier_probe_shows_a_restore() {
        let mut progress = Progress::listed(Instant::now(), "10".into());
        assert_eq!(progress.probed(probe(9).await), Err(WentBack));
        progress.probed(probe(30).await).unwrap();
        assert_eq!(progress.probed(probe(20).await), Err(WentBack));
    }

    #[tokio::test(start_paused = true)]
    async fn a_probe_that_an_event_overtook_shows_no_restore() {
        let mut progress = Progress::listed(Instant::now(), "10".into());
        let slow = probe(11).await;
        progress.delivered("12".into());
        assert_eq!(progress.probed(slow), Ok(()));
        assert_eq!(progress.current_at(), slow.sent);
    }

    #[tokio::test(start_paused = true)]
    async fn a_probe_from_before_the_list_is_ignored() {
        let before_the_restore = probe(900).await;
        let mut progress = Progress::listed(Instant::now(), "10".into());
        progress.probed(before_the_restore).unwrap();
        assert_eq!(progress.probed(probe(11).await), Ok(()));
    }
}
