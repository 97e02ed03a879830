//! Signatures, their checks and TLS handshakes take turns, and each is charged the time that it takes.
//!
//! So namespaces get equal parts of the processor, as do the clients within one, and key sets and probes stay
//! quick however many tokens are wanted. Callers who have proved nothing get one part between them.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::task::{block_in_place, yield_now};

use super::peer::Peer;
use crate::issuers::{Client, Issuer};
use crate::keys::{Algorithm, Signer};
use crate::runtime::{Share, Turns};

/// For each account. That is about a tenth of a second of RSA-2048 for one core, and waiting longer serves
/// no client. The limit on connections bounds all of them together.
pub const PLACES: usize = 256;
/// With only one, a worker would go to sleep while another held the next turn.
const TURNS_FOR_EACH_WORKER: usize = 2;
/// An account is taken to be alone when no other has asked for this long.
const SOLITUDE: Duration = Duration::from_millis(50);

pub struct Processor {
    turns: Arc<Turns>,
    /// The account that asked last, and since when no other has.
    latest: Mutex<(Share, Instant)>,
}

/// Who is charged for some work.
#[derive(Clone, Copy)]
pub struct Account(Share);

#[derive(Clone, Copy, PartialEq)]
pub enum Weight {
    /// About as long as waiting for a turn would take, so an account that is alone takes none.
    Light,
    /// Under a millisecond. It runs on an async worker, since handing it to another thread would cost more
    /// than a tenth of an RSA-2048 signature.
    Medium,
    /// The worker's other tasks move to another thread meanwhile.
    Heavy,
}

/// The account has too much work waiting.
#[derive(Debug, PartialEq)]
pub struct Overloaded;

impl Account {
    /// For a client that has authenticated.
    pub fn of_client(issuer: &Issuer, client: &Client) -> Self {
        let url = issuer.reservation.url.as_str();
        Self(Share::of(Some(issuer.namespace())).then((url, &client.id)))
    }

    /// For a caller who claims to be this client. Junk that is aimed at the client stands in a line of its own
    /// if it comes from another address, or on a connection that has failed before.
    pub fn of_stranger(issuer: &Issuer, client: &Client, peer: &Peer) -> Self {
        let claimed = (issuer.reservation.url.as_str(), &client.id);
        let share = Self::of_strangers().then(Some(issuer.namespace())).then(claimed);
        Self(share.then((peer.address, peer.has_failed())))
    }

    pub fn of_handshake(address: IpAddr) -> Self {
        Self(Self::of_strangers().then(None::<&str>).then(address))
    }

    fn of_strangers() -> Share {
        Share::of(None::<&str>)
    }
}

impl From<Account> for Share {
    fn from(Account(share): Account) -> Self {
        share
    }
}

impl Weight {
    /// Of one signature, with a key that has been prepared.
    pub fn of_verifying(algorithm: Algorithm) -> Self {
        if matches!(algorithm, Algorithm::ES384 | Algorithm::ES512) {
            Self::Medium
        } else {
            Self::Light
        }
    }

    /// Of trying one signature against this many keys.
    pub fn of_checking(keys: usize) -> Self {
        if keys > 2 { Self::Heavy } else { Self::Medium }
    }

    pub fn of_signing(signer: &Signer) -> Self {
        match (signer.algorithm(), signer.rsa_bits()) {
            (Algorithm::ES256 | Algorithm::EdDSA, _) => Self::Light,
            (_, None | Some(..=2048)) => Self::Medium,
            _ => Self::Heavy,
        }
    }
}

impl Processor {
    pub fn new() -> Self {
        let turns = TURNS_FOR_EACH_WORKER * Handle::current().metrics().num_workers();
        Self { turns: Turns::new(turns, &[]), latest: (Share::default(), Instant::now()).into() }
    }

    /// Refuses at once if the account's line is full, and skips the job if its caller goes away.
    pub async fn run<T>(
        &self,
        Account(share): Account,
        weight: Weight,
        job: impl FnOnce() -> T,
    ) -> Result<T, Overloaded> {
        if self.note_request(share) >= SOLITUDE && weight == Weight::Light {
            return Ok(job());
        }
        if self.turns.waiting(share) >= PLACES {
            return Err(Overloaded);
        }
        let job = || if weight == Weight::Heavy { block_in_place(job) } else { job() };
        Ok(Box::pin(self.in_turn(share, job)).await)
    }

