//! A semaphore that is fair between tenants, and not between requests.
//!
//! Whatever tenants compete for is handed out through one of these. The next turn goes to the [`Share`]
//! whose turns have cost the least, so asking more often gets a tenant no more than its part. What one
//! leaves unused goes to the others.

mod shares;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Instant};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use shares::Node;
pub use shares::Share;

pub struct Turns {
    limits: &'static [usize],
    state: Mutex<State>,
}

struct State {
    free: usize,
    tickets: u64,
    shares: Node<oneshot::Sender<()>>,
}

/// Dropping it ends the turn, or leaves the line.
pub struct Turn {
    turns: Arc<Turns>,
    share: Share,
    ticket: u64,
    extra_cost: u64,
    has_made_way: bool,
}

impl Turns {
    /// `limits` has, for the first few levels, the most turns that one share may hold.
    pub fn new(at_once: usize, limits: &'static [usize]) -> Arc<Self> {
        let state = State { free: at_once, tickets: 0, shares: Node::new(0, 0) };
        Arc::new(Self { limits, state: state.into() })
    }

    /// Joins the line at once, and not when the future is first polled.
    pub fn take(self: &Arc<Self>, share: Share, cost: u64) -> impl Future<Output = Turn> + use<> {
        let (call, called) = oneshot::channel();
        let mut state = self.state.lock();
        state.tickets += 1;
        let ticket = state.tickets;
        state.shares.push(share.path(), ticket, cost, call);
        state.call_next(self.limits);
        let turn = Turn { turns: self.clone(), share, ticket, extra_cost: 0, has_made_way: false };
        async move {
            let _ = called.await;
            turn
        }
    }

    /// How many wait in this share, or in its parts.
    pub fn waiting(&self, share: Share) -> usize {
        self.state.lock().shares.queued(share.path())
    }

    /// Whether this share would have to wait even if a turn were free.
    pub fn is_at_limit(&self, share: Share) -> bool {
        self.state.lock().shares.is_at_limit(share.path(), self.limits)
    }
}

impl State {
    fn call_next(&mut self, limits: &[usize]) {
        while self.free > 0
            && let Some((_, call)) = self.shares.pop(limits)
        {
            self.free -= 1;
            // If nobody listens, the `Turn` is about to be dropped, and gives this back.
            let _ = call.send(());
        }
    }
}

impl Turn {
    /// Does some work, and adds the microseconds that it took to the turn's cost.
    pub fn spend_on<T>(mut self, work: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let result = work();
        self.extra_cost = started.elapsed().as_micros().try_into().unwrap_or(u64::MAX);
        result
    }

    /// Lets another start in its place. It still counts towards the limits of its share.
    pub fn make_way(&mut self) {
        if !std::mem::replace(&mut self.has_made_way, true) {
            let mut state = self.turns.state.lock();
            state.free += 1;
            state.call_next(self.turns.limits);
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut state = self.turns.state.lock();
        let was_held = state.shares.leave(self.share.path(), self.ticket, self.extra_cost);
        state.free += usize::from(was_held && !self.has_made_way);
        state.call_next(self.turns.limits);
    }
}
