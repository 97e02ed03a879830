//! Signing tokens with a key of either kind.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::signature::ParsedPublicKey;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::outside::{Backend, another_key};
use super::vault::TransitKey;
use crate::keys::encoding::base64url;
use crate::keys::{self, Algorithm, KeyError};
use crate::outputs::KeyReference;
use crate::rotation::{BackendFault, FaultKind};
use crate::runtime::Share;

/// For one signature, with its wait for a turn.
const PATIENCE: Duration = Duration::from_secs(3);
/// For one key. Signatures that are wanted while all of these are under way share the next request, which costs
/// the backend far less than one each.
const REQUESTS_AT_ONCE: usize = 4;
const LARGEST_BATCH: usize = 32;

pub enum Signer {
    Here(keys::Signer),
    InBackend(BackendSigner),
}

pub struct BackendSigner {
    kid: String,
    public: ParsedPublicKey,
    line: Arc<Line>,
}

/// A token whose signature has yet to be verified.
pub struct Unverified {
    input: String,
    signature: Vec<u8>,
}

/// The signatures that are wanted of one key.
struct Line {
    backend: Arc<Backend>,
    key: TransitKey,
    algorithm: Algorithm,
    state: Mutex<LineState>,
}

#[derive(Default)]
struct LineState {
    waiting: VecDeque<(String, oneshot::Sender<Result<Unverified, BackendFault>>)>,
    requests: usize,
}

impl Signer {
    pub fn kid(&self) -> &str {
        match self {
            Self::Here(signer) => signer.kid(),
            Self::InBackend(signer) => &signer.kid,
        }
    }

    /// For a caller that has no other tenant to take turns with.
    pub async fn sign_jwt(&self, typ: &str, claims_json: &[u8]) -> Result<String, BackendFault> {
        match self {
            Self::Here(signer) => Ok(signer.sign_jwt(typ, claims_json)?),
            Self::InBackend(signer) => {
                signer.verify(signer.sign_jwt(Share::default(), typ, claims_json).await?)
            }
        }
    }
}

impl BackendSigner {
    pub(super) fn new(
        backend: Arc<Backend>,
        key: TransitKey,
        KeyReference { kid, algorithm, public, .. }: &KeyReference,
    ) -> Result<Self, BackendFault> {
        let public = public.prepare(*algorithm).ok_or(KeyError::Damaged("public key"))?;
        let line = Line { backend, key, algorithm: *algorithm, state: Mutex::default() };
        Ok(Self { kid: kid.clone(), public, line: Arc::new(line) })
    }

    pub fn algorithm(&self) -> Algorithm {
        self.line.algorithm
    }

    /// How many signatures of this share wait for a turn.
    pub fn waiting(&self, share: Share) -> usize {
        self.line.backend.signatures.waiting(share)
    }

    pub async fn sign_jwt(
        &self,
        share: Share,
        typ: &str,
        claims_json: &[u8],
    ) -> Result<Unverified, BackendFault> {
        let Line { backend, algorithm, .. } = &*self.line;
        backend.check_is_reachable()?;
        let input = keys::signing_input(*algorithm, &self.kid, typ, claims_json)?;
        let in_turn = async {
            let _turn = backend.signatures.take(share, 1).await;
            self.line.join(input).await.ok()
        };
        let late = || Err(BackendFault::new(FaultKind::Unavailable, "it is too slow to sign"));
        let signed = timeout(PATIENCE, in_turn).await.ok().flatten().unwrap_or_else(late);
        signed.map_err(|fault| backend.failed(fault))
    }

    /// No token is handed out that verifiers would reject, whatever has been done to the key in the backend.
    pub fn verify(
        &self,
        Unverified { input, signature }: Unverified,
    ) -> Result<String, BackendFault> {
        match self.public.verify_sig(input.as_bytes(), &signature) {
            Ok(()) => Ok(input + "." + &base64url(signature)),
            Err(_) => Err(self.line.backend.failed(another_key(&self.line.key))),
        }
    }
}

impl Line {
    fn join(
        self: &Arc<Self>,
        input: String,
    ) -> oneshot::Receiver<Result<Unverified, BackendFault>> {
        let (sender, receiver) = oneshot::channel();
        let mut state = self.state.lock();
        state.waiting.push_back((input, sender));
        if state.requests < REQUESTS_AT_ONCE {
            state.requests += 1;
            tokio::spawn(self.clone().serve());
        }
        receiver
    }

    async fn serve(self: Arc<Self>) {
        loop {
            let batch: Vec<_> = {
                let mut state = self.state.lock();
                state.waiting.retain(|(_, caller)| !caller.is_closed());
                if state.waiting.is_empty() {
                    state.requests -= 1;
                    return;
                }
                // The backend works through a batch on one core, so some are left for the other requests.
                let size = state.waiting.len().div_ceil(2).min(LARGEST_BATCH);
                state.waiting.drain(..size).collect()
            };
            let messages: Vec<_> = batch.iter().map(|(input, _)| input.as_bytes()).collect();
            match self.backend.transit.sign(&self.key, self.algorithm, &messages).await {
                Ok(signatures) => {
                    for ((input, caller), signature) in batch.into_iter().zip(signatures) {
                        let _ = caller.send(Ok(Unverified { input, signature }));
                    }
                }
                Err(fault) => batch.into_iter().for_each(|(_, it)| _ = it.send(Err(fault.clone()))),
            }
        }
    }
}
