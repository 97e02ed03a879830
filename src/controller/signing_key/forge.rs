//! Making keys, without starving the async workers or keeping a revocation waiting.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use crate::keys::{KeyError, KeyKind, PrivateKey};

/// Revoking every key of a keyring takes two new ones.
const SPARES: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Haste {
    Routine,
    Revocation,
}

pub struct Forge {
    /// Routine work leaves a core free.
    routine: Semaphore,
    spares: Arc<Mutex<HashMap<KeyKind, Stock>>>,
}

#[derive(Default)]
struct Stock {
    keys: Vec<PrivateKey>,
    refilling: bool,
}

impl Forge {
    pub fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { routine: Semaphore::new((cores - 1).clamp(1, 8)), spares: Arc::default() }
    }

    pub async fn make(&self, kind: KeyKind, haste: Haste) -> Result<PrivateKey, KeyError> {
        if !is_slow(kind) {
            return PrivateKey::generate(kind);
        }
        if haste == Haste::Routine {
            let _turn = self.routine.acquire().await;
            return generate(kind).await;
        }
        let spare = self.spares.lock().get_mut(&kind).and_then(|stock| stock.keys.pop());
        match spare {
            Some(key) => Ok(key),
            None => generate(kind).await,
        }
    }

    /// Sees to it, in the background, that a revocation would find keys of this kind ready.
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
        let made = generate(kind).await;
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

async fn generate(kind: KeyKind) -> Result<PrivateKey, KeyError> {
    let made = spawn_blocking(move || PrivateKey::generate(kind)).await;
    made.unwrap_or(Err(KeyError::Failed("generate a key")))
}

/// Unique, not secret.
pub fn random_id() -> String {
    format!("{:012x}", fastrand::u64(..1 << 48))
}
