//! Which namespaces should hold a copy of a key set.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use kube::api::ObjectMeta;
use kube::core::{Selector, SelectorExt};

use crate::api::SigningKeySpec;
use crate::api::conditions::Finding;
use crate::api::names::label;

/// A namespace that admits keys from somewhere.
#[derive(Debug, PartialEq)]
pub struct Consent {
    labels: BTreeMap<String, String>,
    terminating: bool,
}

impl Consent {
    pub fn of(namespace: ObjectMeta) -> Option<Self> {
        let terminating = namespace.deletion_timestamp.is_some();
        let consent = Self { labels: namespace.labels?, terminating };
        let admits_any = consent.sources().next().is_some();
        admits_any.then_some(consent)
    }

    pub fn sources(&self) -> impl Iterator<Item = &str> {
        let granted = self.labels.iter().filter(|(_, value)| *value == "true");
        granted.filter_map(|(name, _)| name.strip_prefix(label::TRUST_PREFIX))
    }
}

/// Namespaces other than the source.
pub struct Audience {
    pub consenting: BTreeSet<String>,
    /// Those that should hold a copy.
    pub wanted: BTreeSet<String>,
    /// What is wrong with the selector. The copies that exist are then kept, and kept current.
    pub fault: Option<Finding>,
}

impl Audience {
    pub fn of(
        spec: &SigningKeySpec,
        consenting: BTreeMap<String, Arc<Consent>>,
        has_copy: impl Fn(&str) -> bool,
    ) -> Self {
        let selector = spec.publish.as_ref().and_then(|publish| publish.namespace_selector.clone());
        let selector = Selector::try_from(selector.unwrap_or_default());
        // A terminating namespace admits nothing new, but its last pods still need current keys.
        let is_wanted = |(name, consent): &(&String, &Arc<Consent>)| match &selector {
            Ok(selector) => {
                selector.matches(&consent.labels) && (!consent.terminating || has_copy(name))
            }
            Err(_) => has_copy(name),
        };
        let wanted = consenting.iter().filter(is_wanted).map(|(name, _)| name.clone()).collect();
        let fault = selector.err().map(|error| {
            let message = format!(
                "spec.publish.namespaceSelector is not valid ({error}), so no copy is made or \
                 removed: use the operator In or NotIn with values, or Exists or DoesNotExist"
            );
            Finding::new("InvalidSpec", message)
        });
        Self { consenting: consenting.into_keys().collect(), wanted, fault }
    }
}
