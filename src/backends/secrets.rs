//! Making and decrypting the keys that are kept in Secrets, without starving the async workers or keeping a
//! revocation waiting.
//! Namespaces take turns, by the time that their keys take.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::task::{block_in_place, spawn_blocking};

use crate::keys::{KeyError, KeyKind, PrivateKey};
use crate::rotation::Priority;
use crate::runtime::{Share, Turns};

/// Revoking every key of a keyring takes two new ones.
const SPARES: usize = 4;

pub struct KeyGenerator {
    /// Limits routine work, so that a core is left for everything else.
    routine: Arc<Turns>,
    urgent: Arc<Turns>,
    spares: Arc<Mutex<HashMap<KeyKind, Stock>>>,
}

#[derive(Default)]
struct Stock {
    keys: Vec<PrivateKey>,
    refilling: bool,
}

impl KeyGenerator {
    pub fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            routine: Turns::new((cores - 1).clamp(1, 8), &[]),
            urgent: Turns::new(cores.clamp(2, 8), &[]),
            spares: Arc::default(),
        }
    }

    pub async fn generate(
        &self,
        namespace: &str,
        kind: KeyKind,
        priority: Priority,
    ) -> Result<PrivateKey, KeyError> {
        if !is_slow(kind) {
            return PrivateKey::generate(kind);
        }
        let turns = match priority {
            Priority::Routine => &self.routine,
            Priority::Urgent => {
                match self.spares.lock().get_mut(&kind).and_then(|it| it.keys.pop()) {
                    Some(spare) => return Ok(spare),
                    None => &self.urgent,
                }
            }
        };
        // The turn goes with the work, which an interrupted pass does not stop.
        let turn = turns.take(Share::of(namespace), 1).await;
        in_background(move || turn.spend_on(|| PrivateKey::generate(kind))).await
    }

    /// For reading a file whose author chooses what that costs.
    pub async fn in_turn<T>(&self, namespace: &str, read: impl FnOnce() -> T) -> T {
        let turn = self.routine.take(Share::of(namespace), 1).await;
        block_in_place(|| turn.spend_on(read))
    }

    /// Makes spare keys of this kind in the background, so that a revocation finds them ready.
    pub fn stock(&self, kind: KeyKind) {
        let mut spares = self.spares.lock();
        let stock = spares.entry(kind).or_default();
        if is_slow(kind) && !stock.refilling && stock.keys.len() < SPARES {
            stock.refilling = true;
            tokio::spawn(refill(self.spares.clone(), kind));
        }
    }
}

async fn refill(spares: Arc<Mutex<HashMap<KeyKind, Stock>>>, kind: KeyKind) {
    loop {
        let made = in_background(move || PrivateKey::generate(kind)).await;
        let mut spares = spares.lock();
        let stock = spares.entry(kind).or_default();
        stock.refilling = made.is_ok() && stock.keys.len() + 1 < SPARES;
        stock.keys.extend(made);
        if !stock.refilling {
            return;
        }
    }
}

fn is_slow(kind: KeyKind) -> bool {
    kind.rsa_bits.is_some()
}

async fn in_background(
    generate: impl FnOnce() -> Result<PrivateKey, KeyError> + Send + 'static,
) -> Result<PrivateKey, KeyError> {
    spawn_blocking(generate).await.unwrap_or(Err(KeyError::Failed("generate a key")))
}
