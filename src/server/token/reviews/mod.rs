//! Asking the API server about ServiceAccount tokens, without letting anyone flood it.
//!
//! A TokenReview alone accepts a token. The cluster's public keys only decide whether one is worth asking
//! about, so a forgery that names a known key costs no review. What the API server has no time for is refused
//! before it is sent, and what is sent gets all the time that it needs.

mod cluster_keys;
mod rates;

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA256, digest};
use futures::future::{BoxFuture, FutureExt, Shared};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec};
use kube::{Api, Client, api::PostParams};
use parking_lot::Mutex;
use tokio::time::timeout;

use super::assertion::{Signature, bad};
use super::refusal::{Reason, Refusal};
use crate::issuers::Accounts;
use crate::runtime::{Share, Turn, Turns, explain};
use crate::server::metrics::Metrics;
use crate::server::processor::{Account, Processor};
use cluster_keys::ClusterKeys;
use rates::{Lane, Rates};

/// How long an answer is reused. The API server keeps its own for 10 s more.
const REMEMBER: Duration = Duration::from_secs(5);
const AT_ONCE: usize = 64;
/// For one namespace, and for all the tokens that are not verified.
const AT_ONCE_FOR_A_SHARE: usize = 32;
/// A review that would probably wait this long for its turn is refused at once, and any after twice as long.
const LONGEST_WAIT: Duration = Duration::from_millis(500);
/// For the answer, once the turn has come.
const PATIENCE: Duration = Duration::from_secs(10);

type Verdict = Shared<BoxFuture<'static, Result<(), Refusal>>>;

pub struct Reviews {
    pub cluster_keys: ClusterKeys,
    api: Api<TokenReview>,
    turns: Arc<Turns>,
    state: Mutex<State>,
    metrics: Metrics,
}

struct State {
    /// By the hash of the token, which fixes its account and its audience.
    verdicts: HashMap<Vec<u8>, (Instant, Verdict)>,
    rates: Rates,
    /// A moving average.
    answer_time: Duration,
}

/// A token whose `sub` is `user`, and whose one `aud` is `audience`.
pub struct Question {
    pub token: String,
    pub user: String,
    /// Those of the client. They have one share between them, however many a team makes.
    pub accounts: Accounts,
    pub audience: String,
    /// The issuer's.
    pub namespace: String,
    /// The caller's.
    pub address: IpAddr,
}

impl Reviews {
    pub fn new(client: Client, metrics: Metrics) -> Arc<Self> {
        let state =
            State { verdicts: HashMap::new(), rates: Rates::new(), answer_time: Duration::ZERO };
        Arc::new(Self {
            api: Api::all(client.clone()),
            cluster_keys: ClusterKeys::new(client),
            turns: Turns::new(AT_ONCE, &[AT_ONCE_FOR_A_SHARE]),
            state: state.into(),
            metrics,
        })
    }

    pub async fn check(
        self: &Arc<Self>,
        question: Question,
        signature: Signature,
        processor: &Processor,
        account: Account,
    ) -> Result<(), Refusal> {
        let hash = digest(&SHA256, question.token.as_bytes()).as_ref().to_vec();
        let recent = self.state.lock().recent(&hash);
        if let Some(verdict) = recent {
            return verdict.await;
        }
        let keys = self.cluster_keys.known().await;
        let verify = || signature.is_by_one_of(&keys);
        let lane = if !signature.names_one_of(&keys) {
            self.state.lock().rates.lane_of(&signature.kid)
        } else if processor.run(account, signature.weight(&keys), verify).await? {
            Lane::Verified
        } else {
            return Err(bad("its signature is not the cluster's"));
        };
        self.ask_once(hash, question, lane, signature.kid)?.await
    }

