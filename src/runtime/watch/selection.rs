//! Which objects a watch is of, and how often it must be shown to be current.

use std::time::Duration;

use kube::api::{ListParams, WatchParams};

use crate::api::names::{KEYWHEEL, label};

/// A watch brings a bookmark shortly before its end, which is all that an idle one ever brings.
const LONGEST_WATCH_SECONDS: u32 = 20;
const LONGEST_UNPROVEN: Duration = Duration::from_secs(60);

/// What the API server filters by.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    labels: Option<String>,
    pub(super) name: Option<String>,
    heartbeat: Option<Duration>,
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
        Self { name: Some(name.to_owned()), ..Self::default() }
    }

    /// Makes each watch end after `period`, if that is sooner than usual, so that the cache of a
    /// healthy cluster never seems older than three times that.
    pub fn heartbeat(self, period: Duration) -> Self {
        Self { heartbeat: Some(period), ..self }
    }

    pub(super) fn list_params(&self) -> ListParams {
        ListParams {
            label_selector: self.labels.clone(),
            field_selector: self.name.as_ref().map(|name| format!("metadata.name={name}")),
            ..ListParams::default()
        }
    }

    pub(super) fn watch_params(&self) -> WatchParams {
        let ListParams { label_selector, field_selector, .. } = self.list_params();
        let timeout = Some(self.watch_seconds());
        WatchParams { label_selector, field_selector, timeout, ..WatchParams::default() }
    }

    /// How long one watch lasts.
    pub(super) fn period(&self) -> Duration {
        Duration::from_secs(self.watch_seconds().into())
    }

    /// How old the cache may get before a list is used to make it current.
    pub(super) fn longest_unproven(&self) -> Duration {
        self.heartbeat.unwrap_or(Duration::MAX).saturating_mul(2).min(LONGEST_UNPROVEN)
    }

    fn watch_seconds(&self) -> u32 {
        let wanted = self.heartbeat.and_then(|period| u32::try_from(period.as_secs()).ok());
        wanted.unwrap_or(u32::MAX).clamp(1, LONGEST_WATCH_SECONDS)
    }
}
