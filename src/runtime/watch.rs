//! List and watch, for ever.

use std::{fmt::Debug, pin::pin, time::Duration};

use futures::TryStreamExt;
use kube::api::{ListParams, ObjectMeta, WatchEvent, WatchParams};
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep, timeout};

use super::backoff::Backoff;
use super::{Guarded, explain};
use crate::api::crds;
use crate::api::names::{KEYWHEEL, label};

/// The API server ends each watch after this long. That is the only sign that an idle watch is alive.
const WATCH_SECONDS: u32 = 20;
/// A watch that says nothing for this long is taken for dead.
const SILENCE: Duration = Duration::from_secs(WATCH_SECONDS as u64 + 5);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// What the API server filters by.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    labels: Option<String>,
    fields: Option<String>,
    watch_seconds: Option<u32>,
}

impl Selection {
    pub fn labels(selector: impl Into<String>) -> Self {
        Self { labels: Some(selector.into()), ..Self::default() }
    }

    /// The objects that Keywheel has made for one purpose.
    pub fn managed(role: &str) -> Self {
        Self::labels(format!("{}={KEYWHEEL},{}={role}", label::MANAGED_BY, label::ROLE))
    }

    pub fn name(name: &str) -> Self {
        Self { fields: Some(format!("metadata.name={name}")), ..Self::default() }
    }

    /// Makes each watch end after `period`, if that is sooner than usual, so that the cache of an idle
    /// cluster never seems older than that.
    pub fn heartbeat(self, period: Duration) -> Self {
        let seconds = period.as_secs().clamp(1, WATCH_SECONDS.into());
        Self { watch_seconds: seconds.try_into().ok(), ..self }
    }
}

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
    /// Nothing has been missed so far.
    Alive,
}

enum WatchError {
    /// The API server no longer has the changes since our version.
    Expired,
    Forbidden(String),
    Failed(String),
}

impl From<kube::Error> for WatchError {
    fn from(error: kube::Error) -> Self {
        match &error {
            // 504 is the answer to a version from before etcd was restored.
            kube::Error::Api(status) if status.code == 410 => Self::Expired,
            kube::Error::Api(status) if status.message.contains("Too large resource version") => {
                Self::Expired
            }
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

/// Reports every change to the selected objects to `sink`, and never returns.
pub async fn follow<K>(api: Api<K>, selection: Selection, mut sink: impl FnMut(Event<K>))
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
{
    let mut version = None;
    let mut backoff = Backoff::up_to(LONGEST_RETRY);
    loop {
        let started = Instant::now();
        let outcome = match &mut version {
            None => list(&api, &selection, &mut sink).await.map(|listed| version = Some(listed)),
            Some(version) => watch(&api, &selection, version, &mut sink).await,
        };
        if started.elapsed() > LONGEST_RETRY {
            backoff = Backoff::up_to(LONGEST_RETRY);
        }
        if let Err(WatchError::Forbidden(_)) = outcome {
            sink(Event::Forbidden);
        }
        match outcome {
            Ok(()) => continue,
            Err(WatchError::Expired) => version = None,
            Err(WatchError::Failed(cause) | WatchError::Forbidden(cause)) => {
                tracing::warn!(kind = %K::kind(&()), cause, "cannot watch; retrying")
            }
        }
        sleep(backoff.next_wait()).await;
    }
}

async fn list<K>(
    api: &Api<K>,
    selection: &Selection,
    sink: &mut impl FnMut(Event<K>),
) -> Result<String, WatchError>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
{
    let params = ListParams {
        label_selector: selection.labels.clone(),
        field_selector: selection.fields.clone(),
        ..ListParams::default()
    };
    sink(Event::Listing);
    let version =
        super::list::for_each(api.clone(), params, |object| sink(Event::Listed(object))).await?;
    sink(Event::ListDone { version: version.clone() });
    Ok(version)
}

async fn watch<K>(
    api: &Api<K>,
    selection: &Selection,
    version: &mut String,
    sink: &mut impl FnMut(Event<K>),
) -> Result<(), WatchError>
where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned,
{
    let seconds = selection.watch_seconds.unwrap_or(WATCH_SECONDS);
    let params = WatchParams {
        label_selector: selection.labels.clone(),
        field_selector: selection.fields.clone(),
        timeout: Some(seconds),
        ..WatchParams::default()
    };
    let started = Instant::now();
    let mut events = pin!(Guarded::api(api.clone()).watch(&params, version).await?);
    while let Some(event) = timeout(SILENCE, events.try_next()).await?? {
        match event {
            WatchEvent::Added(Guarded { object: Some(object), .. })
            | WatchEvent::Modified(Guarded { object: Some(object), .. }) => {
                *version = object.resource_version().unwrap_or_default();
                sink(Event::Applied(object));
            }
            WatchEvent::Added(gone) | WatchEvent::Modified(gone) | WatchEvent::Deleted(gone) => {
                *version = gone.resource_version().unwrap_or_default();
                sink(Event::Gone(gone.meta().clone().into()));
            }
            WatchEvent::Bookmark(bookmark) => {
                *version = bookmark.metadata.resource_version;
                sink(Event::Alive);
            }
            WatchEvent::Error(status) => return Err(kube::Error::Api(status).into()),
        }
    }
    // A watch that ends early may have been cut by a proxy, so it does not show that the cache is
    // current. Treating it as a failure also keeps it from being reopened in a tight loop.
    if started.elapsed() < Duration::from_secs(seconds.into()).mul_f32(0.95) {
        return Err(WatchError::Failed("the watch ended early".to_owned()));
    }
    sink(Event::Alive);
    Ok(())
}
