//! Asking the controller for something, and following its progress in the status.

use std::time::Duration;

use anyhow::{bail, ensure};
use jiff::Timestamp;
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::owner::{Owner, OwnerStatus as _, status_of};
use super::requests::advise;
use super::target::Target;
use super::{phrases, terminal};
use crate::api;
use crate::api::conditions::{self, READY};
use crate::api::names::annotation_of;
use crate::runtime::explain;

/// Silence for this long is worth a word.
const NOTABLE_SILENCE: Duration = Duration::from_secs(5);
/// Silence for this long means that there is no controller: it is four times a change of leader.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// The flag of a command that waits for the controller.
#[derive(clap::Args)]
pub struct Patience {
    /// Stop waiting after this long. The controller carries on
    #[arg(long, default_value = "2m", value_name = "DURATION")]
    pub timeout: api::Duration,
}

pub enum Progress {
    /// No controller has taken the request up.
    Unanswered,
    /// What is being waited for, in words.
    Waiting(String),
    Done,
}

/// A request that has been put in an annotation.
pub struct Request {
    annotation: &'static str,
    value: String,
}

impl Request {
    /// A value that no earlier request has had.
    pub fn fresh_value() -> String {
        Timestamp::now().to_string()
    }

    pub async fn make<K: Owner>(
        target: &Target,
        annotation: &'static str,
        value: String,
    ) -> anyhow::Result<Self> {
        let changes = json!({"metadata": {"annotations": {annotation: value}}});
        target.patch::<K>(changes).await.map_err(advise)?;
        Ok(Self { annotation, value })
    }

    /// Whether the status echoes this request. Fails if it never will.
    pub fn is_echoed(&self, resource: &impl Owner, echo: Option<&str>) -> anyhow::Result<bool> {
        let is_echoed = echo == Some(&self.value);
        ensure!(
            is_echoed || annotation_of(resource.meta(), self.annotation) == Some(&self.value),
            "someone else, or a GitOps tool, has replaced this request's {} annotation: look at \
             `keywheel status`, and ask again if need be",
            self.annotation
        );
        Ok(is_echoed)
    }
}

/// A request would otherwise stay, and fire when the first key is made.
pub fn check_has_keys<K: Owner>(target: &Target, resource: &K) -> anyhow::Result<()> {
    let (key, status) = (&target.key, status_of(resource));
    let status = status.shared();
    match conditions::find(status.conditions, READY) {
        Some(ready) if !status.has_keys => {
            bail!("{} {key} has no key yet: {}", K::KIND, ready.message)
        }
        _ => Ok(()),
    }
}

/// Shows what `judge` makes of the resource until it is done, and returns the last status.
pub async fn follow<K: Owner>(
    target: &Target,
    timeout: api::Duration,
    judge: impl FnMut(&K, &K::Status) -> anyhow::Result<Progress>,
) -> anyhow::Result<K::Status> {
    follow_since(Instant::now(), target, timeout, judge).await
}

/// The same, for one of several waits that share a timeout. It looks at least once.
pub async fn follow_since<K: Owner>(
    started: Instant,
    target: &Target,
    timeout: api::Duration,
    mut judge: impl FnMut(&K, &K::Status) -> anyhow::Result<Progress>,
) -> anyhow::Result<K::Status> {
    let (kind, mut shown) = (K::KIND, String::new());
    loop {
        let (progress, status) = look(target, &mut judge).await?;
        let waited = started.elapsed();
        let is_late = waited >= Duration::from(timeout);
        let awaited = match progress {
            Progress::Done => return Ok(status),
            Progress::Unanswered if is_late || waited >= LONGEST_SILENCE => bail!(
                "the request is saved on {kind} {}, but no controller has answered it. {}",
                target.key,
                phrases::find_the_controller(&target.key.namespace)
            ),
            Progress::Waiting(what) if is_late => bail!(
                "{kind} {} is still waiting after {timeout}: {what}\nKeywheel carries on; \
                 follow it with {}.",
                target.key,
                target.command("status")
            ),
            Progress::Unanswered if waited < NOTABLE_SILENCE => shown.clone(),
            Progress::Unanswered => "a controller to answer".to_owned(),
            Progress::Waiting(what) => what,
        };
        if awaited != shown {
            terminal::note(&format!("Waiting: {awaited}"));
            shown = awaited;
        }
        sleep((waited / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
    }
}

/// An outage is something to wait out; a refusal is not.
async fn look<K: Owner>(
    target: &Target,
    judge: impl FnOnce(&K, &K::Status) -> anyhow::Result<Progress>,
) -> anyhow::Result<(Progress, K::Status)> {
    match target.api::<K>().get(&target.key.name).await {
        Ok(resource) => {
            let status = status_of(&resource);
            Ok((judge(&resource, &status)?, status))
        }
        Err(kube::Error::Api(refusal)) if matches!(refusal.code, 401 | 403 | 404) => {
            Err(advise(kube::Error::Api(refusal)))
        }
        Err(error) => Ok((Progress::Waiting(explain(&error)), K::Status::default())),
    }
}
