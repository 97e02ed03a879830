//! Requests to servers outside the cluster, on behalf of a namespace. They are the only ones that a tenant can
//! aim, so each is granted, bounded and takes a turn, and no fault quotes a reply.

mod clients;
mod document;
mod grants;
mod poll;

use std::sync::Arc;

use itertools::Itertools as _;
use url::Url;

use crate::api::conditions::{Finding, Reason};
use crate::runtime::Turns;
pub use crate::runtime::http_client::Trust;
use clients::Clients;
pub use document::{Document, Request};
pub use grants::Grants;
pub use poll::{Latest, Poll, Source};

/// While requests keep ending, this many run at once.
const AT_ONCE: usize = 32;
/// The most that run for one namespace, and in one of its lines, those that hang included.
const MOST: [usize; 2] = [256, 96];

pub struct Outbound {
    grants: Grants,
    clients: Clients,
    turns: Arc<Turns>,
}

/// Why a document could not be had.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub reason: Reason,
    pub cause: String,
}

impl Outbound {
    pub fn new(grants: Grants) -> Arc<Self> {
        Arc::new(Self { grants, clients: Clients::default(), turns: Turns::new(AT_ONCE, &MOST) })
    }

    /// `what` is the subject of the message. The URL may have come from a reply, so it is not named.
    fn check_grant(&self, namespace: &str, url: &Url, what: &str) -> Result<(), Fault> {
        if self.grants.allow(namespace, url) {
            return Ok(());
        }
        let granted = self.grants.of(namespace).map(Url::as_str).join(", ");
        let granted = if granted.is_empty() { "none" } else { &granted };
        Err(Fault::new(
            Reason::UrlNotGranted,
            format!(
                "{what} is not under a prefix granted to namespace {namespace}, which has {granted}: ask the \
                 administrator to grant one in the chart's outboundPrefixes (--outbound-prefix)"
            ),
        ))
    }
}

impl Fault {
    pub fn new(reason: Reason, cause: impl Into<String>) -> Self {
        Self { reason, cause: cause.into() }
    }

    pub fn failed(cause: impl Into<String>) -> Self {
        Self::new(Reason::FetchFailed, cause)
    }

    /// Says which document it is about.
    pub fn of(self, document: &str) -> Self {
        Self { cause: format!("{document}: {}", self.cause), ..self }
    }

    pub fn finding(&self) -> Finding {
        Finding::new(self.reason, &self.cause)
    }
}
