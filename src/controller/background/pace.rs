//! The one limit on the writes of all keys: how many run at once, and whose is next.

use std::sync::{Arc, Weak};
use std::{pin::pin, time::Duration};

use futures::future::{BoxFuture, FutureExt as _};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use crate::runtime::{Share, Turn, Turns};

/// While writes keep ending, this many run at once.
pub const AT_ONCE: usize = 16;
/// Routine writes keep this many beside a revocation's. With none, a tenant that kept revoking would stop every
/// rotation.
pub const ROUTINE_BESIDE_A_REVOCATION: usize = 1;
/// A write is taken to hang, and makes way for another, if none ends for this long, or if one ends that started
/// this much later.
pub const QUIET: Duration = Duration::from_millis(200);
/// The most of one class that run, those that hang included: in all, for one tenant, and for that tenant in one
/// namespace. All are over [`AT_ONCE`], so only writes that hang can reach one.
pub const MOST: [usize; 3] = [320, 256, 48];

pub struct Pace {
    routine: Arc<Turns>,
    revocations: Arc<Turns>,
    precedence: Mutex<Weak<Precedence>>,
    ends: Mutex<Ends>,
}

/// While one exists, routine writes give up nearly all of their turns. That begins with a revocation's first read,
/// so that its requests do not queue behind them in the API server.
pub struct Precedence {
    /// Each takes a turn when one is free, and is never used.
    _withheld: Mutex<Vec<BoxFuture<'static, Turn>>>,
}

struct Ends {
    last: Instant,
    /// The latest start of any write that has ended.
    last_start: Instant,
}

/// Where a write waits. Its class is its kind, whether it is for a revocation, and whether it is a retry. The
/// classes take turns; within one, the tenants; and for one of those, the namespaces.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub is_revocation: bool,
    /// The namespace of the resource that it is made for.
    pub tenant: &'a str,
    pub kind: Kind,
    /// The one that it is made in.
    pub namespace: &'a str,
}

/// A thousand copies must not delay a keyring, and a webhook that hangs on pods must not delay a copy.
#[derive(Clone, Copy, Hash)]
pub enum Kind {
    /// The keyring, the signer Secret or the source set.
    Home,
    Copy,
    Pod,
    Status,
    /// Of `spec.outputMetadata` alone.
    Metadata,
}

impl Line<'_> {
    /// A retry may well hang again, so it does not share a line with first attempts.
    pub fn share(self, is_retry: bool) -> Share {
        let Self { is_revocation, tenant, kind, namespace } = self;
        Share::of((is_revocation, kind, is_retry)).then(tenant).then(namespace)
    }
}

impl Pace {
    pub fn new() -> Arc<Self> {
        let now = Instant::now();
        let ends = Ends { last: now, last_start: now }.into();
        let [routine, revocations] = [(); 2].map(|()| Turns::new(AT_ONCE, &MOST));
        Arc::new(Self { routine, revocations, precedence: Mutex::default(), ends })
    }

    /// All revocations share one.
    pub fn precedence(&self) -> Arc<Precedence> {
        let mut shared = self.precedence.lock();
        let precedence = shared.upgrade().unwrap_or_else(|| {
            // They cost nothing, and so are first in line.
            let withhold = |_| self.routine.take(Share::of(()), 0).boxed();
            let withheld = (ROUTINE_BESIDE_A_REVOCATION..AT_ONCE).map(withhold);
            Arc::new(Precedence { _withheld: Mutex::new(withheld.collect()) })
        });
        *shared = Arc::downgrade(&precedence);
        precedence
    }

    pub fn join(&self, line: Line, is_retry: bool) -> impl Future<Output = Turn> + use<> {
        let turns = if line.is_revocation { &self.revocations } else { &self.routine };
        turns.take(line.share(is_retry), 1)
    }

    /// Whether the line stands still until a write that hangs has ended.
    pub fn is_stuck(&self, share: Share) -> bool {
        self.routine.is_at_limit(share) || self.revocations.is_at_limit(share)
    }

    pub async fn run<T>(&self, mut turn: Turn, work: impl Future<Output = T>) -> T {
        let (started, mut work, mut hangs) = (Instant::now(), pin!(work), false);
        loop {
            let hangs_at = self.ends.lock().hangs_at(started);
            if hangs_at <= Instant::now() {
                hangs = true;
                turn.make_way();
            }
            tokio::select! {
                result = &mut work => {
                    let mut ends = self.ends.lock();
                    *ends = Ends { last: Instant::now(), last_start: ends.last_start.max(started) };
                    return result;
                }
                () = sleep_until(hangs_at), if !hangs => {}
            }
        }
    }
}

impl Ends {
    fn hangs_at(&self, started: Instant) -> Instant {
        let is_overtaken = self.last_start >= started + QUIET;
        (if is_overtaken { started } else { started.max(self.last) }) + QUIET
    }
}
