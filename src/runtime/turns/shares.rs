//! Whose turn is next: start-time fair queueing, at each level of a tree of shares.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher as _, Hash, RandomState};
use std::sync::LazyLock;

const MOST_LEVELS: usize = 4;

/// Whom some work is for, from the widest group to the narrowest: a namespace, say, and then a client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Share {
    ids: [u64; MOST_LEVELS],
    levels: usize,
}

impl Share {
    pub fn of(group: impl Hash) -> Self {
        Self::default().then(group)
    }

    /// One member's part of this share. Past four levels, the members have one part between them.
    pub fn then(mut self, member: impl Hash) -> Self {
        // Its keys are random, so nobody can choose a name that lands in another's share.
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        if let Some(id) = self.ids.get_mut(self.levels) {
            *id = HASHER.hash_one(member);
            self.levels += 1;
        }
        self
    }

    pub(super) fn path(&self) -> &[u64] {
        &self.ids[..self.levels]
    }
}

/// One share, with the parts that it is divided into. A part exists only while it waits or holds a turn,
/// so being idle earns no credit, and nothing is kept for callers who have left.
pub struct Node<T> {
    /// The cost of the turns that it has had, on its parent's clock.
    served: u64,
    /// What that was when it came.
    entered_at: u64,
    /// The ticket that it came with, which breaks ties.
    arrival: u64,
    /// What the part that last got a turn had been served.
    clock: u64,
    /// Where a new part starts: the clock, and a little later for each part that has left while ahead of it.
    /// Otherwise parts that leave after each turn would always be first, and starve those that stay.
    entry: u64,
    held: usize,
    queued: usize,
    /// By ticket, each with its cost.
    line: BTreeMap<u64, (u64, T)>,
    parts: HashMap<u64, Self>,
    /// The parts that wait, as `(served, arrival, id)`.
    order: BTreeSet<(u64, u64, u64)>,
}

impl<T> Node<T> {
    pub fn new(served: u64, arrival: u64) -> Self {
        let (line, parts, order) = Default::default();
        Self {
            served,
            entered_at: served,
            arrival,
            clock: 0,
            entry: 0,
            held: 0,
            queued: 0,
            line,
            parts,
            order,
        }
    }

    pub fn push(&mut self, path: &[u64], ticket: u64, cost: u64, item: T) {
        self.queued += 1;
        let Some((&id, rest)) = path.split_first() else {
            self.line.insert(ticket, (cost, item));
            return;
        };
        self.parts.entry(id).or_insert_with(|| Self::new(self.entry, ticket));
        self.change_part(id, |part| part.push(rest, ticket, cost, item));
    }

    /// Gives out a turn, and returns its cost and its item. `limits` has, for each level below this one,
    /// the most turns that one share may hold.
    pub fn pop(&mut self, limits: &[usize]) -> Option<(u64, T)> {
        let (cost, item) = match self.line.pop_first() {
            Some((_, first)) => first,
            None => {
                let (id, clock) = (self.next_part(limits)?, self.clock);
                let (start, popped) = self.change_part(id, |part| {
                    // A part that a limit has held back must not make up for it at the others' expense.
                    part.served = part.served.max(clock);
                    (part.served, part.pop(limits.get(1..).unwrap_or_default()))
                })?;
                (self.clock, self.entry) = (start, self.entry.max(start));
                popped?
            }
        };
        (self.queued, self.held) = (self.queued - 1, self.held + 1);
        self.served = self.served.saturating_add(cost);
        Some((cost, item))
    }

    /// Takes a ticket out of its line. If it has had its turn, ends that, and returns true.
    pub fn leave(&mut self, path: &[u64], ticket: u64, extra_cost: u64) -> bool {
        let was_held = match path.split_first() {
            None => self.line.remove(&ticket).is_none(),
            Some((&id, rest)) => {
                self.change_part(id, |part| part.leave(rest, ticket, extra_cost)) == Some(true)
            }
        };
        *(if was_held { &mut self.held } else { &mut self.queued }) -= 1;
        self.served = self.served.saturating_add(extra_cost);
        was_held
    }

    pub fn queued(&self, path: &[u64]) -> usize {
        let Some((id, rest)) = path.split_first() else { return self.queued };
        self.parts.get(id).map_or(0, |part| part.queued(rest))
    }

    pub fn is_at_limit(&self, path: &[u64], limits: &[usize]) -> bool {
        let ([id, rest @ ..], [limit, below @ ..]) = (path, limits) else { return false };
        self.parts.get(id).is_some_and(|part| part.held >= *limit || part.is_at_limit(rest, below))
    }

    fn next_part(&self, limits: &[usize]) -> Option<u64> {
        let mut ids = self.order.iter().map(|(_, _, id)| *id);
        let [limit, below @ ..] = limits else { return ids.next() };
        let may_start = |part: &Self| {
            part.held < *limit && (!part.line.is_empty() || part.next_part(below).is_some())
        };
        ids.find(|id| self.parts.get(id).is_some_and(may_start))
    }

    fn change_part<R>(&mut self, id: u64, change: impl FnOnce(&mut Self) -> R) -> Option<R> {
        let part = self.parts.get_mut(&id)?;
        self.order.remove(&(part.served, part.arrival, id));
        let result = change(part);
        if part.queued > 0 {
            self.order.insert((part.served, part.arrival, id));
        } else if part.held == 0 {
            let lead = part.served.saturating_sub(self.clock.max(part.entered_at));
            self.parts.remove(&id);
            self.entry = self.entry.saturating_add(lead.div_ceil(self.parts.len().max(1) as u64));
        }
        Some(result)
    }

    #[cfg(test)]
    pub fn is_empty(&self) -> bool {
        self.parts.is_empty() && self.order.is_empty() && self.held + self.queued == 0
    }
}
