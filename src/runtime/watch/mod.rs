//! List and watch, for ever, and know when the result was last current.
//!
//! A watch alone proves nothing. An API server that has lost etcd still sends bookmarks and ends each
//! watch on time, and so does one whose etcd was restored to before the version that we wait on. Only
//! a consistent read is proof: a list, or a [`probe`] whose version the watch has then reached.

mod probe;
mod progress;
mod selection;
mod stream;
#[cfg(test)]
mod tests;

use std::{convert::Infallible, fmt::Debug, pin::pin, time::Duration};

use futures::future::{Fuse, FusedFuture};
use futures::{FutureExt, TryStreamExt};
use kube::api::{ObjectMeta, WatchEvent};
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout_at};

use super::backoff::Backoff;
use super::{Guarded, explain};
use crate::api::crds;
use probe::Probe;
pub use probe::Probes;
use progress::{Progress, WentBack};
pub use selection::Selection;

/// How long after it should have ended a watch is taken for dead.
const GRACE: Duration = Duration::from_secs(5);
/// The API server sends a bookmark about 2 s before a watch ends. A probe is sent this long before
/// the end, so that the bookmark has its version.
const PROBE_LEAD: Duration = Duration::from_secs(4);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

pub enum Event<K> {
    /// A list begins. Whatever it does not name is gone.
    Listing,
    Listed(K),
    ListDone {
        version: String,
    },
    Applied(K),
    /// Deleted, or changed so that it cannot be decoded.
    Gone(Box<ObjectMeta>),
    /// The API server refuses us, as it does once a namespace has gone with its Roles.
    Forbidden,
}

/// Where a watch delivers.
pub trait Sink<K> {
    fn take(&mut self, event: Event<K>);

    /// Every change that was made before `moment` has been delivered.
    fn current_at(&mut self, moment: Instant) -> Result<(), Diverged>;
}

/// The sink holds something that the watch should have brought by now, and has not.
#[derive(Debug, PartialEq)]
pub struct Diverged;

/// Each ends in a new list. Whatever broke a watch may have been a restore of etcd, and once the new
/// versions have passed ours, nothing else would show it.
enum WatchError {
    /// The API server no longer has the changes since our version.
    Expired,
    /// No probe has been reached for too long. That is routine where bookmarks lag or never come.
    Unproven,
    Forbidden(String),
    Failed(String),
}

impl From<kube::Error> for WatchError {
    fn from(error: kube::Error) -> Self {
        match &error {
            kube::Error::Api(status) if status.code == 410 => Self::Expired,
            kube::Error::Api(status) if status.code == 404 => {
                Self::Failed(format!("its CRD is not installed: {}", crds::HOW_TO_INSTALL))
            }
            kube::Error::Api(status) if status.code == 403 => Self::Forbidden(format!(
                "{}: run with the chart's RBAC, and with --key-namespaces equal to its keyNamespaces",
                explain(&error)
            )),
            _ => Self::Failed(explain(&error)),
        }
    }
}

impl From<tokio::time::error::Elapsed> for WatchError {
    fn from(_: tokio::time::error::Elapsed) -> Self {
        Self::Failed("the API server went silent".to_owned())
    }
}

impl From<WentBack> for WatchError {
    fn from(WentBack: WentBack) -> Self {
        Self::Failed("the API server's versions went back, as after a restore of etcd".to_owned())
    }
}

impl From<Diverged> for WatchError {
    fn from(Diverged: Diverged) -> Self {
        Self::Failed("the watch did not bring an object that a reply had".to_owned())
    }
}

/// One watch of one kind, in one namespace or in all.
pub struct Follower<K, S> {
    pub api: Api<K>,
    pub selection: Selection,
    pub probes: Probes,
    pub sink: S,
}

