//! The assertions that this replica has accepted, each remembered for as long as it works.

use std::collections::HashMap;

use aws_lc_rs::digest::{SHA256, digest};
use parking_lot::Mutex;

use super::assertion::bad;
use super::refusal::{Reason, Refusal};

/// About 3 MB. A client at this limit waits, and neither forgets an assertion nor holds up another.
const MOST_PER_CLIENT: usize = 100_000;
/// At this limit, only the clients that have few may add more.
const MOST_PER_NAMESPACE: usize = 400_000;
const FEW: usize = 100;
const SWEEP_SECONDS: f64 = 10.0;

#[derive(Default)]
pub struct Replays(Mutex<State>);

#[derive(Default)]
struct State {
    namespaces: HashMap<String, Namespace>,
    swept_at: f64,
}

#[derive(Default)]
struct Namespace {
    /// By issuer URL and client id: the hash of each `jti`, and when it stops working.
    clients: HashMap<(String, String), HashMap<[u8; 16], f64>>,
    count: usize,
}

impl Replays {
    /// Accepts a `jti` once. Call it only for an assertion whose signature is good.
    pub fn admit(
        &self,
        namespace: &str,
        (issuer, client): (&str, &str),
        jti: &str,
        exp: f64,
        now: f64,
    ) -> Result<(), Refusal> {
        let mut hash = [0; 16];
        hash.copy_from_slice(&digest(&SHA256, jti.as_bytes()).as_ref()[..16]);

        let mut state = self.0.lock();
        if now >= state.swept_at + SWEEP_SECONDS {
            state.sweep(now);
        }
        // The request has waited in a line since `exp` was checked, and its `jti` may have been forgotten.
        if exp + SWEEP_SECONDS <= state.swept_at {
            return Err(bad("it has expired"));
        }
        let Namespace { clients, count } =
            state.namespaces.entry(namespace.to_owned()).or_default();
        let seen = clients.entry((issuer.to_owned(), client.to_owned())).or_default();
        if seen.contains_key(&hash) {
            return Err(Reason::Replayed.because("the client_assertion's jti has been used: sign a new one for each request. MSAL does that only if its \
                 client_assertion is a function"));
        }
        if seen.len() >= MOST_PER_CLIENT {
            return Err(Reason::Busy.because("the client has too many unexpired assertions"));
        }
        if *count >= MOST_PER_NAMESPACE && seen.len() >= FEW {
            return Err(Reason::Busy.because("the namespace has too many unexpired assertions"));
        }
        seen.insert(hash, exp);
        *count += 1;
        Ok(())
    }
}

impl State {
    fn sweep(&mut self, now: f64) {
        self.swept_at = now;
        self.namespaces.retain(|_, Namespace { clients, count }| {
            clients.retain(|_, seen| {
                // A request that waited in the queue was checked against an earlier clock.
                seen.retain(|_, exp| *exp + SWEEP_SECONDS > now);
                seen.shrink_to(2 * seen.len());
                !seen.is_empty()
            });
            *count = clients.values().map(HashMap::len).sum();
            *count > 0
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_at_its_limit_forgets_nothing_and_holds_up_no_other() {
        let replays = Replays::default();
        let admit = |client, jti: &str, now: f64| {
            let admitted = replays.admit("auth", ("issuer", client), jti, now + 60.0, now);
            admitted.map_err(|refusal| refusal.reason)
        };
        (0..MOST_PER_CLIENT).for_each(|jti| admit("greedy", &jti.to_string(), 0.0).unwrap());
        assert_eq!(admit("greedy", "new", 59.0), Err(Reason::Busy));
        assert_eq!(admit("greedy", "0", 59.0), Err(Reason::Replayed));
        assert_eq!(admit("modest", "0", 59.0), Ok(()));
        assert_eq!(admit("greedy", "new", 71.0), Ok(()));
        assert_eq!(admit("greedy", "0", 0.0), Err(Reason::BadAssertion), "it waited for 71 s");
    }

    #[test]
    fn a_namespace_at_its_limit_holds_up_neither_its_modest_clients_nor_another() {
        let replays = Replays::default();
        let admitted = |namespace, client: &str, count: usize| {
            let admit = |jti: &usize| {
                replays.admit(namespace, ("issuer", client), &jti.to_string(), 60.0, 0.0).is_ok()
            };
            (0..count).take_while(admit).count()
        };
        let greedy = (0..MOST_PER_NAMESPACE / MOST_PER_CLIENT).map(|client| client.to_string());
        greedy.for_each(|client| _ = admitted("greedy", &client, MOST_PER_CLIENT));
        assert_eq!(admitted("greedy", "modest", 2 * FEW), FEW);
        assert_eq!(admitted("other", "modest", 2 * FEW), 2 * FEW);
    }
}
