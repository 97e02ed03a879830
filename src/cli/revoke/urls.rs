//! The second half of a revocation: waiting for the URLs of `confirmAt` to drop the keys.

use anyhow::{Context as _, ensure};
use itertools::Itertools as _;
use tokio::time::Instant;

use crate::api::{Duration, SigningKey, SigningKeyStatus};
use crate::cli::follow::{Progress, follow_since};
use crate::cli::target::Target;
use crate::cli::{confirm_urls, terminal};

const UNCLEARED: &str = "these URLs may still serve a revoked key";

/// The URLs that a revocation must reach.
pub struct Urls {
    /// With those that have since left the spec, as that takes no key from them.
    all: Vec<String>,
    /// A line for each that has yet to drop the keys.
    uncleared: Vec<String>,
}

impl Urls {
    pub fn of(resource: &SigningKey) -> Self {
        let all = resource.spec.confirm_at().to_vec();
        Self { uncleared: all.clone(), all }
    }

    pub fn are_none(&self) -> bool {
        self.all.is_empty()
    }

    /// Until the status lists the kids as revoked, what it says of a URL is about earlier revocations.
    pub fn observe(&mut self, resource: &SigningKey, status: &SigningKeyStatus, kids: &[String]) {
        self.all = self.all.iter().chain(resource.spec.confirm_at()).unique().cloned().collect();
        self.uncleared = match kids.iter().all(|kid| status.revoked.contains(kid)) {
            true => confirm_urls::uncleared(resource, &self.all),
            false => self.all.clone(),
        };
    }

    /// For when the revocation has not even finished in this cluster.
    pub fn note_uncleared(&self) {
        if !self.uncleared.is_empty() {
            terminal::note(&format!("Beyond this cluster, {}", self.list()));
        }
    }

    /// Fails unless each URL has shown, within `timeout` of `started`, that it has no revoked key.
    pub async fn wait(
        mut self,
        target: &Target,
        kids: &[String],
        started: Instant,
        timeout: Duration,
    ) -> anyhow::Result<()> {
        if self.are_none() {
            return Ok(());
        }
        let cleared = follow_since(started, target, timeout, |resource: &SigningKey, status| {
            self.observe(resource, status, kids);
            let unknown = kids.iter().filter(|kid| status.unknown_kids.contains(kid)).join(", ");
            ensure!(
                unknown.is_empty(),
                "SigningKey {} has no record of {unknown}, so the controller asks no URL about it. \
                 Look for it yourself at:\n  {}",
                target.key,
                self.all.join("\n  ")
            );
            Ok(if self.uncleared.is_empty() {
                Progress::Done
            } else {
                Progress::Waiting(self.list())
            })
        });
        let again = kids.iter().map(|kid| format!("--only={kid}")).join(" ");
        cleared.await.context(format!(
            "the revocation stands, but is not confirmed beyond this cluster. To wait again, run {} with {again}",
            target.command("revoke"),
        ))?;
        terminal::note(&format!("These URLs serve no revoked key:\n  {}", self.all.join("\n  ")));
        Ok(())
    }

    fn list(&self) -> String {
        format!("{UNCLEARED}:\n  {}", self.uncleared.join("\n  "))
    }
}