impl<K, S: Sink<K>> Follower<K, S>
where
    K: Resource<DynamicType = (), Scope: 'static> + Clone + Debug + DeserializeOwned,
{
    /// Reports every change to the selected objects, and never returns.
    pub async fn run(mut self) {
        let mut backoff = Backoff::up_to(LONGEST_RETRY);
        loop {
            let Err(error) = self.list_and_watch(&mut backoff).await;
            if let WatchError::Forbidden(_) = error {
                self.sink.take(Event::Forbidden);
            }
            match error {
                WatchError::Unproven => continue,
                WatchError::Expired => {}
                WatchError::Failed(cause) | WatchError::Forbidden(cause) => {
                    tracing::warn!(kind = %K::kind(&()), cause, "cannot watch; listing again")
                }
            }
            sleep(backoff.next_wait()).await;
        }
    }

    async fn list_and_watch(&mut self, backoff: &mut Backoff) -> Result<Infallible, WatchError> {
        let mut progress = self.list().await?;
        let period = self.selection.period();
        // It runs beside the watches, so that a slow probe neither delays an event nor is cut short.
        let mut probe = pin!(Fuse::terminated());
        loop {
            if probe.is_terminated() {
                probe.set(self.next_probe().fuse());
            }
            let (started, params) = (Instant::now(), self.selection.watch_params());
            let mut events = pin!(stream::open(&self.api, &params, progress.version()).await?);
            let deadline = Instant::now() + period + GRACE;
            loop {
                let proven = progress.current_at();
                tokio::select! {
                    event = timeout_at(deadline, events.try_next()) => match event?? {
                        Some(event) => progress.delivered(self.deliver(event)?),
                        None => break,
                    },
                    probe = &mut probe => probe.map_or(Ok(()), |probe| progress.probed(probe))?,
                }
                if progress.current_at() > proven {
                    self.sink.current_at(progress.current_at())?;
                }
            }
            check_length(started.elapsed(), period)?;
            *backoff = Backoff::up_to(LONGEST_RETRY);
            if progress.current_at().elapsed() > self.selection.longest_unproven() {
                return Err(WatchError::Unproven);
            }
        }
    }

    async fn list(&mut self) -> Result<Progress, WatchError> {
        let (api, params, sink) = (self.api.clone(), self.selection.list_params(), &mut self.sink);
        let sent = Instant::now();
        sink.take(Event::Listing);
        let each = |object| sink.take(Event::Listed(object));
        let version = super::list::for_each(api, params, each).await?;
        sink.take(Event::ListDone { version: version.clone() });
        sink.current_at(sent)?;
        Ok(Progress::listed(sent, version))
    }

    /// A probe that fails leaves the watch open, since it may still bring a revocation.
    fn next_probe(&self) -> impl Future<Output = Option<Probe>> + use<K, S> {
        let (api, selection, probes) =
            (self.api.clone(), self.selection.clone(), self.probes.clone());
        async move {
            let period = selection.period();
            sleep(period.saturating_sub(PROBE_LEAD)).await;
            probes.recent(&api, &selection, period / 2).await.unwrap_or_else(|error| {
                let (kind, cause) = (K::kind(&()), explain(&error));
                tracing::warn!(%kind, cause, "cannot tell whether the watch is current");
                None
            })
        }
    }

    /// Returns the resource version that the watch has reached.
    fn deliver(&mut self, event: WatchEvent<Guarded<K>>) -> Result<String, WatchError> {
        let (version, event) = match event {
            WatchEvent::Added(Guarded { object: Some(object), .. })
            | WatchEvent::Modified(Guarded { object: Some(object), .. }) => {
                (object.resource_version(), Event::Applied(object))
            }
            WatchEvent::Added(gone) | WatchEvent::Modified(gone) | WatchEvent::Deleted(gone) => {
                (gone.resource_version(), Event::Gone(gone.meta().clone().into()))
            }
            WatchEvent::Bookmark(bookmark) => return Ok(bookmark.metadata.resource_version),
            WatchEvent::Error(status) => return Err(kube::Error::Api(status).into()),
        };
        self.sink.take(event);
        Ok(version.unwrap_or_default())
    }
}

/// A watch that ends early was cut, perhaps by an API server that is stopping. One that ends late
/// found this process paused. Either way, etcd may have been restored before the next one opens.
fn check_length(lasted: Duration, period: Duration) -> Result<(), WatchError> {
    if (period.mul_f32(0.95)..=period + GRACE).contains(&lasted) {
        return Ok(());
    }
    Err(WatchError::Failed(format!("the watch ended after {lasted:.0?}, and not {period:?}")))
}
