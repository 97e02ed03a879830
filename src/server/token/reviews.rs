//! Asking the API server about ServiceAccount tokens, without letting anyone flood it.
//!
//! A TokenReview alone accepts a token. The cluster's public keys only decide whether one is worth
//! asking about: a forgery that names a known key costs nothing, and tokens that name an unknown key
//! share a small allowance, so that junk cannot crowd out real clients.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::digest::{SHA256, digest};
use futures::future::{BoxFuture, FutureExt, Shared};
use k8s_openapi::api::authentication::v1::{TokenReview, TokenReviewSpec};
use kube::{Api, Client, api::PostParams};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::allowance::Allowance;
use super::assertion::{Signature, bad};
use super::cluster_keys::ClusterKeys;
use super::queue::SigningQueue;
use super::refusal::{Reason, Refusal};
use crate::runtime::explain;

/// How long an answer is reused. The API server keeps its own for 10 s more.
const REMEMBER: Duration = Duration::from_secs(5);
/// For a turn and an answer together.
const PATIENCE: Duration = Duration::from_secs(10);
const MOST_AT_ONCE: usize = 8;
const GENUINE_PER_SECOND: u32 = 200;
/// What the issuers of one namespace may take of that.
const SHARE_PER_SECOND: u32 = 100;
const DOUBTFUL_PER_SECOND: u32 = 5;

type Verdict = Shared<BoxFuture<'static, Result<(), Refusal>>>;

pub struct Reviews {
    api: Api<TokenReview>,
    cluster_keys: ClusterKeys,
    under_way: Semaphore,
    state: Mutex<State>,
}

struct State {
    /// By the hash of the token, which fixes its account and its audience.
    verdicts: HashMap<Vec<u8>, (Instant, Verdict)>,
    genuine: Allowance,
    shares: HashMap<String, Allowance>,
    doubtful: Allowance,
}

/// A token whose `sub` is `user`, and whose one `aud` is `audience`.
pub struct Question {
    pub token: String,
    pub user: String,
    pub audience: String,
    /// The issuer's.
    pub namespace: String,
}

impl Reviews {
    pub fn new(client: Client) -> Arc<Self> {
        Arc::new(Self {
            api: Api::all(client.clone()),
            cluster_keys: ClusterKeys::new(client),
            under_way: Semaphore::new(MOST_AT_ONCE),
            state: Mutex::new(State::new()),
        })
    }

    pub async fn check(
        self: &Arc<Self>,
        question: Question,
        signature: Signature,
        queue: &SigningQueue,
    ) -> Result<(), Refusal> {
        let hash = digest(&SHA256, question.token.as_bytes()).as_ref().to_vec();
        let recent = self.state.lock().recent(&hash);
        if let Some(verdict) = recent {
            return verdict.await;
        }
        let keys = self.cluster_keys.current().await;
        let is_genuine = signature.names_one_of(&keys);
        if is_genuine && !queue.run(|| signature.is_by_one_of(&keys)).await? {
            return Err(bad("its signature is not the cluster's"));
        }
        self.ask_once(hash, question, is_genuine)?.await
    }

    /// The review runs as a task of its own, so a caller that hangs up cannot have it repeated.
    fn ask_once(
        self: &Arc<Self>,
        hash: Vec<u8>,
        question: Question,
        is_genuine: bool,
    ) -> Result<Verdict, Refusal> {
        let mut state = self.state.lock();
        if let Some(verdict) = state.recent(&hash) {
            return Ok(verdict);
        }
        let now = Instant::now();
        if !state.take_turn(&question.namespace, is_genuine, now) {
            return Err(Reason::Busy.because("too many ServiceAccount tokens await a review"));
        }
        let this = self.clone();
        let review = tokio::spawn(async move {
            let verdict = tokio::time::timeout(PATIENCE, this.ask(question)).await;
            let verdict = verdict.unwrap_or_else(|_| Err(failed("the API server is silent")));
            if verdict.is_ok() && !is_genuine {
                this.cluster_keys.mark_outdated().await;
            }
            verdict
        });
        let verdict = review.map(|ended| ended.unwrap_or_else(|_| Err(failed("it was abandoned"))));
        let verdict = verdict.boxed().shared();
        state.verdicts.retain(|_, (asked, _)| now - *asked < REMEMBER);
        state.verdicts.insert(hash, (now, verdict.clone()));
        Ok(verdict)
    }

    async fn ask(&self, Question { token, user, audience, .. }: Question) -> Result<(), Refusal> {
        let spec = TokenReviewSpec { token: token.into(), audiences: Some(vec![audience.clone()]) };
        let review = TokenReview { spec, ..TokenReview::default() };
        let _turn = self.under_way.acquire().await;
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
    fn new() -> Self {
        Self {
            verdicts: HashMap::new(),
            genuine: Allowance::per_second(GENUINE_PER_SECOND),
            shares: HashMap::new(),
            doubtful: Allowance::per_second(DOUBTFUL_PER_SECOND),
        }
    }

    fn take_turn(&mut self, namespace: &str, is_genuine: bool, now: Instant) -> bool {
        if !is_genuine {
            return self.doubtful.take(now);
        }
        self.shares.retain(|_, share| share.is_in_use(now));
        let share = self.shares.entry(namespace.to_owned());
        share.or_insert_with(|| Allowance::per_second(SHARE_PER_SECOND)).take(now)
            && self.genuine.take(now)
    }

    fn recent(&self, hash: &[u8]) -> Option<Verdict> {
        let (asked, verdict) = self.verdicts.get(hash)?;
        (asked.elapsed() < REMEMBER).then(|| verdict.clone())
    }
}

fn failed(cause: impl std::fmt::Display) -> Refusal {
    Reason::ReviewFailed.because(format!("the TokenReview failed: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_junk_nor_one_namespace_uses_up_the_turns_of_another() {
        let (mut state, now) = (State::new(), Instant::now() + REMEMBER);
        for is_genuine in [false, true] {
            assert!((0..10_000).any(|_| !state.take_turn("greedy", is_genuine, now)));
        }
        assert!(state.take_turn("modest", true, now));
    }
}