    /// Takes a turn each time that the future can make progress, and holds none while it waits.
    pub async fn drive<T>(&self, Account(share): Account, work: impl Future<Output = T>) -> T {
        let (woken, mut work) = (Arc::new(Woken::default()), pin!(work));
        let waker = Waker::from(woken.clone());
        loop {
            self.note_request(share);
            let poll = || work.as_mut().poll(&mut Context::from_waker(&waker));
            match self.in_turn(share, poll).await {
                Poll::Ready(result) => return result,
                Poll::Pending => woken.0.notified().await,
            }
        }
    }

    async fn in_turn<T>(&self, share: Share, job: impl FnOnce() -> T) -> T {
        let turn = self.turns.take(share, 1).await;
        // This task resumes only when the worker has polled the sockets and run what was ready.
        yield_now().await;
        turn.spend_on(job)
    }

    /// Returns for how long no other account has asked.
    fn note_request(&self, share: Share) -> Duration {
        let (now, mut latest) = (Instant::now(), self.latest.lock());
        if latest.0 != share {
            *latest = (share, now);
        }
        now.saturating_duration_since(latest.1)
    }
}

#[derive(Default)]
struct Woken(Notify);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use futures::{FutureExt, future::join_all};

    use super::*;

    fn account(name: &str) -> Account {
        Account(Share::of(name))
    }

    #[tokio::test]
    async fn a_full_line_refuses_at_once_and_only_its_own_account() {
        let (processor, mut waiting) = (Processor::new(), Vec::new());
        let ask = |name| Box::pin(processor.run(account(name), Weight::Medium, || ()));
        let outcome = loop {
            assert!(waiting.len() < 100 * PLACES, "the line has no bound");
            let mut job = ask("greedy");
            match job.as_mut().now_or_never() {
                Some(outcome) => break outcome,
                None => waiting.push(job),
            }
        };
        assert!(waiting.len() >= PLACES && outcome == Err(Overloaded));
        waiting.insert(0, ask("modest"));
        assert!(join_all(waiting).await.iter().all(Result::is_ok));
        assert_eq!(ask("greedy").await, Ok(()));
    }

    #[tokio::test]
    async fn neither_other_work_nor_another_account_waits_for_a_line_to_empty() {
        let (processor, done) = (Arc::new(Processor::new()), Arc::new(AtomicUsize::new(0)));
        for _ in 0..PLACES {
            let (processor, done) = (processor.clone(), done.clone());
            let job = move || done.fetch_add(1, Relaxed);
            tokio::spawn(
                async move { processor.run(account("greedy"), Weight::Medium, job).await },
            );
        }

        let done_before = tokio::spawn(async move {
            let count = || done.load(Relaxed);
            (count(), processor.run(account("modest"), Weight::Light, count).await.unwrap())
        });

        let (other_work, other_account) = done_before.await.unwrap();
        assert!(other_work.max(other_account) < PLACES / 10, "{other_work}, {other_account}");
    }

    #[tokio::test]
    async fn light_work_takes_turns_only_while_another_account_is_about() {
        let processor = Processor::new();
        let is_at_once =
            |name| processor.run(account(name), Weight::Light, || ()).now_or_never().is_some();
        is_at_once("first");
        std::thread::sleep(SOLITUDE);
        assert!(is_at_once("first"));
        assert!(!is_at_once("second") && !is_at_once("first"));
    }

    #[tokio::test]
    async fn a_future_holds_no_turn_while_it_waits() {
        let processor = Processor::new();
        let (senders, receivers): (Vec<_>, Vec<_>) =
            (0..9).map(|_| tokio::sync::oneshot::channel()).unzip();
        let stalled = join_all(receivers.into_iter().map(|it| processor.drive(account("a"), it)));
        let release = || senders.into_iter().for_each(|sender| sender.send(7).unwrap());
        let both =
            async { tokio::join!(stalled, processor.run(account("a"), Weight::Medium, release)) };
        let (received, _) = tokio::time::timeout(Duration::from_secs(60), both).await.unwrap();
        assert_eq!(received, vec![Ok(7); 9]);
    }
}
