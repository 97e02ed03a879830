//! Choosing one controller to do the work. No promise rests on it: it only saves wasted writes.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::PostParams;
use kube::{Api, Client, ResourceExt as _};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{Scope, already_exists, explain, is_conflict};
use crate::api::names::{LEASE, annotation::KEY_NAMESPACES};

/// How often a standby looks at the Lease, and so how long a handover takes.
const POLL: Duration = Duration::from_millis(500);
const RELEASE_DEADLINE: Duration = Duration::from_secs(2);

pub struct Election {
    api: Api<Lease>,
    identity: String,
    duration: Duration,
    key_namespaces: String,
    /// The Lease as last seen, and since when it has been so. Only this process's clock is trusted.
    seen: Option<(Option<LeaseSpec>, Instant)>,
}

impl Election {
    pub fn new(client: Client, duration: Duration, scope: &Scope) -> Self {
        let host = std::env::var("HOSTNAME").unwrap_or_else(|_| "keywheel".to_owned());
        let identity = format!("{host}_{:08x}", fastrand::u32(..));
        let key_namespaces = scope.key_namespaces.join(",");
        Self {
            api: Api::default_namespaced(client),
            identity,
            duration,
            key_namespaces,
            seen: None,
        }
    }

    /// Waits to become the leader, and returns when the term ends unless it is renewed.
    pub async fn win(&mut self) -> Instant {
        let mut last_complaint = String::new();
        loop {
            // A term that is won any later would be over already.
            match timeout(self.duration, self.try_acquire()).await.unwrap_or(Ok(None)) {
                Ok(Some(term_ends)) => return term_ends,
                Ok(None) => last_complaint.clear(),
                Err(error) if explain(&error) == last_complaint => {}
                Err(error) => {
                    last_complaint = explain(&error);
                    tracing::warn!(
                        cause = last_complaint,
                        "cannot take the Lease {LEASE}: check the chart's RBAC and --namespace, or for \
                         a lone controller pass --leader-election=false"
                    );
                }
            }
            sleep(POLL).await;
        }
    }

    /// Renews the Lease until it is lost, or could have been.
    pub async fn keep(&mut self, mut term_ends: Instant) {
        loop {
            let renewal = async {
                sleep(self.duration / 5).await;
                self.try_acquire().await
            };
            match timeout_at(term_ends, renewal).await {
                Ok(Ok(Some(renewed))) => term_ends = renewed,
                Ok(Err(error)) => tracing::warn!(cause = explain(&error), "cannot renew the Lease"),
                Ok(Ok(None)) | Err(_) => return,
            }
        }
    }

    /// Lets a standby take over without waiting for the Lease to run out.
    pub async fn resign(&self) {
        let release = async {
            // A renewal that was abandoned may land between the read and the write.
            loop {
                let Some(mut lease) = self.api.get_opt(LEASE).await? else { return Ok(()) };
                let holder = &mut lease.spec.get_or_insert_default().holder_identity;
                if holder.take().as_ref() != Some(&self.identity) {
                    return Ok(());
                }
                match self.api.replace(LEASE, &PostParams::default(), &lease).await {
                    Err(error) if is_conflict(&error) => {}
                    outcome => return outcome.map(drop),
                }
            }
        };
        if !matches!(timeout(RELEASE_DEADLINE, release).await, Ok(Ok(()))) {
            tracing::warn!("cannot release the Lease; it will run out");
        }
    }

    /// Takes or renews the Lease, unless someone else holds it.
    async fn try_acquire(&mut self) -> kube::Result<Option<Instant>> {
        let started = Instant::now();
        let mut lease = self.api.get_opt(LEASE).await?.unwrap_or_default();
        if self.is_anothers(&lease.spec) {
            return Ok(None);
        }
        let (spec, now) = (lease.spec.get_or_insert_default(), MicroTime(Timestamp::now()));
        if spec.holder_identity.replace(self.identity.clone()).as_ref() != Some(&self.identity) {
            spec.acquire_time = Some(now.clone());
            spec.lease_transitions =
                Some(spec.lease_transitions.map_or(0, |n| n.saturating_add(1)));
        }
        spec.renew_time = Some(now);
        spec.lease_duration_seconds = self.duration.as_secs().try_into().ok();
        match self.key_namespaces.clone() {
            all if all.is_empty() => lease.annotations_mut().remove(KEY_NAMESPACES),
            some => lease.annotations_mut().insert(KEY_NAMESPACES.to_owned(), some),
        };
        let written = match lease.metadata.name.replace(LEASE.to_owned()) {
            Some(_) => self.api.replace(LEASE, &PostParams::default(), &lease).await,
            None => self.api.create(&PostParams::default(), &lease).await,
        };
        match written {
            Ok(_) => Ok(Some(started + self.duration)),
            Err(error) if is_conflict(&error) || already_exists(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn is_anothers(&mut self, spec: &Option<LeaseSpec>) -> bool {
        self.seen.take_if(|(seen, _)| seen != spec);
        let (_, unchanged_since) = self.seen.get_or_insert_with(|| (spec.clone(), Instant::now()));
        let Some(LeaseSpec { holder_identity: Some(holder), lease_duration_seconds, .. }) = spec
        else {
            return false;
        };
        let lasts = lease_duration_seconds.and_then(|seconds| seconds.try_into().ok());
        !holder.is_empty()
            && *holder != self.identity
            && unchanged_since.elapsed() < lasts.map_or(self.duration, Duration::from_secs)
    }
}