    /// The review runs as a task of its own, so a caller that hangs up cannot have it repeated.
    fn ask_once(
        self: &Arc<Self>,
        hash: Vec<u8>,
        question: Question,
        lane: Lane,
        kid: Option<String>,
    ) -> Result<Verdict, Refusal> {
        let mut state = self.state.lock();
        if let Some(verdict) = state.recent(&hash) {
            return Ok(verdict);
        }
        let (now, [group, share]) = (Instant::now(), shares_of(lane, &question));
        let rounds_ahead = self.turns.waiting(group) as f32 / AT_ONCE_FOR_A_SHARE as f32;
        // An account with nothing waiting will pass those that have much, so it is let in for a little longer.
        let longest =
            if self.turns.waiting(share) == 0 { LONGEST_WAIT * 3 / 2 } else { LONGEST_WAIT };
        if state.answer_time.mul_f32(rounds_ahead) > longest {
            return Err(too_slow());
        }
        if !state.rates.take(lane, &question, now) {
            return Err(Reason::Busy.because("too many new ServiceAccount tokens come each second"));
        }
        let (this, turn, key) = (self.clone(), self.turns.take(share, 1), hash.clone());
        let review = tokio::spawn(async move {
            let Ok(turn) = timeout(2 * LONGEST_WAIT, turn).await else {
                // That says nothing about the token, which may come again.
                this.state.lock().verdicts.remove(&key);
                return Err(too_slow());
            };
            this.ask_in_time(question, turn).await?;
            if lane != Lane::Verified {
                this.state.lock().rates.accept(kid);
                this.cluster_keys.refresh();
            }
            Ok(())
        });
        let verdict = review.map(|ended| ended.unwrap_or_else(|_| Err(failed("it was abandoned"))));
        let verdict = verdict.boxed().shared();
        state.verdicts.retain(|_, (asked, _)| now - *asked < REMEMBER);
        state.verdicts.insert(hash, (now, verdict.clone()));
        Ok(verdict)
    }

    async fn ask_in_time(&self, question: Question, _turn: Turn) -> Result<(), Refusal> {
        let asked = Instant::now();
        let verdict = timeout(PATIENCE, self.ask(question)).await;
        self.metrics.count_review(asked.elapsed());
        let mut state = self.state.lock();
        state.answer_time = (3 * state.answer_time + asked.elapsed()) / 4;
        verdict.unwrap_or_else(|_| Err(failed("the API server is silent")))
    }

    async fn ask(&self, Question { token, user, audience, .. }: Question) -> Result<(), Refusal> {
        let spec = TokenReviewSpec { token: token.into(), audiences: Some(vec![audience.clone()]) };
        let review = TokenReview { spec, ..TokenReview::default() };
        let reply = self.api.create(&PostParams::default(), &review).await;
        let status = reply.map_err(|error| failed(explain(&error)))?.status.unwrap_or_default();
        if status.authenticated != Some(true) {
            return Err(bad(format!("the API server says: {}", status.error.unwrap_or_default())));
        }
        // An authenticator that knows nothing of audiences accepts a token and lists none.
        if !status.audiences.unwrap_or_default().contains(&audience) {
            return Err(bad("the API server does not confirm its audience"));
        }
        if status.user.and_then(|found| found.username).as_ref() != Some(&user) {
            return Err(bad(format!("the API server does not take it for {user}")));
        }
        Ok(())
    }
}

impl State {
    fn recent(&self, hash: &[u8]) -> Option<Verdict> {
        let (asked, verdict) = self.verdicts.get(hash)?;
        (asked.elapsed() < REMEMBER).then(|| verdict.clone())
    }
}

/// The share that is limited to [`AT_ONCE_FOR_A_SHARE`], and the caller's part of it.
fn shares_of(lane: Lane, Question { namespace, accounts, address, .. }: &Question) -> [Share; 2] {
    let group = Share::of((lane == Lane::Verified).then_some(namespace));
    match lane {
        Lane::Verified => [group, group.then(accounts)],
        _ => [group, group.then(lane).then(namespace).then(address)],
    }
}

fn too_slow() -> Refusal {
    Reason::Busy.because("the API server is too slow for this many ServiceAccount tokens")
}

fn failed(cause: impl std::fmt::Display) -> Refusal {
    Reason::ReviewFailed.because(format!("the TokenReview failed: {cause}"))
}
