//! Logging refusals. When they come in numbers, the first few are logged and the rest are summed up.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::sleep;

use super::refusal::{Reason, Refusal};
use crate::outputs::hash_of;

const PERIOD: Duration = Duration::from_secs(10);
/// In one period, for one issuer and one reason.
const MOST_LINES: u64 = 50;
/// Of lines in a row that would say the same.
const MOST_REPEATS: u64 = 5;

/// By issuer URL.
#[derive(Default)]
pub struct RefusalLog(Mutex<HashMap<String, Period>>);

#[derive(Default)]
struct Period {
    /// A hash of the last line, and how often it has been logged in a row.
    latest: (u64, u64),
    reasons: HashMap<Reason, Tally>,
}

#[derive(Default)]
struct Tally {
    logged: u64,
    unlogged: u64,
    last_unlogged: Option<Line>,
}

#[derive(Hash)]
struct Line {
    client: Option<String>,
    refusal: Refusal,
    peer: String,
}

impl RefusalLog {
    pub fn log(&self, issuer: &str, client: Option<String>, refusal: Refusal, peer: &str) {
        if let Some(line) =
            self.unless_repeated(issuer, Line { client, refusal, peer: peer.into() })
        {
            line.log(issuer, None, "refused a token");
        }
    }

    /// Never returns.
    pub async fn keep_summarising(&self) {
        loop {
            sleep(PERIOD).await;
            self.summarise();
        }
    }

    /// Ends the period. Each summary has the details of the last refusal that it stands for.
    pub fn summarise(&self) {
        let periods = std::mem::take(&mut *self.0.lock());
        for (issuer, period) in periods {
            for Tally { unlogged, last_unlogged, .. } in period.reasons.into_values() {
                last_unlogged.inspect(|it| it.log(&issuer, Some(unlogged), "refused more tokens"));
            }
        }
    }

    fn unless_repeated(&self, issuer: &str, line: Line) -> Option<Line> {
        let (hash, mut periods) = (hash_of(&line), self.0.lock());
        let Period { latest, reasons } = periods.entry(issuer.to_owned()).or_default();
        let tally = reasons.entry(line.refusal.reason).or_default();
        let repeats = if latest.0 == hash { latest.1 } else { 0 };
        if repeats >= MOST_REPEATS || tally.logged >= MOST_LINES {
            (tally.unlogged, tally.last_unlogged) = (tally.unlogged + 1, Some(line));
            return None;
        }
        (tally.logged, *latest) = (tally.logged + 1, (hash, repeats + 1));
        Some(line)
    }
}

impl Line {
    fn log(&self, issuer: &str, count: Option<u64>, message: &str) {
        let Self { client, refusal: Refusal { reason, cause }, peer } = self;
        let (reason, cause) = (reason.code(), &**cause);
        tracing::warn!(issuer, client, reason, cause, peer, count, "{message}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_hides_no_other_reason_or_issuer_and_not_the_next_period() {
        let log = RefusalLog::default();
        let lines = |issuer, reason: Reason, cause: fn(u32) -> String| {
            let line = |number| Line {
                client: None,
                refusal: reason.because(cause(number)),
                peer: String::new(),
            };
            (0..1_000).filter_map(|number| log.unless_repeated(issuer, line(number))).count() as u64
        };
        let (same, varied) = (|_| String::new(), |number: u32| number.to_string());
        assert_eq!(lines("noisy", Reason::WrongSecret, same), MOST_REPEATS);
        assert_eq!(lines("noisy", Reason::UnknownClient, varied), MOST_LINES);
        assert_eq!(lines("quiet", Reason::UnknownClient, varied), MOST_LINES);
        assert_eq!(lines("noisy", Reason::UnknownClient, varied), 0);
        log.summarise();
        assert_eq!(lines("noisy", Reason::UnknownClient, varied), MOST_LINES);
    }
}
