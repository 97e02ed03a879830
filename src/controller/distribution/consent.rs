//! Which namespaces have consented to keys from another, and which of those should hold a copy.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use k8s_openapi::api::core::v1::Namespace;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::api::{ListParams, ObjectMeta};
use kube::core::{PartialObjectMeta, Selector, SelectorExt};
use kube::{Api, Client, ResourceExt};
use parking_lot::Mutex;

use super::Change;
use crate::api::names::label;
use crate::api::{Json, ObjectKey};
use crate::rotation::{Freshness, Placement};
use crate::runtime::{Cache, Selection, list};

/// Room to list thousands of namespaces by name.
const MOST_SELECTOR_BYTES: usize = 256 * 1024;

/// By name.
type Consenting = BTreeMap<String, Arc<Consent>>;

pub struct Consents {
    api: Api<PartialObjectMeta<Namespace>>,
    namespaces: Cache<Consent>,
    /// For each source namespace, the namespaces that trust it.
    trusted_by: Arc<Mutex<HashMap<String, BTreeSet<String>>>>,
}

/// A namespace that accepts keys from at least one other.
#[derive(Debug, PartialEq)]
pub struct Consent {
    labels: BTreeMap<String, String>,
    is_terminating: bool,
}

impl Consents {
    pub fn watch(client: &Client, on_change: impl Fn(Change) + Send + Sync + 'static) -> Self {
        let api = Api::all(client.clone());
        let trusted_by = Arc::<Mutex<HashMap<String, BTreeSet<String>>>>::default();
        let digest = |namespace: PartialObjectMeta<Namespace>| Consent::of(namespace.metadata);
        let index = trusted_by.clone();
        let selection = Selection::default();
        let namespaces =
            Cache::watch(vec![api.clone()], &selection, digest, move |key, old, new| {
                let sources: BTreeSet<_> =
                    old.into_iter().chain(new).flat_map(Consent::sources).collect();
                for source in sources {
                    let mut index = index.lock();
                    let trusting = index.entry(source.to_owned()).or_default();
                    if new.is_some_and(|new| new.sources().any(|trusted| trusted == source)) {
                        trusting.insert(key.name.clone());
                    } else if trusting.remove(&key.name) && trusting.is_empty() {
                        index.remove(source);
                    }
                    on_change(Change::Namespace(source));
                }
            });
        Self { api, namespaces, trusted_by }
    }

    pub async fn loaded(&self) {
        self.namespaces.loaded().await;
    }

    pub fn age(&self) -> Option<std::time::Duration> {
        self.namespaces.age()
    }

    /// The other namespaces that accept keys from `source`.
    pub async fn trusting(&self, source: &str, freshness: Freshness) -> kube::Result<Consenting> {
        let mut consenting = match freshness {
            Freshness::Cached => self.cached(source),
            Freshness::Live | Freshness::Exhaustive => self.live(source).await?,
        };
        consenting.remove(source);
        Ok(consenting)
    }

    fn cached(&self, source: &str) -> Consenting {
        let names = self.trusted_by.lock().get(source).cloned().unwrap_or_default();
        let consent = |name: String| {
            let consent = self.namespaces.get(&ObjectKey::new("", &name))?;
            Some((name, consent))
        };
        names.into_iter().filter_map(consent).collect()
    }

    async fn live(&self, source: &str) -> kube::Result<Consenting> {
        let trusting =
            ListParams::default().labels(&format!("{}{source}=true", label::TRUST_PREFIX));
        let consent = |namespace: PartialObjectMeta<Namespace>| {
            Some((namespace.name_any(), Arc::new(Consent::of(namespace.metadata)?)))
        };
        Ok(list(self.api.clone(), trusting, consent).await?.into_iter().collect())
    }
}

impl Consent {
    fn of(namespace: ObjectMeta) -> Option<Self> {
        let is_terminating = namespace.deletion_timestamp.is_some();
        let consent = Self { labels: namespace.labels?, is_terminating };
        let trusts_any = consent.sources().next().is_some();
        trusts_any.then_some(consent)
    }

    fn sources(&self) -> impl Iterator<Item = &str> {
        let set = self.labels.iter().filter(|(_, value)| *value == "true");
        set.filter_map(|(name, _)| name.strip_prefix(label::TRUST_PREFIX))
    }
}

pub fn placement(
    selector: Option<&Json>,
    consenting: &Consenting,
    has_copy: impl Fn(&str) -> bool,
) -> Placement {
    let selector = selector.map_or_else(|| Ok(Selector::default()), parse_selector);
    let is_wanted = |(name, consent): &(&String, &Arc<Consent>)| match &selector {
        // Nothing can be created in a terminating namespace, but its last pods still need current keys.
        Ok(selector) => {
            selector.matches(&consent.labels) && (!consent.is_terminating || has_copy(name))
        }
        // A typing mistake must not take any namespace's keys away.
        Err(_) => has_copy(name),
    };
    let wanted: Vec<_> = consenting.iter().filter(is_wanted).collect();
    let terminating = wanted.iter().filter(|(_, it)| it.is_terminating);
    Placement {
        consenting: consenting.keys().cloned().collect(),
        wanted: wanted.iter().map(|(name, _)| (*name).clone()).collect(),
        terminating: terminating.map(|(name, _)| (*name).clone()).collect(),
        selector_fault: selector.err(),
    }
}

fn parse_selector(json: &Json) -> Result<Selector, String> {
    if json.text().len() > MOST_SELECTOR_BYTES {
        return Err(format!(
            "it takes over {MOST_SELECTOR_BYTES} bytes; select by a label instead"
        ));
    }
    let selector: LabelSelector = json.parse().map_err(|error| error.to_string())?;
    Selector::try_from(selector).map_err(|error| error.to_string())
}
