//! Making keys, without starving the async workers or keeping a revocation waiting.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use crate::keys::{KeyError, KeyKind, PrivateKey};
use crate::rotation::Priority;

/// Revoking every key of a keyring takes two new ones.
const SPARES: usize = 4;

pub struct KeyGenerator {
    /// Limits routine work, so that a core is left for everything else.
    routine: Semaphore,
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
        Self { routine: Semaphore::new((cores - 1).clamp(1, 8)), spares: Arc::default() }
    }

    pub async fn generate(
        &self,
        kind: KeyKind,
        priority: Priority,
    ) -> Result<PrivateKey, KeyError> {
        if !is_slow(kind) {
            return PrivateKey::generate(kind);
        }
        if priority == Priority::Routine {
            let _turn = self.routine.acquire().await;
            return generate_blocking(kind).await;
        }
        let spare = self.spares.lock().get_mut(&kind).and_then(|stock| stock.keys.pop());
        match spare {
            Some(key) => Ok(key),
            None => generate_blocking(kind).await,
        }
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
        let made = generate_blocking(kind).await;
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

async fn generate_blocking(kind: KeyKind) -> Result<PrivateKey, KeyError> {
    let made = spawn_blocking(move || PrivateKey::generate(kind)).await;
    made.unwrap_or(Err(KeyError::Failed("generate a key")))
}
